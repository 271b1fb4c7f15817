"""The loss system: a job holds its servers until it ends, and one that finds no room is lost."""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._compile import compiled_methods, inlined
from farmenv._disciplines.base import EARLY, BatchedServers, Discipline, Job, Servers
from farmenv._disciplines.event_calendar import arranged, pop, push, soonest
from farmenv._plumbing.checks import Floats, Ints

#: Up to here, touching every server without a branch is faster than a calendar's wrong guesses.
_FEW = 10


class LossSystem(Discipline):
    def departure_rates(self, jobs: Ints) -> Floats:
        return jobs.astype(np.float64)

    def scalar_servers(self) -> Servers:
        sizes = [each.size for each in self.classes] or [1]
        return _ScalarLoss(self.capacity, sizes, counts_classes=bool(self.sizes))

    def batched_servers(self, num_envs: int) -> BatchedServers:
        if self.sizes:
            return _BatchedByClass.empty(num_envs, self.capacity, self.sizes)
        return _BatchedLoss.empty(num_envs, self.capacity)


class _ScalarLoss:
    def __init__(self, servers: int, sizes: list[int], counts_classes: bool) -> None:
        self._servers, self._sizes, self.busy = servers, sizes, 0
        self.counts = np.zeros(len(sizes), dtype=np.int64) if counts_classes else None
        #: A heap of each running job's end and class.
        self._jobs: list[tuple[float, int]] = []

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        self._jobs = sorted(zip((durations * EARLY).tolist(), classes.tolist(), strict=True))
        self.busy = sum(self._sizes[job_class] for _, job_class in self._jobs)
        if self.counts is not None:
            self.counts[:] = np.bincount(classes, minlength=len(self._sizes))

    def fits(self, env_index: int, job: Job) -> bool:
        return self.busy + self._sizes[job.job_class] <= self._servers

    def delay_cost(self, env_index: int, job: Job) -> float:
        return 0.0

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        jobs, counts, next_arrival = self._jobs, self.counts, time + job.interarrival
        if joins:
            heappush(jobs, (time + job.duration * EARLY, job.job_class))
            self.busy += self._sizes[job.job_class]
            if counts is not None:
                counts[job.job_class] = counts.item(job.job_class) + 1
        while jobs and jobs[0][0] <= next_arrival:
            ended = heappop(jobs)[1]
            self.busy -= self._sizes[ended]
            if counts is not None:
                counts[ended] = counts.item(ended) - 1


@compiled_methods("fits", "delay_cost", "advance")
class _BatchedLoss(NamedTuple):
    """Each job holds one server, and its class no longer matters."""

    #: For each farm, the times at which its jobs end, as a calendar. With a few servers, its
    #: spare places hold times that are past.
    ends: Floats
    busy: Ints

    @property
    def counts(self) -> None:
        return None

    @classmethod
    def empty(cls, num_envs: int, servers: int) -> "_BatchedLoss":
        return cls(np.zeros((num_envs, servers)), np.zeros(num_envs, dtype=np.int64))

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        ends, count = self.ends[env_index], len(durations)
        ends.fill(0)
        self.busy[env_index] = count
        if count:
            ends[:count] = durations[arranged(durations, len(ends))] * EARLY

    def fits(self, env_index: int, job: Job) -> bool:
        return bool(self.busy[env_index] < self.ends.shape[1])

    def delay_cost(self, env_index: int, job: Job) -> float:
        return 0.0

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        end, next_arrival = time + job.duration * EARLY, time + job.interarrival
        if self.ends.shape[1] <= _FEW:
            self.busy[env_index] = _advance_few(self.ends, env_index, end, next_arrival, joins)
        else:
            busy = self.busy[env_index]
            if joins:
                push(self.ends, None, env_index, busy, end, 0)
                busy += 1
            while busy > 0 and self.ends[env_index, soonest(self.ends, busy)] <= next_arrival:
                pop(self.ends, None, env_index, busy)
                busy -= 1
            self.busy[env_index] = busy

    def rewind(self, time: float) -> None:
        self.ends[:] -= time


@inlined
def _advance_few(ends: Floats, env_index: int, end: float, next_arrival: float, joins: bool) -> int:
    """Insert `end` in order if the job joins, and count the jobs that the next arrival finds."""
    # Counting from the old ends keeps the next arrival from waiting for the insertion.
    staying = 0
    inserted = joins * end  # Time 0 is past, so it stands for no job.
    for slot in range(ends.shape[1]):
        old = ends[env_index, slot]
        staying += old > next_arrival
        ends[env_index, slot], inserted = max(old, inserted), min(old, inserted)
    return staying + (joins & (end > next_arrival))


@compiled_methods("fits", "delay_cost", "advance")
class _BatchedByClass(NamedTuple):
    """Each job holds its class's number of servers."""

    #: For each farm, a calendar of the times at which its jobs end, and their classes.
    ends: Floats
    classes: NDArray[np.int8]
    #: For each farm, the number of jobs, the servers that they hold, and the jobs of each class.
    jobs: Ints
    busy: Ints
    counts: Ints
    #: For each farm, the soonest of its ends. Most steps need no more of the calendar than that.
    next_end: Floats
    sizes: Ints
    servers: int

    @classmethod
    def empty(cls, num_envs: int, servers: int, sizes: tuple[int, ...]) -> "_BatchedByClass":
        shape = num_envs, servers // min(sizes)
        jobs, busy = np.zeros((2, num_envs), dtype=np.int64)
        counts = np.zeros((num_envs, len(sizes)), dtype=np.int64)
        classes = np.zeros(shape, dtype=np.int8)
        return cls(
            np.zeros(shape),
            classes,
            jobs,
            busy,
            counts,
            np.zeros(num_envs),
            np.array(sizes),
            servers,
        )

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        self.jobs[env_index] = self.busy[env_index] = self.counts[env_index] = self.next_end[
            env_index
        ] = 0
        if not len(durations):
            return
        order = arranged(durations, self.ends.shape[1])
        self.ends[env_index, : len(order)] = durations[order] * EARLY
        self.classes[env_index, : len(order)] = classes[order]
        self.counts[env_index] = np.bincount(classes, minlength=len(self.sizes))
        self.jobs[env_index], self.busy[env_index] = len(order), self.counts[env_index] @ self.sizes

    def fits(self, env_index: int, job: Job) -> bool:
        return bool(self.busy[env_index] + self.sizes[job.job_class] <= self.servers)

    def delay_cost(self, env_index: int, job: Job) -> float:
        return 0.0

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        jobs, busy, next_arrival = (
            self.jobs[env_index],
            self.busy[env_index],
            time + job.interarrival,
        )
        if not (joins | (self.next_end[env_index] <= next_arrival)):
            return
        if joins:
            push(
                self.ends, self.classes, env_index, jobs, time + job.duration * EARLY, job.job_class
            )
            self.counts[env_index, job.job_class] += 1
            jobs, busy = jobs + 1, busy + self.sizes[job.job_class]
        while jobs > 0 and self.ends[env_index, soonest(self.ends, jobs)] <= next_arrival:
            ended = np.uint8(self.classes[env_index, soonest(self.ends, jobs)])
            pop(self.ends, self.classes, env_index, jobs)
            self.counts[env_index, ended] -= 1
            jobs, busy = jobs - 1, busy - self.sizes[ended]
        self.jobs[env_index], self.busy[env_index] = jobs, busy
        self.next_end[env_index] = self.ends[env_index, soonest(self.ends, jobs)]

    def rewind(self, time: float) -> None:
        self.ends[:] -= time
        self.next_end[:] -= time
