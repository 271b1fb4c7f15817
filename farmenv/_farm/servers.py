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

from farmenv._compile import compiled_in_place, compiled_methods, inlined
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
    """What `transition` needs of the servers, of one farm or of many."""

    @property
    def busy(self) -> Any:
        """As in a `State`, like `counts`. An array changes in place."""

    @property
    def counts(self) -> Any: ...

    def cost_to_join(self, env_index: int, job: Job) -> float:
        """What the job adds to the price for its delay. It is infinite if there is no room."""

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        """Admit the job at `time` if it joins, and release all that end by the next arrival."""


class ScalarServers:
    """Of one farm. A compiled call would cost more than its whole step."""

    def __init__(self, farm: Farm, durations: Floats, classes: Ints, starts: Floats | None) -> None:
        """At time 0, with these jobs just joined. `starts` is as in `BatchedServers`."""
        self._starts = starts
        self._servers = int(farm.servers)
        # Python's own sequences are much faster than NumPy's at one number at a time.
        self._sizes: list[int] = farm.sizes.tolist()
        self._last_to_fit: list[int] = (farm.capacity - farm.sizes).tolist()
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

    def cost_to_join(self, env_index: int, job: Job) -> float:
        if self.busy > self._last_to_fit[job.job_class]:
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
            if self._waiting:  # A farm with a queue has one class.
                heappush(running, (virtual + self._waiting.popleft() * EARLY, 0, end))
            jobs -= 1
            self.busy -= self._sizes[ended]
            if counts is not None:
                counts[ended] = counts.item(ended) - 1

        self._jobs, self._virtual, self._since = jobs, virtual, since
        self._next_end = end if jobs else inf
        if self._starts is not None:
            free = [inf] * (self._servers - len(running))
            self._starts[: self._servers, 0] = [start for _, _, start in running] + free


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
#: What a farm keeps beside its calendar. The times are those of the scalar form.
_TALLY = np.dtype(
    [("jobs", np.int64), ("virtual", np.float64), ("since", np.float64), ("next_end", np.float64)]
)


@compiled_methods("cost_to_join", "advance")
class BatchedServers(NamedTuple):
    """What a farm has no use for is None, and is then left out of its machine code."""

    #: Each of these has an entry or a row for each farm.
    tallies: NDArray[np.void]
    busy: Ints
    counts: Ints | None
    ends: Floats
    #: Beside each end, the job's class.
    classes: NDArray[np.int8] | None
    #: A ring of the work of the jobs that wait, and where in it the next to run is.
    waiting: Floats | None
    front: Ints | None
    #: A row for each server and a column for each farm: when its job began, or infinity if it is
    #: free. This is the array that an observation of ages reads.
    starts: Floats | None

    capacity: int
    sizes: Ints | None
    waiting_costs: Floats | None
    slowdowns: Floats | None
    delays: Floats | None

    def cost_to_join(self, env_index: int, job: Job) -> float:
        fits = self.busy[env_index] + _at(self.sizes, job.job_class, 1) <= self.capacity
        delay = _at(self.delays, self.tallies[env_index]["jobs"], 0)
        return float(_at(self.waiting_costs, job.job_class, 0) * delay) if fits else inf

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        tally, next_arrival = self.tallies[env_index], time + job.interarrival
        if not (joins | (tally["next_end"] <= next_arrival)):
            return
        slots, busy = self.ends.shape[1], self.busy[env_index]
        jobs, virtual, since = tally["jobs"], tally["virtual"], tally["since"]

        if joins:
            virtual, since = _virtual_time(time, self.slowdowns, jobs, virtual, since), time
            if not _waits(self.waiting, self.front, env_index, jobs - slots, job.duration):
                _push(self, env_index, jobs, virtual + job.duration * EARLY, job.job_class, time)
            _add(self.counts, env_index, job.job_class, 1)
            jobs, busy = jobs + 1, busy + _at(self.sizes, job.job_class, 1)

        end = inf
        while jobs > 0:
            running = min(jobs, slots)
            soonest = np.uint64(running - 1 if slots <= _SHORT else 0)
            end = _real_time(self.ends[env_index, soonest], self.slowdowns, jobs, virtual, since)
            if end > next_arrival:
                break
            virtual, since, end = self.ends[env_index, soonest], end, inf
            ended = _get(self.classes, env_index, soonest)
            _pop(self, env_index, running)
            work = _next_waiting(self.waiting, self.front, env_index, jobs - slots)
            if work >= 0:
                _push(self, env_index, slots - 1, virtual + work * EARLY, 0, since)
            _add(self.counts, env_index, ended, -1)
            jobs, busy = jobs - 1, busy - _at(self.sizes, ended, 1)

        self.busy[env_index], tally["jobs"], tally["next_end"] = busy, jobs, end
        tally["virtual"], tally["since"] = virtual, since

    def empty(self, env_index: int) -> None:
        self.tallies[env_index] = self.busy[env_index] = 0
        if self.counts is not None:
            self.counts[env_index] = 0

    def rewind(self, time: float) -> None:
        """Turn every clock back by `time`, so that a long run loses no precision."""
        self.tallies["since"] -= time
        self.tallies["next_end"] -= time
        self.ends[:] -= (self.tallies["virtual"] - self.tallies["since"])[:, None]
        self.tallies["virtual"] = self.tallies["since"]


