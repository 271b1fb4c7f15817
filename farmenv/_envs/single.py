"""One farm as a Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import BLOCK, Job, JobStream, busy_at_start, end_time
from farmenv._envs.observations import unbatched
from farmenv._envs.render import Snapshot
from farmenv._envs.setup import Setup, checked_setup
from farmenv._envs.states import one_state
from farmenv._model.scenario import ScenarioLike
from farmenv._signals import Arrivals


class FarmEnv(FarmBase, gym.Env[Any, Any]):
    """Quote a price to each job that arrives at a farm of K servers.

    One step is one arrival. The job joins if a server is free and its valuation is at least the
    price. A departure at the instant of an arrival happens first.

    Spaces
        ``"price"``: the busy count, and the price itself. ``"scaled"``: features of the busy count
        in [0, 1], and a price scaled to [-1, 1]. ``"grid"``: the busy count, and an index into a
        grid of prices. ``"scaled-grid"``: those features, and that index. `prices` lists a grid.
        A price beyond the bounds is clipped; NaN is an error. The scenario's `observe` may add job
        ages, recent gaps or the regime to the observation.

    Reward
        What the job pays, or 0. `info` holds `price` (as really quoted), `accepted`, `blocked`,
        `busy` (as the job found it), `dt` (the time to the next arrival) and `time` (the clock at
        that next arrival).

    Start
        Empty, or with ``reset(options={"busy": n})`` jobs just begun.

    End
        Never terminated; truncated after `horizon` arrivals. The `max_episode_steps` of `gym.make`
        takes the place of the default.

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
        setup = checked_setup(scenario, horizon, encoding, grid, log)
        self._configure(setup, 1, render_mode, optimum)
        self.observation_space = setup.observations.space
        self.action_space = setup.actions.space
        self._stream: JobStream | None = None
        #: The rest of the block last drawn, with the next job at its end.
        self._jobs: list[tuple[float, ...]] = []
        self._job = Job()

    def _adopt(self, setup: Setup) -> None:
        super()._adopt(setup)
        self._state = one_state(setup.scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if self._stand_in is not None:
            return self._stand_in.reset()  # type: ignore[no-any-return]
        busy = busy_at_start(self._next_setup.scenario, options)
        super().reset(seed=seed)
        self._adopt_next_setup()
        self._stream = self._setup.new_stream(self.np_random)
        running = self._stream.running_at_start(busy)
        self._state.restart(running)
        self._signal.restart(0, self._stream.process_state, running)
        self._draw()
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
        fields = (field[::-1].tolist() for field in self._stream.draw(BLOCK))
        self._jobs = list(zip(*fields, strict=True))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._stand_in is not None:
            return self._stand_in.step(action)  # type: ignore[no-any-return]
        # What the kernel step_lanes does, in plain Python.
        setup, state, job = self._setup, self._state, self._job
        price = setup.actions.price(action)
        if not self._jobs:
            self._draw()
        job.gap, job.duration, job.valuation = self._jobs.pop()
        busy = state.busy
        blocked = not state.fits(job)
        accepted = job.valuation >= price and not blocked
        reward = 0.0
        if accepted:
            reward = price * job.duration if self._per_time else price
            self._revenue += reward
        state.advance(self._time, job, accepted)
        if self._has_signal:
            observation = self._observe_with_signal(job, accepted)
        else:
            observation = setup.observations.one(state.busy)
        self._time += job.gap
        self._steps += 1
        self._info = info = {
            "price": price,
            "accepted": accepted,
            "blocked": blocked,
            "busy": busy,
            "dt": job.gap,
            "time": self._time,
        }
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, self._steps >= setup.horizon, info

    def _observe_with_signal(self, job: Job, accepted: bool) -> Any:
        """Tell the signal of this arrival, and return what the next one sees."""
        assert self._stream is not None
        states = self._stream.process_states
        arrival = Arrivals(
            lanes=np.array([0]),
            time=np.array([self._time]),
            accepted=np.array([accepted]),
            end=np.array([end_time(self._time, job.duration)]),
            gap=np.array([job.gap]),
            next_state=np.array([0 if states is None else states[self._steps % BLOCK + 1]]),
        )
        self._signal.advance(arrival)
        return unbatched(self._observe(np.array([self._state.busy]))[0])

    def render(self) -> Any:
        if self._stand_in is not None:
            return self._stand_in.render()
        if self._stream is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._viewer.render(
            Snapshot(self._setup.servers, self._steps, self._revenue, self._optimum, self._info)
        )

    def close(self) -> None:
        self._viewer.close()
