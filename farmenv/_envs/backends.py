"""The farms inside a vector environment, which itself handles seeds and the ends of episodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from gymnasium.utils import seeding
from numpy.typing import NDArray

from farmenv._compile import compiled_in_place
from farmenv._envs.actions import only_action
from farmenv._envs.jobs import BLOCK, DURATION, FIELDS, JobStream
from farmenv._envs.kernels import EPISODE, Records, step_farms
from farmenv._envs.setup import NEVER, Setup
from farmenv._envs.single import FarmState, ScalarBackend
from farmenv._envs.vector_info import Step, info_of, marked
from farmenv._farm.farm import State
from farmenv._farm.servers import ManyServers, batched_servers, restart
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.interrupts import deferred_interrupts

# The jobs of many farms, one for each at a time. A farm gets those of its own `JobStream`.


#: Farms that are stored together, which fills whole lines of the processor's cache.
_GROUP = 32


@compiled_in_place
def _store(drawn: Floats, envs: Ints, ring: Floats, first: int) -> None:
    for job in range(BLOCK):
        turn = ring[(first + job) % len(ring)]
        for row in range(len(turn)):
            for member in range(len(envs)):
                turn[row, np.uint64(envs[member])] = drawn[member, row, job]


class JobBuffer:
    """Each farm's stream draws a block ahead, into a ring with an entry for each step."""

    def __init__(self, setup: Setup, num_envs: int) -> None:
        self._has_classes, self._has_states = setup.has_several_classes, setup.has_process_state
        self._streams: dict[int, JobStream] = {}
        rows = FIELDS + self._has_classes + self._has_states
        self._ring, self._turn = np.zeros((BLOCK + 1, rows, num_envs)), 0
        self._drawn = np.zeros((min(_GROUP, num_envs), rows, BLOCK))

    @property
    def latest(self) -> Floats:
        """A column for each farm, with the fields of its latest job.

        Then come the class and the arrival process's state of its next, if there are those.
        """
        return self._ring[self._turn]  # type: ignore[no-any-return]

    def restart(self, streams: Mapping[int, JobStream]) -> None:
        """Begin these streams, each by its environment index."""
        self._streams.update(streams)
        envs = np.array(list(streams), dtype=np.int64)
        if self._has_classes:
            self.latest[FIELDS, envs] = [stream.job_class for stream in streams.values()]
        if self._has_states:
            self.latest[-1, envs] = [stream.process_state for stream in streams.values()]
        self.refill(envs)

    def refill(self, envs: Ints) -> None:
        """These farms have had a whole `BLOCK` of jobs, and need the next."""
        for start in range(0, len(envs), _GROUP):
            group = envs[start : start + _GROUP]
            with deferred_interrupts():  # Regimes need that, and once for each farm is slow.
                self._draw(group)
            _store(self._drawn, group, self._ring, self._turn + 1)

    def _draw(self, group: Ints) -> None:
        for env_index, rows in zip(group.tolist(), self._drawn, strict=False):
            _, classes, process_states = self._streams[env_index].draw(rows)
            if classes is not None:
                rows[FIELDS] = classes[1:]
            if process_states is not None:
                rows[-1] = process_states[1:]

    def advance(self) -> None:
        """Move `latest` on. A farm whose episode is over gets numbers that mean nothing."""
        self._turn = (self._turn + 1) % len(self._ring)


_STEPS_AT_ONCE = 128


@dataclass
class BatchState:
    """All that changes as many farms run: the fields of a `FarmState`, with an entry for each."""

    jobs: JobBuffer
    #: The steps that each farm had taken when its jobs were last drawn.
    drawn_at: Ints
    servers: ManyServers
    history: Any
    episodes: Records
    found: State = field(init=False)


