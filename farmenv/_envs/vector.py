"""Many farms stepped at once, as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import counts_at_start
from farmenv._envs.lanes import new_lanes
from farmenv._envs.lanes.base import Step, Unseen
from farmenv._envs.render import Snapshot
from farmenv._envs.setup import DEFAULT_HORIZON, Setup, checked_setup
from farmenv._envs.vector_info import Info, final_info, info_of, info_of_env
from farmenv._model.scenario import ScenarioLike
from farmenv._observations import State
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
        self._steps_to_chores = 0

    def _adopt(self, setup: Setup) -> None:
        super()._adopt(setup)
        self._lanes = new_lanes(setup, self.num_envs, self._memory)

    def _require_adoptable(self, restarting: Flags) -> None:
        if self._next_setup is not self._setup and restarting.any() and not restarting.all():
            raise InputError(
                "the farms of this vector environment share one scenario, so after assigning "
                "one, reset them all together"
            )

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        if self._stand_in is not None:
            return self._stand_in.reset()  # type: ignore[no-any-return]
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
        self._steps_to_chores = 0
        self._info = self._blank_info(mask)
        if self.render_mode == "human":
            self.render()
        return self._observations(), self._info

    def _observations(self) -> Any:
        return self._setup.observations.many(self._lanes.seen)

    def _restart(self, lanes: Flags, counts: list[int], seeds: Sequence[int | None] = ()) -> None:
        """Without `seeds`, as in an autoreset, each lane's generator goes on."""
        self._require_adoptable(lanes)
        restarting = np.flatnonzero(lanes).tolist()
        if restarting:
            self._lanes.release(np.array(restarting))
            self._adopt_next_setup()
        for lane in restarting if len(seeds) else ():
            if seeds[lane] is not None or lane not in self._rngs:
                self._rngs[lane] = seeding.np_random(seeds[lane])[0]
        self._lanes.restart({lane: self._rngs[lane] for lane in restarting}, counts)

    def _prepare(self) -> None:
        """See for how long no farm will need more jobs, or reach its episode's end."""
        episodes = self._lanes.episodes
        if self.autoreset_mode is AutoresetMode.DISABLED and episodes["resting"].any():
            raise gym.error.ResetNeeded("autoreset is disabled: reset the truncated environments")
        until_end = self._setup.horizon - int(episodes["steps"].max())
        self._steps_to_chores = max(min(self._lanes.prepare(), until_end), 1)

    def step(self, actions: Any) -> Step:
        if self._stand_in is not None:
            return self._stand_in.step(actions)  # type: ignore[no-any-return]
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._steps_to_chores == 0:
            self._prepare()
        result = self._lanes.advance(actions)
        self._steps_to_chores -= 1
        if self._steps_to_chores == 0:
            result = self._end_episodes(*result)
        self._info = result[4]
        if self.render_mode == "human":
            self.render()
        return result

    def _end_episodes(
        self, observations: Any, rewards: Floats, terminated: Flags, _: Flags, info: Info
    ) -> Step:
        episodes, same_step = self._lanes.episodes, self.autoreset_mode is AutoresetMode.SAME_STEP
        truncated = (episodes["steps"] >= self._setup.horizon) & ~episodes["resting"]
        restarting = truncated if same_step else episodes["resting"].copy()
        if same_step and truncated.any():
            info |= final_info(observations, info, truncated)
        episodes["resting"] |= truncated
        if restarting.any():
            self._restart(restarting, [0])
            observations = self._observations()
            for key, blank in self._blank_info(restarting).items():
                if key[0] != "_":
                    info[key][restarting] = blank[restarting]
        return observations, rewards, terminated, truncated, info

    def _blank_info(self, mask: Flags) -> Info:
        """That of a reset of the farms in `mask`."""
        price, interarrival, time = np.zeros((3, self.num_envs))
        accepted, blocked = np.zeros((2, self.num_envs), dtype=bool)
        info = info_of(
            self._extra_info, self._lanes.seen, price, accepted, blocked, interarrival, time
        )
        return {
            key: mask.copy() if key[0] == "_" else np.ascontiguousarray((value.T * mask).T)
            for key, value in info.items()
        }

    def render(self) -> Any:
        """One frame for each farm. The "human" window shows the first farm alone."""
        if self._stand_in is not None:
            return self._stand_in.render()
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames = tuple(
            self._viewer.render(
                Snapshot(
                    self.scenario,
                    int(self._lanes.episodes["steps"][lane]),
                    float(self._lanes.episodes["revenue"][lane]),
                    self._optimum,
                    info_of_env(self._info, lane),
                )
            )
            for lane in range(1 if self.render_mode == "human" else self.num_envs)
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
    return farms._lanes.seen


def unseen_of(farms: FarmVectorEnv) -> Unseen:
    """For scoring. It holds until the next step."""
    return farms._lanes.unseen
