"""Servers that are all alike, and places in which jobs wait for one in order of arrival."""

from collections import deque
from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np

from farmenv._compile import compiled_methods, inlined
from farmenv._envs.jobs import NOTHING_RUNNING, Job, JobRecord, Running
from farmenv._envs.states.calendar import arranged, pop, push, soonest
from farmenv._observations.ties import end_time
from farmenv._plumbing.checks import Floats, Ints


class WaitingRoom:
    counts = None

    def __init__(self, servers: int, charges: Floats) -> None:
        """`charges` has an entry for each number of jobs that can be present."""
        self._servers, self._charges = servers, charges.tolist()
        self.restart(NOTHING_RUNNING)

    def restart(self, running: Running) -> None:
        #: A heap of the times at which the running jobs end, and the durations of those that wait.
        self._ends = sorted(end_time(0.0, running.durations[: self._servers]).tolist())
        self._waiting = deque(running.durations[self._servers :].tolist())
        self.busy = len(running.durations)
        self.charge: float = self._charges[self.busy]

    def fits(self, job: Job) -> bool:
        return self.busy < len(self._charges) - 1

    def advance(self, time: float, job: Job, joins: bool) -> None:
        ends, waiting, next_arrival = self._ends, self._waiting, time + job.interarrival
        if joins and len(ends) < self._servers:
            heappush(ends, end_time(time, job.duration))
        elif joins:
            waiting.append(job.duration)
        while ends and ends[0] <= next_arrival:
            if waiting:
                heapreplace(ends, end_time(ends[0], waiting.popleft()))
            else:
                heappop(ends)
        self.busy = len(ends) + len(waiting)
        self.charge = self._charges[self.busy]


@compiled_methods("fits", "charge", "advance")
class WaitingRooms(NamedTuple):
    #: For each lane, a calendar of the times at which its running jobs end.
    ends: Floats
    #: For each lane, a ring of the waiting jobs' durations, and where in it the next to run is.
    waiting: Floats
    front: Ints
    busy: Ints
    charges: Floats

    @property
    def counts(self) -> None:
        return None

    @classmethod
    def empty(cls, farms: int, servers: int, charges: Floats) -> "WaitingRooms":
        front, busy = np.zeros((2, farms), dtype=np.int64)
        waiting = np.zeros((farms, len(charges) - 1 - servers))
        return cls(np.zeros((farms, servers)), waiting, front, busy, charges)

    def restart(self, lane: int, running: Running) -> None:
        served, waiting = np.split(running.durations, [self.ends.shape[1]])
        self.ends[lane, : len(served)] = end_time(0.0, served[arranged(served, self.ends.shape[1])])
        self.waiting[lane, : len(waiting)] = waiting
        self.front[lane], self.busy[lane] = 0, len(running.durations)

    def fits(self, lane: int, job: JobRecord) -> bool:
        return bool(self.busy[lane] < len(self.charges) - 1)

    def charge(self, lane: int) -> float:
        return float(self.charges[self.busy[lane]])

    def advance(self, lane: int, time: float, job: JobRecord, joins: bool) -> None:
        servers, places = self.ends.shape[1], self.waiting.shape[1]
        present, front = self.busy[lane], self.front[lane]
        if joins:
            if present < servers:
                push(self.ends, None, lane, present, end_time(time, job.duration), 0)
            else:
                self.waiting[lane, _in_ring(front + present - servers, places)] = job.duration
            present += 1
        while present > 0:
            freed = self.ends[lane, soonest(self.ends, min(present, servers))]
            if freed > time + job.interarrival:
                break
            pop(self.ends, None, lane, min(present, servers))
            present -= 1
            if present >= servers:
                end = end_time(freed, self.waiting[lane, front])
                push(self.ends, None, lane, servers - 1, end, 0)
                front = _in_ring(front + 1, places)
        self.busy[lane], self.front[lane] = present, front

    def rewind(self, time: float) -> None:
        self.ends[:] -= time


@inlined
def _in_ring(place: int, places: int) -> int:
    return place - places * (place >= places)
