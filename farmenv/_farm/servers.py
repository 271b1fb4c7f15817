"""The jobs that are present in a farm, from their joining to their end.

A job runs if its servers are free, and otherwise waits its turn. All running jobs advance alike, at
a speed that depends on their number. So one *virtual time* serves a farm: the work that a job would
have received had it always been running. A job ends when that has grown by its work, and the order
of the ends never changes. A step therefore costs O(log K).

`ScalarServers` says this in plain Python, and `BatchedServers` says the same for compiled loops.
"""

from array import array
from collections import deque
from heapq import heappop, heappush
from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from farmenv._compile import compiled_for_observations, compiled_in_place, compiled_methods, inlined
from farmenv._farm.farm import Farm
from farmenv._plumbing.checks import Floats, Ints

#: Durations are cut by this factor, so that an end due at the instant of an arrival comes first
#: (0.1 + 0.1 + 0.1 is not 0.3).
EARLY = 1 - 1e-7


class Job(NamedTuple):
    #: The time from this job's arrival to the next one's.
    interarrival: float
    duration: float
    valuation: float
    job_class: int


class Servers(Protocol):
    """Of one farm or of many."""

    @property
    def busy(self) -> Any:
        """As in a `State`, like `counts`. Both change in place."""

    @property
    def counts(self) -> Any: ...

    def delay_cost(self, env_index: int, job: Job) -> float:
        """What the job adds to the price for its delay. It is infinite if there is no room."""

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        """Admit the job at `time` if it joins, and release all that end by the next arrival."""


class ScalarServers:
    """Of one farm. A compiled call would cost more than its whole step."""

    def __init__(self, farm: Farm, durations: Floats, classes: Ints) -> None:
        """At time 0, with these jobs just joined."""
        self._servers, self._capacity = farm.servers, farm.capacity
        # Python's own sequences are much faster than NumPy's at one number at a time.
        self._sizes: list[int] = farm.sizes.tolist()
        self._waiting_costs: list[float] = farm.waiting_costs.tolist()
        self._slowdowns, self._delays = (array("d", each.tobytes()) for each in _by_jobs(farm))
        #: A heap of each running job's virtual end, class and start, and the work of those waiting.
        self._running: list[tuple[float, int, float]] = []
        self._waiting: deque[float] = deque()
        self.busy = self._jobs = 0
        self.counts = np.zeros(len(farm.sizes), np.int64) if farm.counts_classes else None
        #: The virtual and the real time of the latest change, and the real time of the next end.
        self._virtual = self._since = self._next_end = 0.0
        for duration, job_class in zip(durations.tolist(), classes.tolist(), strict=True):
            self.advance(0, 0.0, Job(0.0, duration, 0.0, job_class), True)

    def delay_cost(self, env_index: int, job: Job) -> float:
        if self.busy + self._sizes[job.job_class] > self._capacity:
            return inf
        return self._waiting_costs[job.job_class] * self._delays[self._jobs]

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        next_arrival = time + job.interarrival
        if not joins and next_arrival < self._next_end:
            return
        running, counts, slowdowns = self._running, self.counts, self._slowdowns
        jobs, virtual, since = self._jobs, self._virtual, self._since

        if joins:
            virtual, since = virtual + (time - since) / slowdowns[jobs], time
            if self.busy < self._servers:
                heappush(running, (virtual + job.duration * EARLY, job.job_class, time))
            else:
                self._waiting.append(job.duration)
            jobs += 1
            self.busy += self._sizes[job.job_class]
            if counts is not None:
                counts[job.job_class] = counts.item(job.job_class) + 1

        while jobs and (end := since + (running[0][0] - virtual) * slowdowns[jobs]) <= next_arrival:
            (virtual, ended, _), since = heappop(running), end
            if self._waiting:
                heappush(running, (virtual + self._waiting.popleft() * EARLY, 0, end))
            jobs -= 1
            self.busy -= self._sizes[ended]
            if counts is not None:
                counts[ended] = counts.item(ended) - 1

        self._jobs, self._virtual, self._since = jobs, virtual, since
        self._next_end = end if jobs else inf

    def write_ages(self, time: float, ages: Floats) -> None:
        """A row for each server, with the age of the job that runs there, or else -1."""
        free = [-1.0] * (len(ages) - len(self._running))
        ages[:, 0] = [time - start for _, _, start in self._running] + free


def _by_jobs(farm: Farm) -> list[Floats]:
    """The slowdowns and the delays, with an entry for every number of jobs."""
    jobs = np.arange(farm.most_jobs + 1)
    return [each.take(jobs, mode="clip") for each in (farm.slowdowns, farm.delays)]


