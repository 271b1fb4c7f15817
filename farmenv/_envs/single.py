"""One farm in plain Python: its transition, its state, its step, and its Gymnasium environment.

`transition` is the one statement of who joins and what they pay. The compiled loops of the vector
environment and of `simulate` inline it, and tests hold all else in them to this file.
"""

from copy import copy
from dataclasses import dataclass
from math import inf
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from farmenv._compile import inlined
from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import BLOCK, FIELDS, JobStream, counts_at_start
from farmenv._envs.render import Frame
from farmenv._envs.setup import Setup, checked_setup
from farmenv._envs.vector_info import Info
from farmenv._farm.farm import State
from farmenv._farm.servers import Job, ScalarServers, Servers
from farmenv._model.scenario import ScenarioLike


@inlined
def transition(
    servers: Servers, env_index: int, time: float, job: Job, price: float, per_time: bool
) -> tuple[bool, bool, float]:
    """Quote `price` to the `job` that arrives at `time`, and run the farm to the next arrival.

    Returns whether the job fits, whether it joins, and what it pays.
    """
    extra_cost = servers.cost_to_join(env_index, job)
    fits = extra_cost < inf
    joins = fits and job.valuation >= price + extra_cost
    bill = price * job.duration if per_time else price
    payment = bill if joins else 0.0
    servers.advance(env_index, time, job, joins)
    return fits, joins, payment


class Block:
    """Jobs drawn ahead. The last two lists go on to the job after them."""

    def __init__(self, stream: JobStream) -> None:
        fields, classes, process_states = stream.draw(np.empty((FIELDS, BLOCK)))
        self.interarrivals, self.durations, self.valuations = fields.tolist()
        self.classes = [0] * (BLOCK + 1) if classes is None else classes.tolist()
        self.process_states = [] if process_states is None else process_states.tolist()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # It never changes, and copying it would be most of the time of `get_state`.


@dataclass(slots=True)
class FarmState:
    """All that changes as one farm runs. `get_state` copies it; an agent sees only `found`."""

    #: The jobs to come: a block that is drawn, and then the rest of the stream.
    block: Block
    stream: JobStream
    #: The jobs that are present.
    servers: ScalarServers
    #: What the next arrival finds, and when.
    found: State
    time: float = 0.0
    #: Since the reset.
    steps: int = 0
    revenue: float = 0.0


class _ReusedJob:
    """A `Job` that is filled anew at each step, since making a tuple for each is slow."""

    __slots__ = Job._fields


class ScalarBackend:
    """Resets and steps the `state` of one farm, with Gymnasium's arguments and results."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self._source = setup, setup.job_source()
        self._per_time = setup.farm.per_time
        self._history, self._horizon = setup.observations.history, setup.horizon
        self._actions, self._observations = setup.actions, setup.observations
        self._has_classes, self._has_clock = (
            setup.farm.has_classes,
            bool(setup.farm.arrivals.period),
        )
        self._job: Any = _ReusedJob()
        self.state: Any = None

    @property
    def found(self) -> State:
        found: State = self.state.found
        return found

    @property
    def latest_duration(self) -> float:
        return float(self._job.duration)

    def reset(self, rng: np.random.Generator, counts: list[int]) -> tuple[Any, Info]:
        """Begin an episode with `counts` jobs just joined."""
        stream, history, starts = JobStream(self._source, rng), None, None
        if self._history:
            history = self._history.at_start(sum(counts))[:, None]
            starts = self._history.starts_in(history)
        servers = ScalarServers(self.setup.farm, *stream.running_at_start(counts), starts)
        found = State(
            servers.busy, copy(servers.counts), stream.job_class, stream.process_state, history
        )
        self.state = FarmState(Block(stream), stream, servers, found)
        return self.at_start()

    def totals(self) -> tuple[int, float]:
        """The episode's steps and revenue."""
        if self.state is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self.state.steps, self.state.revenue

    def at_start(self) -> tuple[Any, Info]:
        """The observation and the `info` of an episode that begins now."""
        found = self.found
        info = {"price": 0.0, "accepted": False, "blocked": False, "busy": found.busy}
        info |= {"dt": 0.0, "time": 0.0}
        info |= {key: copy(getattr(found, name)) for key, name in self.setup.extra_info}
        return self._observations.one(found), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        state, job = self.state, self._job
        if state is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        servers, found, steps = state.servers, state.found, state.steps
        price = self._actions.price(action, found.job_class)

        # The job that has arrived.
        position = steps % BLOCK
        if position == 0 and steps:
            state.block = Block(state.stream)
        block = state.block
        job.interarrival = interarrival = block.interarrivals[position]
        job.duration, job.valuation = block.durations[position], block.valuations[position]
        job.job_class = found.job_class

        # What becomes of it.
        fits, joins, payment = transition(servers, 0, state.time, job, price, self._per_time)
        state.time += interarrival
        state.steps = steps + 1
        state.revenue += payment
        info = {
            "price": price,
            "accepted": joins,
            "blocked": not fits,
            "busy": found.busy,
            "dt": interarrival,
            "time": state.time,
        }

        # What else it found, and what the next job finds.
        found.busy = servers.busy
        if self._has_classes:
            if found.counts is not None:
                info["counts"], found.counts = found.counts, servers.counts.copy()
            info["job_class"], found.job_class = found.job_class, block.classes[position + 1]
        if found.process_state is not None:
            if self._has_clock:
                info["clock"] = found.process_state
            found.process_state = block.process_states[position + 1]
        if self._history:
            self._history.advance_one(found.history, interarrival, state.time)

        return self._observations.one(found), payment, False, state.steps >= self._horizon, info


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
    _backend: ScalarBackend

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

    def _new_backend(self, setup: Setup) -> ScalarBackend:
        return ScalarBackend(setup)

    def _form(self) -> str:
        return "a single environment"

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, and return its first observation and `info`.

        Args:
            seed: Decides every job of this episode and of the later ones that are given none.
            options: ``{"busy": n}`` starts with n jobs just joined. Where the running jobs of each
                class are counted, n is a list of those counts.
        """
        counts = counts_at_start(self._next_setup.scenario, options)
        super().reset(seed=seed)
        self._adopt_next_setup()
        observation, self._info = self._backend.reset(self.np_random, counts)
        if self.render_mode == "human":
            self.render()
        return observation, self._info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Quote a price to the job that has just arrived, and run the farm to the next arrival.

        Args:
            action: One number, bare or in an array of shape (1,): a price, a scaled price or an
                index into the grid, by the encoding.

        Returns:
            What the next arrival finds; what this job paid; False, as the task never terminates;
            whether the horizon is reached; and the `info` of this job.

        Example:
            >>> env = gym.make("farmenv/ServerFarm-v0")
            >>> busy, info = env.reset(seed=0)
            >>> busy, reward, terminated, truncated, info = env.step(0.25)
            >>> reward == 0.25 * info["accepted"]
            True
        """
        result = self._backend.step(action)
        self._info = result[4]
        if self.render_mode == "human":
            self.render()
        return result

    def render(self) -> Any:
        """The latest arrival as text or as an image of shape (400, 640, 3), by `render_mode`."""
        totals = self._backend.totals()
        return self._viewer.render(Frame(self.scenario, *totals, self._optimum, self._info))

    def close(self) -> None:
        self._viewer.close()
