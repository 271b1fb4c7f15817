"""Servers that are all alike, each held by one job. A job that finds none free is lost."""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from farmenv._envs.jobs import Job, end_time
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled_methods

#: Up to here, touching every server without a branch is faster than a heap's wrong guesses.
_FEW = 10
#: Children of a heap's node. A wide heap is shallow, and so misses the cache less.
_FAN = 8


class BusyCount:
    def __init__(self, servers: int) -> None:
        self._servers = servers
        self.restart(np.empty(0))

    def restart(self, running: Floats) -> None:
        #: A heap of the times at which the running jobs end.
        self._ends: list[float] = running.tolist()
        self.busy = len(running)

    def fits(self, job: Job) -> bool:
        return self.busy < self._servers

    def advance(self, time: float, job: Job, joins: bool) -> None:
        ends, next_arrival = self._ends, time + job.gap
        if joins:
            heappush(ends, end_time(time, job.duration))
        while ends and ends[0] <= next_arrival:
            heappop(ends)
        self.busy = len(ends)


@compiled_methods("fits", "advance")
class BusyCounts(NamedTuple):
    #: For each lane, the times at which its jobs end: as a heap, or for a few servers in falling
    #: order, with times already past in the spare places.
    ends: Floats
    busy: Ints

    @classmethod
    def empty(cls, farms: int, servers: int) -> "BusyCounts":
        return cls(np.zeros((farms, servers)), np.zeros(farms, dtype=np.int64))

    def restart(self, lane: int, running: Floats) -> None:
        ends = self.ends[lane]
        ends.fill(0)
        ends[: len(running)] = running[::-1] if len(ends) <= _FEW else running
        self.busy[lane] = len(running)

    def fits(self, lane: int, job: Job) -> bool:
        return bool(self.busy[lane] < self.ends.shape[1])

    def advance(self, lane: int, time: float, job: Job, joins: bool) -> None:
        end, next_arrival = end_time(time, job.duration), time + job.gap
        if self.ends.shape[1] <= _FEW:
            self.busy[lane] = _advance_few(self.ends, lane, end, next_arrival, joins)
        else:
            if joins:
                _admit(self.ends, lane, self.busy[lane], end)
            self.busy[lane] = _release(self.ends, lane, self.busy[lane] + joins, next_arrival)

    def rewind(self, time: float) -> None:
        self.ends[:] -= time


def _advance_few(ends: Floats, lane: int, end: float, next_arrival: float, joins: bool) -> int:
    """Insert `end` in order if the job joins, and count the jobs that outlast the gap."""
    # Counting from the old ends keeps the next arrival from waiting for the insertion.
    staying = 0
    inserted = joins * end  # Time 0 is past, so it stands for no job.
    for slot in range(ends.shape[1]):
        old = ends[lane, slot]
        staying += old > next_arrival
        ends[lane, slot], inserted = max(old, inserted), min(old, inserted)
    return staying + (joins & (end > next_arrival))


def _admit(ends: Floats, lane: int, busy: int, end: float) -> None:
    """Add a job to a heap of `busy` jobs."""
    slot = busy
    while slot > 0 and ends[lane, (slot - 1) // _FAN] > end:
        ends[lane, slot] = ends[lane, (slot - 1) // _FAN]
        slot = (slot - 1) // _FAN
    ends[lane, slot] = end


def _release(ends: Floats, lane: int, busy: int, time: float) -> int:
    """Remove from a heap the jobs that end by `time`, and return how many are left."""
    while busy > 0 and ends[lane, 0] <= time:
        busy -= 1
        last = ends[lane, busy]
        slot, child = 0, 1
        while child < busy:
            least = ends[lane, child]
            for sibling in range(child + 1, min(child + _FAN, busy)):
                child = sibling if ends[lane, sibling] < least else child
                least = min(least, ends[lane, sibling])
            if least >= last:
                break
            ends[lane, slot] = least
            slot, child = child, _FAN * child + 1
        ends[lane, slot] = last
    return busy
