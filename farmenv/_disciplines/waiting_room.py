"""The waiting room: jobs that find no free server wait for one, first come, first served."""

import math
from collections import deque
from collections.abc import Mapping
from heapq import heappop, heappush, heapreplace
from typing import Any, NamedTuple

import numpy as np

from farmenv._compile import compiled_methods, inlined
from farmenv._disciplines.base import (
    EARLY,
    WAITING_COST,
    BatchedServers,
    Discipline,
    Job,
    Key,
    Servers,
    State,
)
from farmenv._disciplines.classes import JobClass
from farmenv._disciplines.event_calendar import arranged, pop, push, soonest
from farmenv._plumbing.checks import Floats, Ints, at_most, whole
from farmenv._plumbing.errors import InputError

_LONGEST_QUEUE = 10_000


def _queue_length(name: str, value: object) -> int:
    return at_most(name, whole(name, value), _LONGEST_QUEUE, "a scenario")


class WaitingRoom(Discipline):
    """`queue` places to wait in. An arrival is told its mean wait, at `waiting_cost` a unit."""

    keys = {"queue": Key(0, _queue_length), "waiting_cost": WAITING_COST}
    file_version = 2
    in_words, count_label, capacity_label = "a queue", "jobs present", "servers plus queue"

    def __init__(
        self,
        servers: float,
        classes: tuple[JobClass, ...] | None,
        service_rate: float,
        queue: int,
        waiting_cost: float,
    ) -> None:
        if classes:
            raise InputError("a farm may have a queue or classes, but not both")
        if math.isinf(servers):
            raise InputError("no job ever waits when servers is inf; leave out queue")
        super().__init__(servers, classes, service_rate)
        self._queue, self._waiting_cost = queue, waiting_cost

    @classmethod
    def applies(cls, keys: Mapping[str, Any]) -> bool:
        return bool(keys["queue"])

    @property
    def capacity(self) -> int:
        return int(self.servers) + self._queue

    def departure_rates(self, jobs: Ints) -> Floats:
        return np.minimum(jobs, self.servers, dtype=np.float64)

    def delay_cost(self, state: State) -> Floats:
        departures_awaited = np.maximum(state.busy - int(self.servers) + 1, 0)
        mean_wait = departures_awaited / (self.servers * self.service_rate)
        return np.asarray(self._waiting_cost * mean_wait)

    def features(self, busy: Ints) -> list[Floats]:
        return [np.maximum(busy - self.servers, 0) / self._queue]

    def relaxation_arrivals(self, arrival_rate: float) -> int:
        """Those that pass while the queue's length wanders from one end to the other."""
        arrivals_per_departure = arrival_rate / (self.servers * self.service_rate)
        return math.ceil(self._queue**2 * max(arrivals_per_departure, 1))

    def scalar_servers(self) -> Servers:
        return _ScalarQueue(int(self.servers), self._by_busy_count())

    def batched_servers(self, num_envs: int) -> BatchedServers:
        return _BatchedQueue.empty(num_envs, int(self.servers), self._by_busy_count())

    def _by_busy_count(self) -> Floats:
        return self.delay_cost(State(np.arange(self.capacity + 1)))


class _ScalarQueue:
    counts = None

    def __init__(self, servers: int, delay_costs: Floats) -> None:
        self._servers, self._delay_costs, self.busy = servers, delay_costs, 0
        #: A heap of the times at which the running jobs end, and the durations of those that wait.
        self._ends: list[float] = []
        self._waiting: deque[float] = deque()

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        self._ends = sorted((durations[: self._servers] * EARLY).tolist())
        self._waiting = deque(durations[self._servers :].tolist())
        self.busy = len(durations)

    def fits(self, env_index: int, job: Job) -> bool:
        return self.busy < len(self._delay_costs) - 1

    def delay_cost(self, env_index: int, job: Job) -> float:
        return self._delay_costs.item(self.busy)

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        ends, waiting, next_arrival = self._ends, self._waiting, time + job.interarrival
        if joins and len(ends) < self._servers:
            heappush(ends, time + job.duration * EARLY)
        elif joins:
            waiting.append(job.duration)
        while ends and ends[0] <= next_arrival:
            if waiting:
                heapreplace(ends, ends[0] + waiting.popleft() * EARLY)
            else:
                heappop(ends)
        self.busy = len(ends) + len(waiting)


@compiled_methods("fits", "delay_cost", "advance")
class _BatchedQueue(NamedTuple):
    #: For each farm, a calendar of the times at which its running jobs end.
    ends: Floats
    #: For each farm, a ring of the waiting jobs' durations, and where in it the next to run is.
    waiting: Floats
    front: Ints
    busy: Ints
    delay_costs: Floats

    @property
    def counts(self) -> None:
        return None

    @classmethod
    def empty(cls, num_envs: int, servers: int, delay_costs: Floats) -> "_BatchedQueue":
        front, busy = np.zeros((2, num_envs), dtype=np.int64)
        waiting = np.zeros((num_envs, len(delay_costs) - 1 - servers))
        return cls(np.zeros((num_envs, servers)), waiting, front, busy, delay_costs)

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        served, waiting = np.split(durations, [self.ends.shape[1]])
        self.ends[env_index, : len(served)] = served[arranged(served, self.ends.shape[1])] * EARLY
        self.waiting[env_index, : len(waiting)] = waiting
        self.front[env_index], self.busy[env_index] = 0, len(durations)

    def fits(self, env_index: int, job: Job) -> bool:
        return bool(self.busy[env_index] < len(self.delay_costs) - 1)

    def delay_cost(self, env_index: int, job: Job) -> float:
        return float(self.delay_costs[self.busy[env_index]])

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        servers, places = self.ends.shape[1], self.waiting.shape[1]
        present, front = self.busy[env_index], self.front[env_index]
        if joins:
            if present < servers:
                push(self.ends, None, env_index, present, time + job.duration * EARLY, 0)
            else:
                self.waiting[env_index, _in_ring(front + present - servers, places)] = job.duration
            present += 1
        while present > 0:
            freed = self.ends[env_index, soonest(self.ends, min(present, servers))]
            if freed > time + job.interarrival:
                break
            pop(self.ends, None, env_index, min(present, servers))
            present -= 1
            if present >= servers:
                end = freed + self.waiting[env_index, front] * EARLY
                push(self.ends, None, env_index, servers - 1, end, 0)
                front = _in_ring(front + 1, places)
        self.busy[env_index], self.front[env_index] = present, front

    def rewind(self, time: float) -> None:
        self.ends[:] -= time


@inlined
def _in_ring(place: int, places: int) -> int:
    return place - places * (place >= places)