class BatchedBackend:
    """Many farms, stepped by one compiled loop. The `state` is None until the first `restart`."""

    def __init__(self, setup: Setup, num_envs: int) -> None:
        self.setup, self._num_envs, self._source = setup, num_envs, setup.job_source(quick=True)
        self._has_class_row, self._has_state_row = (
            setup.has_several_classes,
            setup.has_process_state,
        )
        self._per_time, self._extra_info = setup.farm.per_time, setup.extra_info
        self._history = setup.observations.history
        self.state: Any = None

    @classmethod
    def started(
        cls, setup: Setup, num_envs: int, seed: int, running: list[int] | None = None
    ) -> Self:
        """With the jobs to come that a vector environment has after a reset with this seed."""
        farms = cls(setup, num_envs)
        farms.restart(
            {env_index: seeding.np_random(seed + env_index)[0] for env_index in range(num_envs)},
            running or [0],
        )
        return farms

    @property
    def episodes(self) -> Records:
        """An `EPISODE` for each farm. Only `is_over` may be written, and `prepare` must follow."""
        return self.state.episodes  # type: ignore[no-any-return]

    @property
    def found(self) -> State:
        return self.state.found  # type: ignore[no-any-return]

    @property
    def latest_duration(self) -> Floats:
        return self.state.jobs.latest[DURATION]  # type: ignore[no-any-return]

    def observations(self) -> Any:
        return self.setup.observations.many(self.state.found)

    def restart(self, rngs: Mapping[int, np.random.Generator], counts: list[int]) -> None:
        """Begin an episode at these environment indices, with `counts` jobs just joined."""
        state = self.state = self.state or self._empty_state()
        streams = {env_index: JobStream(self._source, rng) for env_index, rng in rngs.items()}
        state.jobs.restart(streams)
        for env_index, stream in streams.items():
            restart(state.servers, env_index, *stream.running_at_start(counts))
        if self._history:
            state.history[:, list(rngs)] = self._history.at_start(sum(counts))[:, None]
        state.episodes[list(rngs)] = state.drawn_at[list(rngs)] = 0
        state.found = self._next_found(state)

    def _empty_state(self) -> BatchState:
        count, history, starts = self._num_envs, None, None
        if self._history:
            history = np.zeros((len(self._history.at_start(0)), count))
            starts = self._history.starts_in(history)
        return BatchState(
            JobBuffer(self.setup, count),
            np.zeros(count, dtype=np.int64),
            batched_servers(self.setup.farm, count, starts),
            history,
            np.zeros(count, EPISODE),
        )

    def _next_found(self, state: BatchState) -> State:
        """In arrays that `info` can later give away."""
        counts, classes, process_states = state.servers.counts, None, None
        if self._has_class_row:
            classes = state.jobs.latest[FIELDS].astype(np.int64)
        elif self.setup.scenario.classes:
            classes = np.zeros(self._num_envs, dtype=np.int64)
        if self._has_state_row:
            process_states = state.jobs.latest[-1].copy()
        counts = None if counts is None else counts.copy()
        return State(state.servers.busy.copy(), counts, classes, process_states, state.history)

    def prepare(self) -> int:
        """Draw jobs for the farms that have run out, and say for how many steps that is enough."""
        state: BatchState = self.state
        steps, is_over = state.episodes["steps"], state.episodes["is_over"]
        spent = np.flatnonzero((steps == state.drawn_at + BLOCK) & ~is_over)
        state.jobs.refill(spent)
        state.drawn_at[spent] += BLOCK
        return BLOCK - int((steps % BLOCK).max())

    def step(self, actions: Any) -> Step:
        state: BatchState = self.state
        count, found = self._num_envs, state.found
        prices = self.setup.actions.prices(actions, count, found.job_class)
        numbers, flags = np.empty((3, count)), np.zeros((4, count), dtype=bool)
        state.jobs.advance()
        step_farms(
            state.servers,
            state.episodes,
            state.jobs.latest,
            found.job_class,
            prices,
            self._per_time,
            numbers,
            flags,
        )
        if self._history:
            self._history.advance(found.history, numbers[1], numbers[2])
        state.found = self._next_found(state)
        info = info_of(self._extra_info, found, prices, flags[0], flags[1], numbers[1], numbers[2])
        return self.observations(), numbers[0], flags[2], flags[3], info


class BatchOfOne:
    """The scalar backend with a batch's shapes. For one farm, a compiled call saves nothing."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self._scalar, self._extra_info = setup, ScalarBackend(setup), setup.extra_info
        self._episodes = np.zeros(1, EPISODE)
        self._blanks: Iterator[tuple[NDArray[Any], ...]] = iter(())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blanks": iter(())}

    @property
    def state(self) -> Any:
        return self._scalar.state and (self._scalar.state, self._episodes)

    @state.setter
    def state(self, state: tuple[FarmState, Records]) -> None:
        self._scalar.state, self._episodes = state

    @property
    def episodes(self) -> Records:
        farm, episodes = self.state
        episodes[["steps", "time", "revenue"]] = farm.steps, farm.time, farm.revenue
        return self._episodes

    @property
    def found(self) -> State:
        setup, found = self.setup, self.state[0].found
        return State(
            np.array([found.busy]),
            None if found.counts is None else np.array([found.counts]),
            np.array([found.job_class]) if setup.scenario.classes else None,
            np.array([found.process_state], np.float64) if setup.has_process_state else None,
            found.history,
        )

    def observations(self) -> Any:
        return self.setup.observations.many(self.found)

    def restart(self, rngs: Mapping[int, np.random.Generator], counts: list[int]) -> None:
        for rng in rngs.values():
            self._scalar.reset(rng, counts)
            self._episodes[:] = 0

    def prepare(self) -> int:
        return NEVER

    def _next_blanks(self) -> tuple[NDArray[Any], ...]:
        """Arrays of one entry, cut from larger ones: that is much faster than making each."""
        space: Any = self.setup.observations.space
        shape = _STEPS_AT_ONCE, 1
        self._blanks = zip(
            np.zeros(shape + space.shape, space.dtype),
            *np.zeros((4, *shape)),
            np.zeros(shape, np.int64),
            *np.zeros((4, *shape), bool),
            np.ones(shape, bool),
            strict=True,
        )
        return next(self._blanks)

    def step(self, actions: Any) -> Step:
        blanks = next(self._blanks, None) or self._next_blanks()
        shown, reward, price, dt, time, busy, accepted, blocked, ended, truncated, every = blanks
        shown[0], reward[0], _, _, told = self._scalar.step(only_action(actions))
        price[0], dt[0], time[0], busy[0] = told["price"], told["dt"], told["time"], told["busy"]
        accepted[0], blocked[0] = told["accepted"], told["blocked"]
        info = marked(every, price, accepted, blocked, busy, dt, time)
        for key, _ in self._extra_info:
            info[key], info["_" + key] = np.array([told[key]]), every
        return shown, reward, ended, truncated, info
