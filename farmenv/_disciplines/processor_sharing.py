"""Processor sharing: with n jobs running, each advances at the speed 1/f(n).

All jobs advance alike, so one *virtual time* serves a farm: the work that a job would have received
had it always been there. A job ends when that has grown by its work, and the order of the ends
never changes. A step therefore costs O(log K).
"""

import math
from array import array
from collections.abc import Mapping
from functools import cached_property
from heapq import heappop, heappush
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
from farmenv._disciplines.event_calendar import Tags, arranged, pop, push, soonest
from farmenv._disciplines.slowdown import Slowdown, checked_slowdown
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError


class ProcessorSharing(Discipline):
    """An arrival is told the delay (its class's mean work)·(f(n + 1) − 1)."""

    keys = {"slowdown": Key(None, checked_slowdown), "waiting_cost": WAITING_COST}
    file_version = 3
    in_words = "a slowdown"

    def __init__(
        self,
        servers: float,
        classes: tuple[JobClass, ...] | None,
        service_rate: float,
        slowdown: Slowdown,
        waiting_cost: float,
    ) -> None:
        if math.isinf(servers):
            raise InputError(
                "with a slowdown, servers is the most that can run at once, and not inf"
            )
        super().__init__(servers, classes, service_rate)
        self._slowdown = slowdown
        #: For each class, what a delay of one mean work is worth to a job.
        self._costs_per_work = np.array(
            [
                (waiting_cost if each.waiting_cost is None else each.waiting_cost)
                * each.service.expectation
                for each in self.classes
            ]
            or [waiting_cost / service_rate]
        )

    @classmethod
    def applies(cls, keys: Mapping[str, Any]) -> bool:
        return keys["slowdown"] is not None

    @property
    def has_delay(self) -> bool:
        return bool(self._costs_per_work.any()) and self.largest_slowdown > 1

    def slowdown(self, jobs: Ints) -> Floats:
        return self._slowdown(jobs)

    def departure_rates(self, jobs: Ints) -> Floats:
        return jobs / self.slowdown(jobs)

    def delay_cost(self, state: State) -> Floats:
        job_class = 0 if state.job_class is None else state.job_class
        return np.asarray(self._costs_per_work[job_class] * (self.slowdown(state.jobs + 1) - 1))

    @cached_property
    def _corners(self) -> Ints:
        """Numbers of jobs between which both f and the throughput n/f(n) are monotone."""
        points = np.clip([1, *self._slowdown.jobs, self.most_jobs], 1, self.most_jobs)
        return np.unique([np.floor(points), np.ceil(points)]).astype(np.int64)

    @property
    def largest_slowdown(self) -> float:
        return float(self.slowdown(self._corners).max())

    @property
    def can_collapse(self) -> bool:
        throughput = self.departure_rates(self._corners)
        return bool((throughput < np.maximum.accumulate(throughput) * (1 - 1e-9)).any())

    def relaxation_arrivals(self, arrival_rate: float) -> int:
        """Where a further job adds little throughput, their number wanders as in a queue."""
        jobs = np.arange(1, self.most_jobs + 1)
        throughput = self.departure_rates(jobs)
        is_flat = np.diff(throughput) * self.slowdown(jobs[1:]) < 0.5
        arrivals_per_departure = arrival_rate / (throughput.max() * self.service_rate)
        return math.ceil(int(is_flat.sum()) ** 2 * max(arrivals_per_departure, 1))

    def scalar_servers(self) -> Servers:
        return _ScalarSharing(self._rules(), counts_classes=bool(self.sizes))

    def batched_servers(self, num_envs: int) -> BatchedServers:
        return _BatchedSharing.empty(num_envs, self._rules(), counts_classes=bool(self.sizes))

    def _rules(self) -> "_Rules":
        sizes = np.array([each.size for each in self.classes] or [1])
        factors = self.slowdown(np.arange(self.most_jobs + 2))
        return _Rules(self.capacity, sizes, factors, self._costs_per_work)


class _Rules(NamedTuple):
    servers: int
    sizes: Ints
    #: f(n), from no job up to one more than can run.
    factors: Floats
    costs_per_work: Floats


