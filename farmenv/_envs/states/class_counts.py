"""Jobs of several classes, each holding its class's number of servers until it ends."""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._compile import compiled_methods
from farmenv._envs.jobs import NOTHING_RUNNING, Job, JobRecord, Running
from farmenv._envs.states.calendar import arranged, pop, push, soonest
from farmenv._observations.ties import end_time
from farmenv._plumbing.checks import Floats, Ints


class ClassCount:
    def __init__(self, servers: int, sizes: tuple[int, ...]) -> None:
        self._servers, self._sizes, self.charge = servers, sizes, 0.0
        self.restart(NOTHING_RUNNING)

    def restart(self, running: Running) -> None:
        ends = end_time(0.0, running.durations).tolist()
        #: A heap of each running job's end and class.
        self._jobs = sorted(zip(ends, running.classes.tolist(), strict=True))
        self.counts = np.bincount(running.classes, minlength=len(self._sizes))
        self.busy = int(self.counts @ self._sizes)

    def fits(self, job: Job) -> bool:
        return self.busy + self._sizes[job.job_class] <= self._servers

    def advance(self, time: float, job: Job, joins: bool) -> None:
        jobs, counts, next_arrival = self._jobs, self.counts, time + job.interarrival
        if joins:
            joined = job.job_class
            heappush(jobs, (end_time(time, job.duration), joined))
            counts[joined] = counts.item(joined) + 1
            self.busy += self._sizes[joined]
        while jobs and jobs[0][0] <= next_arrival:
            ended = heappop(jobs)[1]
            counts[ended] = counts.item(ended) - 1
            self.busy -= self._sizes[ended]


@compiled_methods("fits", "charge", "advance")
class ClassCounts(NamedTuple):
    #: For each lane, a calendar of the times at which its jobs end, and their classes.
    ends: Floats
    classes: NDArray[np.int8]
    #: For each lane, the number of jobs, the servers that they hold, and the jobs of each class.
    jobs: Ints
    busy: Ints
    counts: Ints
    #: For each lane, the soonest of its ends. Most steps need no more of the calendar than that.
    next_end: Floats
    sizes: Ints
    servers: int

    @classmethod
    def empty(cls, farms: int, servers: int, sizes: tuple[int, ...]) -> "ClassCounts":
        shape = farms, servers // min(sizes)
        jobs, busy = np.zeros((2, farms), dtype=np.int64)
        counts = np.zeros((farms, len(sizes)), dtype=np.int64)
        classes = np.zeros(shape, dtype=np.int8)
        return cls(
            np.zeros(shape), classes, jobs, busy, counts, np.zeros(farms), np.array(sizes), servers
        )

    def restart(self, lane: int, running: Running) -> None:
        self.jobs[lane] = self.busy[lane] = self.counts[lane] = self.next_end[lane] = 0
        if not len(running.durations):
            return
        order = arranged(running.durations, self.ends.shape[1])
        self.ends[lane, : len(order)] = end_time(0.0, running.durations[order])
        self.classes[lane, : len(order)] = running.classes[order]
        self.counts[lane] = np.bincount(running.classes, minlength=len(self.sizes))
        self.jobs[lane], self.busy[lane] = len(order), self.counts[lane] @ self.sizes

    def fits(self, lane: int, job: JobRecord) -> bool:
        return bool(self.busy[lane] + self.sizes[job.job_class] <= self.servers)

    def charge(self, lane: int) -> float:
        return 0.0

    def advance(self, lane: int, time: float, job: JobRecord, joins: bool) -> None:
        jobs, busy, next_arrival = self.jobs[lane], self.busy[lane], time + job.interarrival
        if not (joins | (self.next_end[lane] <= next_arrival)):
            return
        if joins:
            push(self.ends, self.classes, lane, jobs, end_time(time, job.duration), job.job_class)
            self.counts[lane, job.job_class] += 1
            jobs, busy = jobs + 1, busy + self.sizes[job.job_class]
        while jobs > 0 and self.ends[lane, soonest(self.ends, jobs)] <= next_arrival:
            ended = np.uint8(self.classes[lane, soonest(self.ends, jobs)])
            pop(self.ends, self.classes, lane, jobs)
            self.counts[lane, ended] -= 1
            jobs, busy = jobs - 1, busy - self.sizes[ended]
        self.jobs[lane], self.busy[lane] = jobs, busy
        self.next_end[lane] = self.ends[lane, soonest(self.ends, jobs)]

    def rewind(self, time: float) -> None:
        self.ends[:] -= time
        self.next_end[:] -= time