# For compiled loops, each farm's row of `ends` is a calendar of its running jobs' virtual ends.
# A short row is in falling order, so that taking the soonest costs nothing. A long one is a heap.
_SHORT = 48
#: Children of a heap's node. A wide heap is shallow, and so misses the cache less.
_FAN = 8
#: Up to here, touching every server without a branch is faster than a calendar's wrong guesses.
_FEW = 10
#: The columns of a farm's clocks, which are those of the scalar form.
_VIRTUAL, _SINCE, _NEXT_END = range(3)


@compiled_methods("delay_cost", "advance")
class BatchedServers(NamedTuple):
    """Every array but the last four has an entry or a row for each farm."""

    ends: Floats
    #: Beside each end, the job's class and the time at which it began, where those are wanted.
    classes: NDArray[np.int8] | None
    starts: Floats | None
    #: A ring of the work of the jobs that wait, and where in it the next to run is.
    waiting: Floats
    front: Ints
    jobs: Ints
    busy: Ints
    counts: Ints | None
    clocks: Floats
    capacity: int
    sizes: Ints
    waiting_costs: Floats
    slowdowns: Floats
    delays: Floats

    def delay_cost(self, env_index: int, job: Job) -> float:
        fits = self.busy[env_index] + self.sizes[job.job_class] <= self.capacity
        cost = self.waiting_costs[job.job_class] * self.delays[np.uint64(self.jobs[env_index])]
        return float(cost) if fits else inf

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        next_arrival = time + job.interarrival
        if not (joins | (self.clocks[env_index, _NEXT_END] <= next_arrival)):
            return
        slots, places = self.ends.shape[1], self.waiting.shape[1]
        jobs, busy = self.jobs[env_index], self.busy[env_index]
        virtual, since = self.clocks[env_index, _VIRTUAL], self.clocks[env_index, _SINCE]

        if joins:
            virtual, since = virtual + (time - since) / self.slowdowns[np.uint64(jobs)], time
            if jobs < slots:
                _push(self, env_index, jobs, virtual + job.duration * EARLY, job.job_class, time)
            else:
                last = _in_ring(self.front[env_index] + jobs - slots, places)
                self.waiting[env_index, last] = job.duration
            _add(self.counts, env_index, job.job_class, 1)
            jobs, busy = jobs + 1, busy + self.sizes[job.job_class]

        end = inf
        while jobs > 0:
            running = min(jobs, slots)
            soonest = np.uint64(running - 1 if slots <= _SHORT else 0)
            end = (
                since + (self.ends[env_index, soonest] - virtual) * self.slowdowns[np.uint64(jobs)]
            )
            if end > next_arrival:
                break
            virtual, since, end = self.ends[env_index, soonest], end, inf
            ended = _get(self.classes, env_index, soonest)
            _pop(self, env_index, running)
            if jobs > slots:
                work = self.waiting[env_index, self.front[env_index]]
                _push(self, env_index, slots - 1, virtual + work * EARLY, 0, since)
                self.front[env_index] = _in_ring(self.front[env_index] + 1, places)
            _add(self.counts, env_index, ended, -1)
            jobs, busy = jobs - 1, busy - self.sizes[ended]

        self.jobs[env_index], self.busy[env_index] = jobs, busy
        self.clocks[env_index, _VIRTUAL], self.clocks[env_index, _SINCE] = virtual, since
        self.clocks[env_index, _NEXT_END] = end

    def empty(self, env_index: int) -> None:
        self.jobs[env_index] = self.busy[env_index] = self.clocks[env_index] = 0
        if self.counts is not None:
            self.counts[env_index] = 0

    def rewind(self, time: float) -> None:
        """Turn every clock back by `time`, so that a long run loses no precision."""
        self.ends[:] -= self.clocks[:, _VIRTUAL, None]
        self.clocks[:, _VIRTUAL] = 0
        self.clocks[:, _SINCE:] -= time

    def write_ages(self, times: Floats, ages: Floats) -> None:
        """As the scalar form does, with a column for each farm."""
        _write_ages(self.starts, self.jobs, times, ages)


@compiled_methods("delay_cost", "advance")
class FewServers(NamedTuple):
    """The fast path for a small farm whose jobs hold one server each, and never wait or slow."""

    #: For each farm, its jobs' ends in falling order. Spare places hold times that are past.
    ends: Floats
    busy: Ints
    counts: None = None

    def delay_cost(self, env_index: int, job: Job) -> float:
        return 0.0 if self.busy[env_index] < self.ends.shape[1] else inf

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        end, next_arrival = time + job.duration * EARLY, time + job.interarrival
        # Counting from the old ends keeps the next arrival from waiting for the insertion.
        staying = 0
        inserted = joins * end  # Time 0 is past, so it stands for no job.
        for slot in range(self.ends.shape[1]):
            old = self.ends[env_index, slot]
            staying += old > next_arrival
            self.ends[env_index, slot], inserted = max(old, inserted), min(old, inserted)
        self.busy[env_index] = staying + (joins & (end > next_arrival))

    def empty(self, env_index: int) -> None:
        self.ends[env_index] = self.busy[env_index] = 0

    def rewind(self, time: float) -> None:
        self.ends[:] -= time


