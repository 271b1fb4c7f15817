"""Many farms stepped at once, as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from farmenv._envs.backends import BatchedBackend, BatchOfOne
from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import counts_at_start
from farmenv._envs.render import Frame
from farmenv._envs.setup import DEFAULT_HORIZON, Setup, checked_setup
from farmenv._envs.vector_info import Info, Step, final_info, info_of, info_of_env
from farmenv._farm.farm import State
from farmenv._model.scenario import ScenarioLike
from farmenv._plumbing.checks import Flags, Floats, counting
from farmenv._plumbing.errors import InputError


class FarmVectorEnv(FarmBase, VectorEnv[Any, Any, Any]):
    """`num_envs` independent farms, with the spaces, rewards and arguments of `FarmEnv`.

    After ``reset(seed=s)``, farm i sees exactly the jobs of a `FarmEnv` seeded with s + i. Every
    `autoreset_mode` of Gymnasium is honoured, and so is ``options={"reset_mask": mask}``.
    """

    metadata = {
        "render_modes": RENDER_MODES,
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _backend: BatchedBackend | BatchOfOne
    _GENERATORS = (*FarmBase._GENERATORS, "_rngs")

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        horizon: int | None = DEFAULT_HORIZON,
        *,
        encoding: str = "price",
        grid: int | ArrayLike | None = None,
        render_mode: str | None = None,
        optimum: float | None = None,
        log: Any = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        self.num_envs = count = counting("num_envs", num_envs)
        horizon = _episode_length(horizon, max_episode_steps)
        setup = checked_setup(scenario, horizon, encoding, grid, log, count)
        self._configure(setup, count, render_mode, optimum)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(
                f"autoreset_mode must be one of {modes}, not {autoreset_mode!r}"
            ) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = setup.observations.space
        self.single_action_space = setup.actions.space
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)

        self._rngs: dict[int, np.random.Generator] = {}
        #: Steps that can pass before any farm needs more jobs or a reset.
        self._steps_prepared = 0

    def _new_backend(self, setup: Setup) -> BatchedBackend | BatchOfOne:
        return BatchOfOne(setup) if self.num_envs == 1 else BatchedBackend(setup, self.num_envs)

    def _form(self) -> str:
        mode = self.autoreset_mode.value
        return f"a vector environment with num_envs={self.num_envs} and autoreset_mode={mode!r}"

    def _restored(self) -> None:
        self._steps_prepared = 0

    def _require_adoptable(self, restarting: Flags) -> None:
        if self._next_setup is not self._setup and restarting.any() and not restarting.all():
            raise InputError(
                "the farms of this vector environment share one scenario, so after assigning "
                "one, reset them all together"
            )

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        """Begin an episode in every farm, and return the observations and the `info`.

        Args:
            seed: One number s, which gives farm i the seed s + i, or one for each farm.
            options: Those of `FarmEnv.reset`. With a "reset_mask" of shape (num_envs,), only the
                marked farms are reset.
        """
        options = dict(options or {})
        count = self.num_envs
        mask = np.asarray(options.pop("reset_mask", np.ones(count, dtype=bool)))
        if mask.shape != (count,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be an array of {count} booleans")
        if not self._rngs and not mask.all():
            raise gym.error.ResetNeeded("reset every environment before resetting only some")
        counts = counts_at_start(self._next_setup.scenario, options)
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + count)
        else:
            seeds = [None] * count if seed is None else seed
        if len(seeds) != count:
            raise InputError(f"seed must be one number or {count} of them, not {len(seeds)}")
        self._restart(mask, counts, seeds)
        self._steps_prepared = 0
        self._info = self._blank_info(mask)
        if self.render_mode == "human":
            self.render()
        return self._backend.observations(), self._info

    def _restart(self, mask: Flags, counts: list[int], seeds: Sequence[int | None] = ()) -> None:
        """Without `seeds`, as in an autoreset, each farm's generator goes on."""
        self._require_adoptable(mask)
        restarting = np.flatnonzero(mask).tolist()
        if restarting:
            self._adopt_next_setup()
        if len(seeds):
            seeded = [
                index for index in restarting if seeds[index] is not None or index not in self._rngs
            ]
            self._rngs = self._rngs | {
                index: seeding.np_random(seeds[index])[0] for index in seeded
            }
        self._backend.restart({index: self._rngs[index] for index in restarting}, counts)

    def _prepare(self) -> bool:
        """See for how long no farm will need more jobs or reach its end. False if all have."""
        episodes = self._backend.episodes
        if self.autoreset_mode is AutoresetMode.DISABLED and episodes["is_over"].any():
            raise gym.error.ResetNeeded("autoreset is disabled: reset the truncated environments")
        if episodes["is_over"].all():
            return False
        until_end = self._setup.horizon - int(episodes["steps"].max())
        until_end = 0 if episodes["is_over"].any() else until_end
        self._steps_prepared = max(min(self._backend.prepare(), until_end), 1)
        return True

    def _idle_step(self, actions: Any) -> Step:
        """One in which every farm only waits for its reset. It must still be given actions."""
        self._setup.actions.prices(actions, self.num_envs, None)
        ended, truncated = np.zeros((2, self.num_envs), dtype=bool)
        return None, np.zeros(self.num_envs), ended, truncated, self._blank_info(~ended)

    def step(self, actions: Any) -> Step:
        """Quote a price to the job that has just arrived at each farm.

        Args:
            actions: One for each farm, of shape (num_envs,) or (num_envs, 1).

        Returns:
            What `FarmEnv.step` does, with a first axis of length `num_envs` on the observations,
            the rewards, the two flags and each value of `info`.

        Example:
            >>> envs = gym.make_vec("farmenv/ServerFarm-v0", 8)
            >>> _ = envs.reset(seed=0)
            >>> busy, rewards, terminated, truncated, info = envs.step(np.ones(8))
            >>> rewards.shape, info["dt"].shape
            ((8,), (8,))
        """
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._steps_prepared or self._prepare():
            result = self._backend.step(actions)
            self._steps_prepared -= 1
        else:
            result = self._idle_step(actions)
        if self._steps_prepared == 0:
            result = self._end_episodes(*result)
        self._info = result[4]
        if self.render_mode == "human":
            self.render()
        return result

    def _end_episodes(
        self, observations: Any, rewards: Floats, terminated: Flags, _: Flags, info: Info
    ) -> Step:
        episodes, same_step = self._backend.episodes, self.autoreset_mode is AutoresetMode.SAME_STEP
        truncated = (episodes["steps"] >= self._setup.horizon) & ~episodes["is_over"]
        restarting = truncated if same_step else episodes["is_over"].copy()
        if same_step and truncated.any():
            info |= final_info(observations, info, truncated)
        episodes["is_over"] |= truncated
        if restarting.any():
            self._restart(restarting, [0])
            observations = self._backend.observations()
            for key, blank in self._blank_info(restarting).items():
                if key[0] != "_":
                    info[key][restarting] = blank[restarting]
        return observations, rewards, terminated, truncated, info

    def _blank_info(self, mask: Flags) -> Info:
        """That of a reset of the farms in `mask`."""
        price, interarrival, time = np.zeros((3, self.num_envs))
        accepted, blocked = np.zeros((2, self.num_envs), dtype=bool)
        info = info_of(
            self._setup.extra_info,
            self._backend.found,
            price,
            accepted,
            blocked,
            interarrival,
            time,
        )
        return {
            key: mask.copy() if key[0] == "_" else np.ascontiguousarray((value.T * mask).T)
            for key, value in info.items()
        }

    def render(self) -> Any:
        """One frame for each farm. The "human" window shows the first farm alone."""
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames = tuple(
            self._viewer.render(
                Frame(
                    self.scenario,
                    int(self._backend.episodes["steps"][index]),
                    float(self._backend.episodes["revenue"][index]),
                    self._optimum,
                    info_of_env(self._info, index),
                )
            )
            for index in range(1 if self.render_mode == "human" else self.num_envs)
        )
        return None if frames[0] is None else frames

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """As in Gymnasium's other vector environments: the value for each farm."""
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Set one value for all farms, which may be given once for each."""
        if isinstance(values, list | tuple):
            if len(values) != self.num_envs or any(value != values[0] for value in values):
                raise InputError(f"the farms share one {name}; for several, use SyncVectorEnv")
            values = values[0]
        setattr(self, name, values)

    def close_extras(self, **kwargs: Any) -> None:
        self._viewer.close()


def _episode_length(horizon: int | None, max_episode_steps: int | None) -> int | None:
    """As in `gym.make`: a limit replaces the default horizon, and -1 stands for no limit."""
    if max_episode_steps is None:
        return horizon
    given = None if horizon is DEFAULT_HORIZON else horizon
    if max_episode_steps == -1:
        return given
    limit = counting("max_episode_steps", max_episode_steps)
    return limit if given is None else min(limit, counting("horizon", given))


def state_of(farms: FarmVectorEnv) -> State:
    """What the next arrivals will find."""
    return farms._backend.found
