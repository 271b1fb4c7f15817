"""One farm as a Gymnasium environment."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import BLOCK, Job, JobSource, JobStream, counts_at_start
from farmenv._envs.render import Snapshot
from farmenv._envs.setup import Setup, checked_setup
from farmenv._envs.states import one_state
from farmenv._model.scenario import ScenarioLike
from farmenv._observations import State


class FarmEnv(FarmBase, gym.Env[Any, Any]):
    """Quote a price to each job that arrives at a farm of K servers.

    One step is one arrival. The job joins if there is room and its valuation is at least the
    price, plus the cost of any wait. A departure at the instant of an arrival happens first.

    Spaces
        ``"price"``: the busy count, and the price itself. ``"scaled"``: features of the busy count
        in [0, 1], and a price scaled to [-1, 1]. ``"grid"``: the busy count, and an index into a
        grid of prices. ``"scaled-grid"``: those features, and that index. `prices` lists a grid.
        A price beyond the bounds is clipped; NaN is an error. The scenario's `observe` may add job
        ages, recent interarrival times or the regime to the observation. Classes add the running
        jobs of each and the arriving job's class, and a cycle adds the clock.

    Reward
        What the job pays, or 0. `info` holds `price` (as really quoted), `accepted`, `blocked`,
        `busy` (as the job found it), `dt` (the time to the next arrival) and `time` (the clock at
        that next arrival). Where they apply, it also holds the `counts`, `job_class` and `clock`
        that the job found.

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
        self._build(checked_setup(scenario, horizon, encoding, grid, log), render_mode, optimum)

    def _build(self, setup: Setup, render_mode: str | None, optimum: float | None) -> None:
        self._configure(setup, 1, render_mode, optimum)
        self.observation_space = setup.observations.space
        self.action_space = setup.actions.space
        self._stream: JobStream | None = None
        #: The rest of the block last drawn: each job's fields, and then the class and the arrival
        #: process's state of the job after it.
        self._jobs: Iterator[tuple[Any, ...]] = iter(())
        self._job = Job()
        self._job.job_class = 0

    def _adopt(self, setup: Setup) -> None:
        super()._adopt(setup)
        self._state, self._source = one_state(setup.scenario), JobSource(setup.scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if self._stand_in is not None:
            return self._stand_in.reset()  # type: ignore[no-any-return]
        counts = counts_at_start(self._next_setup.scenario, options)
        super().reset(seed=seed)
        self._adopt_next_setup()
        self._begin(self.np_random, counts)
        if self.render_mode == "human":
            self.render()
        return self._setup.observations.one(self._seen), self._info

    def _begin(self, rng: np.random.Generator, counts: list[int]) -> None:
        self._stream = stream = self._setup.new_stream(self._source, rng)
        running = stream.running_at_start(counts)
        self._state.restart(running)
        if self._memory is not None:
            self._memory.restart(0, running.durations)
        self._look(stream.job_class, stream.process_state)
        self._draw()
        self._time = self._revenue = 0.0
        self._steps = 0
        self._info = {
            "price": 0.0,
            "accepted": False,
            "blocked": False,
            "busy": self._state.busy,
            "dt": 0.0,
            "time": 0.0,
            **{key: copy(self._seen[field]) for key, field in self._extra_info},
        }

    def _draw(self) -> None:
        if (stream := self._stream) is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        fields = stream.draw(BLOCK).tolist()
        marks = stream.job_classes, stream.process_states
        following = ([0] * BLOCK if mark is None else mark[1:].tolist() for mark in marks)
        self._jobs = zip(*fields, *following, strict=True)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._stand_in is not None:
            return self._stand_in.step(action)  # type: ignore[no-any-return]
        # What the kernel step_lanes does, in plain Python.
        setup, state, job = self._setup, self._state, self._job
        price = setup.actions.price(action, job.job_class)
        if (drawn := next(self._jobs, None)) is None:
            self._draw()
            drawn = next(self._jobs)
        job.interarrival, job.duration, job.valuation, next_class, next_state = drawn
        busy, arrived = state.busy, self._time
        blocked = not state.fits(job)
        accepted = job.valuation >= price + state.charge and not blocked
        reward = 0.0
        if accepted:
            reward = price * job.duration if self._per_time else price
            self._revenue += reward
        state.advance(arrived, job, accepted)
        self._time = arrived + job.interarrival
        self._steps += 1
        self._info = info = {
            "price": price,
            "accepted": accepted,
            "blocked": blocked,
            "busy": busy,
            "dt": job.interarrival,
            "time": self._time,
        }
        if self._is_plain:
            observation = setup.observations.of_busy(state.busy)
        else:
            for key, field in self._extra_info:
                info[key] = self._seen[field]
            if self._memory is not None:
                self._memory.advance_one(
                    arrived, job.interarrival, job.duration if accepted else -1.0
                )
            observation = setup.observations.one(self._look(next_class, next_state))
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, self._steps >= setup.horizon, info

    def _look(self, job_class: int, process_state: Any) -> State:
        """Note what the next arrival finds."""
        state, self._job.job_class = self._state, job_class
        counts = None if state.counts is None else state.counts.copy()
        kept = None if self._memory is None else self._memory.kept
        fields = state.busy, counts, job_class, process_state, kept
        self._seen = seen = tuple.__new__(State, fields)  # Twice as fast as calling the class.
        return seen

    def render(self) -> Any:
        if self._stand_in is not None:
            return self._stand_in.render()
        if self._stream is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._viewer.render(
            Snapshot(self.scenario, self._steps, self._revenue, self._optimum, self._info)
        )

    def close(self) -> None:
        self._viewer.close()
