"""Many farms stepped at once, as a Gymnasium vector environment."""

from collections.abc import Sequence
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import BLOCK, JobStream, busy_at_start
from farmenv._envs.observations import unbatched
from farmenv._envs.render import Snapshot, Viewer
from farmenv._envs.signals import Arrivals
from farmenv._model.scenario import ScenarioLike
from farmenv._plumbing.checks import Floats, Ints, counting
from farmenv._plumbing.errors import InputError

Info = dict[str, Any]


@cache
def _kernels() -> ModuleType:
    """Loaded on first use, since it brings the compiler."""
    return import_module("farmenv._envs.kernels")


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
        horizon: int | None = 10_000,
        *,
        encoding: str = "price",
        grid: int | ArrayLike | None = None,
        render_mode: str | None = None,
        optimum: float | None = None,
        log: Any = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = count = counting("num_envs", num_envs)
        self._configure(scenario, horizon, encoding, grid, render_mode, optimum, log, count)
        try:
            self._autoreset = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(
                f"autoreset_mode must be one of {modes}, not {autoreset_mode!r}"
            ) from None
        self.metadata = {**self.metadata, "autoreset_mode": self._autoreset}
        self.single_observation_space = self._observations.space
        self.single_action_space = self._actions.space
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])

        self._rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, JobStream] = {}
        self._jobs = np.zeros((count, 3, BLOCK))
        self._ends = np.zeros((count, self._servers))
        self._busy, self._steps = np.zeros((2, count), dtype=np.int64)
        self._time, self._revenue = np.zeros((2, count))
        #: The farms whose episode is over and that wait for a reset.
        self._resting = np.zeros(count, dtype=bool)
        #: Steps that can pass before any farm needs more jobs or a reset.
        self._quiet = 0

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        options = dict(options or {})
        count = self.num_envs
        mask = np.asarray(options.pop("reset_mask", np.ones(count, dtype=bool)))
        if mask.shape != (count,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be an array of {count} booleans")
        if not self._streams and not mask.all():
            raise gym.error.ResetNeeded("reset every environment before resetting only some")
        busy = busy_at_start(self.scenario, options)
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + count)
        else:
            seeds = [None] * count if seed is None else seed
        if len(seeds) != count:
            raise InputError(f"seed must be one number or {count} of them, not {len(seeds)}")
        for lane in np.flatnonzero(mask).tolist():
            if seeds[lane] is not None or lane not in self._rngs:
                self._rngs[lane] = seeding.np_random(seeds[lane])[0]
            self._restart(lane, busy)
        self._quiet = 0
        self._info = self._blank_info(mask)
        if self.render_mode == "human":
            self.render()
        return self._observe(self._busy), self._info

    def _restart(self, lane: int, busy: int = 0) -> None:
        self._streams[lane] = self._new_stream(self._rngs[lane])
        self._draw(lane)
        running = self._streams[lane].running_at_start(busy)
        self._ends[lane] = _kernels().arranged(running, self._servers)
        if self._signal:
            self._signal.restart(lane, self._streams[lane], running)
        self._busy[lane] = busy
        self._steps[lane] = self._time[lane] = self._revenue[lane] = self._resting[lane] = 0

    def _draw(self, lane: int) -> None:
        self._streams[lane].draw(self._jobs[lane])
        if self._signal:
            self._signal.refill(lane, self._streams[lane])

    def _prepare(self) -> None:
        """Draw jobs for the farms that have run out, and see how long none will again."""
        if not self._streams:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._autoreset is AutoresetMode.DISABLED and self._resting.any():
            raise gym.error.ResetNeeded("autoreset is disabled: reset the truncated environments")
        used = self._steps % BLOCK
        for lane in np.flatnonzero((used == 0) & (self._steps > 0) & ~self._resting).tolist():
            self._draw(lane)
        self._quiet = max(min(BLOCK - int(used.max()), self._horizon - int(self._steps.max())), 1)

    def step(self, actions: Any) -> tuple[Any, Floats, NDArray[np.bool_], NDArray[np.bool_], Info]:
        count = self.num_envs
        prices = self._actions.prices(actions, count)
        if not self._quiet:
            self._prepare()
        found, began = self._busy.copy(), self._time.copy() if self._signal else self._time
        rewards, gaps, accepted = np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool)
        _kernels().step_lanes(
            self._jobs,
            self._ends,
            self._busy,
            self._steps,
            self._time,
            self._revenue,
            self._resting,
            prices,
            self._per_time,
            rewards,
            gaps,
            accepted,
        )
        if self._signal:
            lanes = np.flatnonzero(~self._resting)
            job = (self._steps[lanes] - 1) % BLOCK
            durations = self._jobs[lanes, 1, job]
            self._signal.advance(
                Arrivals(lanes, job, began[lanes], gaps[lanes], durations, accepted[lanes])
            )
        info = _info(prices, accepted, found == self._servers, found, gaps, self._time.copy())
        truncated = np.zeros(count, dtype=bool)
        self._quiet -= 1
        if not self._quiet:
            truncated = (self._steps >= self._horizon) & ~self._resting
            info = self._end_episodes(truncated, info)
        self._info = info
        if self.render_mode == "human":
            self.render()
        terminated = np.zeros(count, dtype=bool)
        return self._observe(self._busy), rewards, terminated, truncated, info

    def _end_episodes(self, truncated: NDArray[np.bool_], info: Info) -> Info:
        same_step = self._autoreset is AutoresetMode.SAME_STEP
        restarting = truncated if same_step else self._resting.copy()
        if same_step and truncated.any():
            final, seen = np.full(self.num_envs, None, dtype=object), self._observe(self._busy)
            for lane in np.flatnonzero(truncated).tolist():
                final[lane] = unbatched(seen[lane])
            last = {k: truncated.copy() if k[0] == "_" else v.copy() for k, v in info.items()}
            info |= {"final_obs": final, "final_info": last}
            info |= {"_final_obs": truncated.copy(), "_final_info": truncated.copy()}
        self._resting |= truncated
        for lane in np.flatnonzero(restarting).tolist():
            self._restart(lane)
        for key in INFO_KEYS:
            info[key][restarting] = 0
        return info

    def _blank_info(self, mask: NDArray[np.bool_]) -> Info:
        price, gap, time = np.zeros((3, self.num_envs))
        accepted, blocked = np.zeros((2, self.num_envs), dtype=bool)
        info = _info(price, accepted, blocked, self._busy * mask, gap, time)
        return info | {f"_{key}": mask.copy() for key in INFO_KEYS}

    def render(self) -> Any:
        """One frame for each farm. The "human" window shows the first farm alone."""
        if not self._streams:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames = tuple(
            self._viewer.render(
                Snapshot(
                    self._servers,
                    int(self._steps[lane]),
                    float(self._revenue[lane]),
                    self._optimum,
                    {key: self._info[key][lane].item() for key in INFO_KEYS},
                )
            )
            for lane in range(1 if self.render_mode == "human" else self.num_envs)
        )
        return None if frames[0] is None else frames

    def close_extras(self, **kwargs: Any) -> None:
        self._viewer.close()


INFO_KEYS = ("price", "accepted", "blocked", "busy", "dt", "time")


def _info(
    price: Floats,
    accepted: NDArray[np.bool_],
    blocked: NDArray[np.bool_],
    busy: Ints,
    dt: Floats,
    time: Floats,
) -> Info:
    # Gymnasium marks with `_key` the environments that have `key`.
    every = np.empty(len(price), dtype=bool)
    every.fill(True)
    return {
        **{"price": price, "accepted": accepted, "blocked": blocked},
        **{"busy": busy, "dt": dt, "time": time},
        **dict.fromkeys(("_price", "_accepted", "_blocked", "_busy", "_dt", "_time"), every),
    }