class _ScalarSharing:
    def __init__(self, rules: _Rules, counts_classes: bool) -> None:
        # Python's own sequences are much faster than NumPy's at one number at a time.
        self._servers, self._factors = rules.servers, array("d", rules.factors.tobytes())
        self._sizes: list[int] = rules.sizes.tolist()
        self._costs_per_work: list[float] = rules.costs_per_work.tolist()
        self.counts = np.zeros(len(self._sizes), dtype=np.int64) if counts_classes else None
        self.restart(0, np.empty(0), np.empty(0, dtype=np.int64))

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        #: A heap of each running job's virtual end and class.
        self._jobs = sorted(zip((durations * EARLY).tolist(), classes.tolist(), strict=True))
        self.busy = sum(self._sizes[job_class] for _, job_class in self._jobs)
        if self.counts is not None:
            self.counts[:] = np.bincount(classes, minlength=len(self._sizes))
        #: The virtual and the real time of the latest change, and the real time of the next end.
        self._virtual = self._since = self._next_end = 0.0
        self._delay = self._factors[len(self._jobs) + 1] - 1

    def fits(self, env_index: int, job: Job) -> bool:
        return self.busy + self._sizes[job.job_class] <= self._servers

    def delay_cost(self, env_index: int, job: Job) -> float:
        return self._costs_per_work[job.job_class] * self._delay

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        next_arrival = time + job.interarrival
        if not joins and next_arrival < self._next_end:
            return
        jobs, counts, factors = self._jobs, self.counts, self._factors
        virtual, since = self._virtual, self._since
        if joins:
            virtual, since = virtual + (time - since) / factors[len(jobs)], time
            heappush(jobs, (virtual + job.duration * EARLY, job.job_class))
            self.busy += self._sizes[job.job_class]
            if counts is not None:
                counts[job.job_class] = counts.item(job.job_class) + 1
        while jobs and (end := since + (jobs[0][0] - virtual) * factors[len(jobs)]) <= next_arrival:
            (virtual, ended), since = heappop(jobs), end
            self.busy -= self._sizes[ended]
            if counts is not None:
                counts[ended] = counts.item(ended) - 1
        self._virtual, self._since, self._next_end = virtual, since, end if jobs else math.inf
        self._delay = factors[len(jobs) + 1] - 1


#: The columns of a farm's clocks, which are those of the scalar form.
_VIRTUAL, _SINCE, _NEXT_END = range(3)


@compiled_methods("fits", "delay_cost", "advance")
class _BatchedSharing(NamedTuple):
    #: For each farm, a calendar of its jobs' virtual ends, and their classes if those are counted.
    ends: Floats
    classes: Tags
    jobs: Ints
    busy: Ints
    counts: Ints | None
    clocks: Floats
    servers: int
    sizes: Ints
    factors: Floats
    costs_per_work: Floats

    @classmethod
    def empty(cls, num_envs: int, rules: _Rules, counts_classes: bool) -> "_BatchedSharing":
        ends, clocks = np.zeros((num_envs, len(rules.factors) - 2)), np.zeros((num_envs, 3))
        jobs, busy = np.zeros((2, num_envs), dtype=np.int64)
        if not counts_classes:
            return cls(ends, None, jobs, busy, None, clocks, *rules)
        counts = np.zeros((num_envs, len(rules.sizes)), dtype=np.int64)
        return cls(ends, np.zeros(ends.shape, np.int8), jobs, busy, counts, clocks, *rules)

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        self.clocks[env_index], self.jobs[env_index] = 0, len(durations)
        self.busy[env_index] = self.sizes[classes].sum()
        order = arranged(durations, self.ends.shape[1])
        self.ends[env_index, : len(order)] = durations[order] * EARLY
        if self.classes is not None and self.counts is not None:
            self.classes[env_index, : len(order)] = classes[order]
            self.counts[env_index] = np.bincount(classes, minlength=len(self.sizes))

    def fits(self, env_index: int, job: Job) -> bool:
        return bool(self.busy[env_index] + self.sizes[job.job_class] <= self.servers)

    def delay_cost(self, env_index: int, job: Job) -> float:
        delay = self.factors[self.jobs[env_index] + 1] - 1
        return float(self.costs_per_work[job.job_class] * delay)

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        next_arrival = time + job.interarrival
        if not (joins | (self.clocks[env_index, _NEXT_END] <= next_arrival)):
            return
        jobs, busy = self.jobs[env_index], self.busy[env_index]
        virtual, since = self.clocks[env_index, _VIRTUAL], self.clocks[env_index, _SINCE]
        if joins:
            virtual, since = virtual + (time - since) / self.factors[jobs], time
            virtual_end = virtual + job.duration * EARLY
            push(self.ends, self.classes, env_index, jobs, virtual_end, job.job_class)
            _count(self.counts, env_index, job.job_class, 1)
            jobs, busy = jobs + 1, busy + self.sizes[job.job_class]
        end = np.inf
        while jobs > 0:
            slot = soonest(self.ends, jobs)
            end = since + (self.ends[env_index, slot] - virtual) * self.factors[jobs]
            if end > next_arrival:
                break
            virtual, since, end = self.ends[env_index, slot], end, np.inf
            ended = _class_in(self.classes, env_index, slot)
            pop(self.ends, self.classes, env_index, jobs)
            _count(self.counts, env_index, ended, -1)
            jobs, busy = jobs - 1, busy - self.sizes[ended]
        self.jobs[env_index], self.busy[env_index] = jobs, busy
        self.clocks[env_index, _VIRTUAL], self.clocks[env_index, _SINCE] = virtual, since
        self.clocks[env_index, _NEXT_END] = end

    def rewind(self, time: float) -> None:
        self.ends[:] -= self.clocks[:, _VIRTUAL, None]
        self.clocks[:, _VIRTUAL] = 0
        self.clocks[:, _SINCE:] -= time


# numba drops a test for None only where the value is a function's argument.
@inlined
def _count(counts: Ints | None, env_index: int, job_class: int, change: int) -> None:
    if counts is not None:
        counts[env_index, np.uint64(job_class)] += change


@inlined
def _class_in(classes: Tags, env_index: int, slot: np.uint64) -> int:
    return 0 if classes is None else int(classes[env_index, slot])
