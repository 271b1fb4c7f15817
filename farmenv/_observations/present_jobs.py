"""Following each job from its arrival to its end, to keep the array of `Ages` up to date."""

from heapq import heapreplace

import numpy as np

from farmenv._compile import compiled_for_observations, inlined
from farmenv._disciplines.base import EARLY, Discipline
from farmenv._observations.base import ARRIVED_AT, JOINED_FOR, UNTIL_NEXT, tell
from farmenv._plumbing.checks import Floats

#: A slot for one job holds its start and its end.
_START, _END = range(2)


@inlined
def _start_after_waiting(free_at: Floats, i: int, time: float, duration: float) -> float:
    """The job takes the server that is free first, and `free_at` notes until when."""
    server = 0
    for other in range(len(free_at)):
        server = other if free_at[other, i] < free_at[server, i] else server
    start = max(time, free_at[server, i])
    free_at[server, i] = start + duration * EARLY
    return float(start)


@inlined
def _update(ages: Floats, slots: Floats, free_at: Floats | None, latest: Floats) -> None:
    time, interarrival = latest[ARRIVED_AT], latest[UNTIL_NEXT]
    for i in range(len(time)):
        start, duration = time[i], latest[JOINED_FOR, i]
        if duration >= 0:
            free = 0
            for slot in range(len(ages)):
                free = slot if slots[_END, slot, i] <= start else free
            if free_at is not None:
                start = _start_after_waiting(free_at, i, start, duration)
            slots[_START, free, i], slots[_END, free, i] = start, start + duration * EARLY
    for slot in range(len(ages)):
        starts, ends, age = slots[_START, slot], slots[_END, slot], ages[slot]
        for i in range(len(time)):
            now = time[i] + interarrival[i]
            since = now - starts[i]
            age[i] = since if ends[i] > now else -1.0


@compiled_for_observations
def _update_one(
    ages: Floats,
    slots: Floats,
    free_at: Floats | None,
    latest: Floats,
    time: float,
    interarrival: float,
    duration: float,
) -> None:
    tell(latest, 0, time, interarrival, duration)
    _update(ages, slots, free_at, latest)


_update_all = compiled_for_observations(_update)


class FullSpeedJobs:
    """A job's start and end are known when it joins, even if it must wait."""

    def __init__(self, discipline: Discipline, ages: Floats, latest: Floats) -> None:
        self._ages, self._latest, self._servers = ages, latest, int(discipline.servers)
        self._slots = np.zeros((2, *ages.shape))
        may_wait = discipline.capacity > self._servers
        self._free_at = np.zeros((self._servers, ages.shape[1])) if may_wait else None

    def restart(self, env_index: int, running: Floats) -> None:
        self._slots[..., env_index] = 0
        free_at = [0.0] * self._servers
        for slot, duration in enumerate(running.tolist()):
            start = free_at[0]
            heapreplace(free_at, start + duration * EARLY)
            self._slots[:, slot, env_index] = start, start + duration * EARLY
            self._ages[slot, env_index] = 0.0 - start
        if self._free_at is not None:
            self._free_at[:, env_index] = free_at

    def advance(self) -> None:
        _update_all(self._ages, self._slots, self._free_at, self._latest)

    def advance_one(self, time: float, interarrival: float, duration: float) -> None:
        _update_one(
            self._ages, self._slots, self._free_at, self._latest, time, interarrival, duration
        )


@compiled_for_observations
def _share_work(ages: Floats, work: Floats, factors: Floats, latest: Floats) -> None:
    for i in range(ages.shape[1]):
        if latest[JOINED_FOR, i] >= 0:
            free = ages[:, i].argmin()
            ages[free, i], work[free, i] = 0.0, latest[JOINED_FOR, i] * EARLY
        left = latest[UNTIL_NEXT, i]
        while True:  # From one end to the next.
            jobs, least = 0, np.inf
            for slot in range(len(ages)):
                if ages[slot, i] >= 0:
                    jobs, least = jobs + 1, min(least, work[slot, i])
            done = min(least, left / factors[jobs])
            for slot in range(len(ages)):
                work[slot, i] -= done
                if work[slot, i] <= 0:
                    ages[slot, i] = -1.0
            if done < least:
                break
            left = max(left - done * factors[jobs], 0.0)
        for slot in range(len(ages)):
            if ages[slot, i] >= 0:
                ages[slot, i] += latest[UNTIL_NEXT, i]


class SlowedJobs:
    """A job's end depends on later arrivals, so this keeps the work that it has left."""

    def __init__(self, discipline: Discipline, ages: Floats, latest: Floats) -> None:
        self._ages, self._latest, self._work = ages, latest, np.zeros(ages.shape)
        self._factors = discipline.slowdown(np.arange(len(ages) + 1))

    def restart(self, env_index: int, running: Floats) -> None:
        self._ages[: len(running), env_index] = 0
        self._work[: len(running), env_index] = running * EARLY

    def advance(self) -> None:
        _share_work(self._ages, self._work, self._factors, self._latest)

    def advance_one(self, time: float, interarrival: float, duration: float) -> None:
        tell(self._latest, 0, time, interarrival, duration)
        self.advance()