@compiled_methods("cost_to_join", "advance")
class FewServers(NamedTuple):
    """The fast path for a small farm whose jobs hold one server each, and never wait or slow."""

    #: For each farm, its jobs' ends in falling order. Spare places hold times that are past.
    ends: Floats
    busy: Ints
    counts: None = None

    def cost_to_join(self, env_index: int, job: Job) -> float:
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


def batched_servers(farm: Farm, num_envs: int, starts: Floats | None = None) -> ManyServers:
    """Of so many empty farms."""
    ends = np.zeros((num_envs, farm.most_jobs - farm.waiting_places))
    busy, queues, by_class = np.zeros(num_envs, np.int64), farm.waiting_places, farm.counts_classes
    needs_more = by_class or queues or farm.is_shared or farm.has_delay or starts is not None
    if farm.capacity <= _FEW and not needs_more:
        return FewServers(ends, busy)
    slowdowns, delays = _by_jobs(farm)
    return BatchedServers(
        np.zeros(num_envs, _TALLY),
        busy,
        np.zeros((num_envs, len(farm.sizes)), np.int64) if by_class else None,
        ends,
        np.zeros(ends.shape, np.int8) if by_class else None,
        np.zeros((num_envs, queues)) if queues else None,
        np.zeros(num_envs, np.int64) if queues else None,
        starts,
        farm.capacity,
        farm.sizes if by_class else None,
        farm.waiting_costs if farm.has_delay else None,
        slowdowns if farm.is_shared else None,
        delays if farm.has_delay else None,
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
    _set(servers.starts, slot, row, start)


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
    _set(servers.starts, left, row, inf)


@inlined
def _move(servers: BatchedServers, row: int, source: int, target: int) -> None:
    _set(servers.ends, row, target, _get(servers.ends, row, source))
    _set(servers.classes, row, target, _get(servers.classes, row, source))
    _set(servers.starts, target, row, _get(servers.starts, source, row))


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
def _at(values: NDArray[Any] | None, index: Any, otherwise: int) -> Any:
    return otherwise if values is None else values[np.uint64(index)]


@inlined
def _virtual_time(time: float, slowdowns: Any, jobs: int, virtual: float, since: float) -> Any:
    return time if slowdowns is None else virtual + (time - since) / slowdowns[np.uint64(jobs)]


@inlined
def _real_time(time: float, slowdowns: Any, jobs: int, virtual: float, since: float) -> Any:
    return time if slowdowns is None else since + (time - virtual) * slowdowns[np.uint64(jobs)]


@inlined
def _waits(ring: Floats | None, front: Any, row: int, ahead: int, work: float) -> bool:
    """Put a job behind those `ahead` of it, unless their number is negative: a server is free."""
    if ring is None or ahead < 0:
        return False
    ring[row, (front[row] + ahead) % ring.shape[1]] = work
    return True


@inlined
def _next_waiting(ring: Floats | None, front: Any, row: int, waiting: int) -> Any:
    """Take the work of the job whose turn it is, or give -1 if none waits."""
    if ring is None or waiting <= 0:
        return -1.0
    place, front[row] = front[row], (front[row] + 1) % ring.shape[1]
    return ring[row, place]
