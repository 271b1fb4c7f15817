"""One farm as a Gymnasium environment."""

from heapq import heappop, heappush
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import BLOCK, EARLY, JobStream, busy_at_start
from farmenv._envs.observations import unbatched
from farmenv._envs.render import Snapshot, Viewer
from farmenv._envs.signals import Arrivals
from farmenv._model.scenario import ScenarioLike


class FarmEnv(FarmBase, gym.Env[Any, Any]):
    """Quote a price to each job that arrives at a farm of K servers.

    One step is one arrival. The job joins if a server is free and its valuation is at least the
    price. A departure at the instant of an arrival happens first.

    Spaces
        ``"price"``: the busy count, and the price itself. ``"scaled"``: features of the busy count
        in [0, 1], and a price scaled to [-1, 1]. ``"grid"``: the busy count, and an index into a
        grid of prices. A price beyond the bounds is clipped; NaN is an error. The scenario's
        `observe` may add job ages, recent gaps or the regime to the observation.

    Reward
        What the job pays, or 0. `info` holds `price` (as really quoted), `accepted`, `blocked`,
        `busy` (as the job found it), `dt` (the time to the next arrival) and `time` (the clock at
        that next arrival).

    Start
        Empty, or with ``reset(options={"busy": n})`` jobs just begun.

    End
        Never terminated; truncated after `horizon` arrivals.

    Arguments
        `scenario` is a name, path, dict or `Scenario`. `horizon` may be None, for no end. `grid`
        is a number of prices (41) or a list of them. `optimum` is a revenue rate for the rendering
        to compare with. With `log`, a `JobLog` or a path, the jobs are the log's own, and its
        end truncates.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        horizon: int | None = 10_000,
        *,
        encoding: str = "price",
        grid: int | ArrayLike | None = None,
        render_mode: str | None = None,
        optimum: float | None = None,
        log: Any = None,
    ) -> None:
        self._configure(scenario, horizon, encoding, grid, render_mode, optimum, log)
        self.observation_space = self._observations.space
        self.action_space = self._actions.space
        self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])
        self._stream: JobStream | None = None
        self._jobs: list[tuple[float, float, float]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        busy = busy_at_start(self.scenario, options)
        super().reset(seed=seed)
        self._stream = self._new_stream(self.np_random)
        self._draw()
        running = self._stream.running_at_start(busy)
        #: A heap of the times at which the running jobs end.
        self._ends: list[float] = running.tolist()
        if self._signal:
            self._signal.restart(0, self._stream, running)
        self._time = self._revenue = 0.0
        self._steps = 0
        self._info = {
            "price": 0.0,
            "accepted": False,
            "blocked": False,
            "busy": busy,
            "dt": 0.0,
            "time": 0.0,
        }
        if self.render_mode == "human":
            self.render()
        return unbatched(self._observe(np.array([busy]))[0]), self._info

    def _draw(self) -> None:
        if self._stream is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        rows = self._stream.draw(np.empty((3, BLOCK)))
        self._jobs = list(zip(*rows[:, ::-1].tolist(), strict=True))
        if self._signal:
            self._signal.refill(0, self._stream)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        # The dynamics again, in plain Python: a compiled call costs more than this whole step.
        price = self._actions.price(action)
        if not self._jobs:
            self._draw()
        gap, duration, valuation = self._jobs.pop()
        ends = self._ends
        busy = len(ends)
        blocked = busy == self._servers
        accepted = valuation >= price and not blocked
        reward = 0.0
        if accepted:
            heappush(ends, self._time + duration * EARLY)
            reward = price * duration if self._per_time else price
            self._revenue += reward
        time = self._time + gap
        while ends and ends[0] <= time:
            heappop(ends)
        if self._signal is None:
            observation = self._observations.one(len(ends))
        else:
            arrival = 0, self._steps % BLOCK, self._time, gap, duration, accepted
            self._signal.advance(Arrivals(*(np.array([value]) for value in arrival)))
            observation = unbatched(self._observe(np.array([len(ends)]))[0])
        self._time = time
        self._steps += 1
        self._info = info = {
            "price": price,
            "accepted": accepted,
            "blocked": blocked,
            "busy": busy,
            "dt": gap,
            "time": time,
        }
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, self._steps >= self._horizon, info

    def render(self) -> Any:
        if self._stream is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._viewer.render(
            Snapshot(self._servers, self._steps, self._revenue, self._optimum, self._info)
        )

    def close(self) -> None:
        self._viewer.close()