ManyServers = BatchedServers | FewServers


def batched_servers(farm: Farm, num_envs: int, keeps_starts: bool = False) -> ManyServers:
    """Of so many empty farms."""
    ends = np.zeros((num_envs, farm.most_jobs - farm.waiting_places))
    front, jobs, busy = np.zeros((3, num_envs), np.int64)
    needs_more = farm.counts_classes or farm.waiting_places or farm.is_shared or farm.has_delay
    if farm.capacity <= _FEW and not (needs_more or keeps_starts):
        return FewServers(ends, busy)
    return BatchedServers(
        ends,
        np.zeros(ends.shape, np.int8) if farm.counts_classes else None,
        np.zeros(ends.shape) if keeps_starts else None,
        np.zeros((num_envs, farm.waiting_places)),
        front,
        jobs,
        busy,
        np.zeros((num_envs, len(farm.sizes)), np.int64) if farm.counts_classes else None,
        np.zeros((num_envs, 3)),
        farm.capacity,
        farm.sizes,
        farm.waiting_costs,
        *_by_jobs(farm),
    )


def restart(servers: ManyServers, env_index: int, durations: Floats, classes: Ints) -> None:
    """Set one farm's clock to 0, with these jobs just joined."""
    servers.empty(env_index)
    if len(durations):
        _admit(servers, env_index, durations, classes)


@compiled_in_place
def _admit(servers: Servers, env_index: int, durations: Floats, classes: Ints) -> None:
    for n in range(len(durations)):
        servers.advance(env_index, 0.0, Job(0.0, durations[n], 0.0, classes[n]), True)


@compiled_for_observations
def _write_ages(starts: Any, jobs: Ints, times: Floats, ages: Floats) -> None:
    for slot in range(len(ages)):
        for i in range(len(times)):
            age = times[i] - starts[i, slot]
            ages[slot, i] = age if slot < jobs[i] else -1.0


@inlined
def _push(
    servers: BatchedServers, row: int, size: int, end: float, job_class: int, start: float
) -> None:
    """Add a job to a calendar that has `size` of them."""
    ends, slot = servers.ends, size
    if ends.shape[1] <= _SHORT:
        while slot > 0 and ends[row, np.uint64(slot - 1)] < end:
            _move(servers, row, slot - 1, slot)
            slot -= 1
    else:
        while slot > 0 and ends[row, (slot - 1) // _FAN] > end:
            _move(servers, row, (slot - 1) // _FAN, slot)
            slot = (slot - 1) // _FAN
    _set(ends, row, slot, end)
    _set(servers.classes, row, slot, job_class)
    _set(servers.starts, row, slot, start)


@inlined
def _pop(servers: BatchedServers, row: int, size: int) -> None:
    """Remove the job that ends first."""
    ends, left = servers.ends, size - 1
    if ends.shape[1] > _SHORT:
        slot, child = 0, 1
        while child < left:
            least = ends[row, child]
            for sibling in range(child + 1, min(child + _FAN, left)):
                child = sibling if ends[row, sibling] < least else child
                least = min(least, ends[row, sibling])
            if least >= ends[row, left]:
                break
            _move(servers, row, child, slot)
            slot, child = child, _FAN * child + 1
        _move(servers, row, left, slot)


@inlined
def _move(servers: BatchedServers, row: int, source: int, target: int) -> None:
    _set(servers.ends, row, target, _get(servers.ends, row, source))
    _set(servers.classes, row, target, _get(servers.classes, row, source))
    _set(servers.starts, row, target, _get(servers.starts, row, source))


# These take an array that may be None. numba drops that test only for a function's own argument.
@inlined
def _get(table: NDArray[Any] | None, row: int, column: Any) -> Any:
    return 0 if table is None else table[row, np.uint64(column)]


@inlined
def _set(table: NDArray[Any] | None, row: int, column: int, value: Any) -> None:
    if table is not None:
        table[row, np.uint64(column)] = value


@inlined
def _add(table: Ints | None, row: int, column: int, change: int) -> None:
    _set(table, row, column, _get(table, row, column) + change)


@inlined
def _in_ring(place: int, places: int) -> int:
    return place - places * (place >= places)
