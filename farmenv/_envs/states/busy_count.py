"""Servers that are all alike, each held by one job. A job that finds none free is lost."""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from farmenv._compile import compiled_methods, inlined
from farmenv._envs.jobs import NOTHING_RUNNING, Job, JobRecord, Running
from farmenv._envs.states.calendar import arranged, pop, push, soonest
from farmenv._observations.ties import end_time
from farmenv._plumbing.checks import Floats, Ints

#: Up to here, touching every server without a branch is faster than a calendar's wrong guesses.
_FEW = 10


class BusyCount:
    def __init__(self, servers: int) -> None:
        self._servers, self.counts, self.charge = servers, None, 0.0
        self.restart(NOTHING_RUNNING)

    def restart(self, running: Running) -> None:
        #: A heap of the times at which the running jobs end.
        self._ends: list[float] = sorted(end_time(0.0, running.durations).tolist())
        self.busy = len(self._ends)

    def fits(self, job: Job) -> bool:
        return self.busy < self._servers

    def advance(self, time: float, job: Job, joins: bool) -> None:
        ends, next_arrival = self._ends, time + job.interarrival
        if joins:
            heappush(ends, end_time(time, job.duration))
        while ends and ends[0] <= next_arrival:
            heappop(ends)
        self.busy = len(ends)


@compiled_methods("fits", "charge", "advance")
class BusyCounts(NamedTuple):
    #: For each lane, the times at which its jobs end, as a calendar. With a few servers, its
    #: spare places hold times that are past.
    ends: Floats
    busy: Ints

    @property
    def counts(self) -> None:
        return None

    @classmethod
    def empty(cls, farms: int, servers: int) -> "BusyCounts":
        return cls(np.zeros((farms, servers)), np.zeros(farms, dtype=np.int64))

    def restart(self, lane: int, running: Running) -> None:
        ends, count = self.ends[lane], len(running.durations)
        ends.fill(0)
        self.busy[lane] = count
        if count:
            ends[:count] = end_time(0.0, running.durations[arranged(running.durations, len(ends))])

    def fits(self, lane: int, job: JobRecord) -> bool:
        return bool(self.busy[lane] < self.ends.shape[1])

    def charge(self, lane: int) -> float:
        return 0.0

    def advance(self, lane: int, time: float, job: JobRecord, joins: bool) -> None:
        end, next_arrival = end_time(time, job.duration), time + job.interarrival
        if self.ends.shape[1] <= _FEW:
            self.busy[lane] = _advance_few(self.ends, lane, end, next_arrival, joins)
        else:
            busy = self.busy[lane]
            if joins:
                push(self.ends, None, lane, busy, end, 0)
                busy += 1
            while busy > 0 and self.ends[lane, soonest(self.ends, busy)] <= next_arrival:
                pop(self.ends, None, lane, busy)
                busy -= 1
            self.busy[lane] = busy

    def rewind(self, time: float) -> None:
        self.ends[:] -= time


@inlined
def _advance_few(ends: Floats, lane: int, end: float, next_arrival: float, joins: bool) -> int:
    """Insert `end` in order if the job joins, and count the jobs that the next arrival finds."""
    # Counting from the old ends keeps the next arrival from waiting for the insertion.
    staying = 0
    inserted = joins * end  # Time 0 is past, so it stands for no job.
    for slot in range(ends.shape[1]):
        old = ends[lane, slot]
        staying += old > next_arrival
        ends[lane, slot], inserted = max(old, inserted), min(old, inserted)
    return staying + (joins & (end > next_arrival))
