"""How long each running job has run, oldest first, with 0 for each free server."""

from heapq import heapreplace
from typing import Any

import numpy as np

from farmenv._compile import compiled_for_observations, inlined
from farmenv._disciplines import State
from farmenv._disciplines.base import EARLY
from farmenv._observations.base import (
    ARRIVED_AT,
    JOINED_FOR,
    UNBOUNDED,
    UNTIL_NEXT,
    FarmDimensions,
    History,
    Rows,
    tell,
)
from farmenv._plumbing.checks import Floats, Ints, at_most

#: In mean durations.
_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 2.5, 8])
_SLOPES = 1 / np.diff(_KNOTS)
_OLDEST_SHOWN = 3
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


@inlined
def _write(ages: Floats, rate: float, servers: int, sums: Floats, rows: Rows, first: int) -> None:
    """The share of servers whose job's age is near each knot, then the oldest ages.

    `sums` is room to work in: a row for each of those, and one more. The farm is the innermost
    loop and nothing branches, so the processor takes several farms at once.
    """
    knots, num_envs, age = len(_KNOTS), len(rows), sums[-1]
    for row in range(len(sums)):
        for i in range(num_envs):
            sums[row, i] = 0.0
    for slot in range(len(ages)):
        for i in range(num_envs):
            age[i] = ages[slot, i] * rate
            sums[0, i] += age[i] >= 0
        # Row k counts the jobs that are past knot k, and a part of each that is on its way there.
        for knot in range(1, knots):
            past, before, slope = sums[knot], _KNOTS[knot - 1], _SLOPES[knot - 1]
            for i in range(num_envs):
                past[i] += min(max((age[i] - before) * slope, 0.0), 1.0)
        for rank in range(knots, len(sums) - 1):
            oldest = sums[rank]
            for i in range(num_envs):
                held, other = oldest[i], age[i]
                oldest[i], age[i] = max(held, other), min(held, other)
    share = 1 / servers
    for knot in range(knots):
        reached, passed, has_next = sums[knot], sums[knot + 1], knot < knots - 1
        for i in range(num_envs):
            reached[i] = (reached[i] - passed[i] * has_next) * share
    for rank in range(knots, len(sums) - 1):
        for i in range(num_envs):
            sums[rank, i] = min(sums[rank, i] / 2, 1.0)
    for i in range(num_envs):
        for feature in range(len(sums) - 1):
            rows[i, np.uint64(first + feature)] = sums[feature, i]


@compiled_for_observations
def _write_one(
    ages: Floats, rate: float, servers: int, sums: Floats, row: Rows, first: int
) -> None:
    _write(ages, rate, servers, sums, row[None, :], first)


_update_all = compiled_for_observations(_update)

_write_all = compiled_for_observations(_write)


class Ages(History):
    """It keeps an age for each job that can be present, which is below 0 if none is running."""

    def __init__(self, dimensions: FarmDimensions) -> None:
        super().__init__(dimensions)
        self._servers = servers = at_most("servers", dimensions.servers, 1000, "observing ages")
        self.highest = [UNBOUNDED] * servers
        self.feature_count = len(_KNOTS) + min(_OLDEST_SHOWN, servers)
        self._rate = dimensions.service_rate
        self.kept = np.zeros((dimensions.capacity, dimensions.num_envs))
        self._slots = np.zeros((2, *self.kept.shape))
        may_wait = dimensions.capacity > servers
        self._free_at = np.zeros((servers, dimensions.num_envs)) if may_wait else None
        self._sums = np.zeros((self.feature_count + 1, 1))

    def restart(self, env_index: int, running: Floats) -> None:
        self._slots[..., env_index], self.kept[:, env_index] = 0, -1
        free_at = [0.0] * self._servers
        for slot, duration in enumerate(running.tolist()):
            start = free_at[0]
            heapreplace(free_at, start + duration * EARLY)
            self._slots[:, slot, env_index] = start, start + duration * EARLY
            self.kept[slot, env_index] = 0.0 - start
        if self._free_at is not None:
            self._free_at[:, env_index] = free_at

    def advance(self) -> None:
        _update_all(self.kept, self._slots, self._free_at, self.latest)

    def advance_one(self, time: float, interarrival: float, duration: float) -> None:
        _update_one(
            self.kept, self._slots, self._free_at, self.latest, time, interarrival, duration
        )

    def plain(self, state: State) -> Any:
        return np.sort(np.maximum(state.history.T, 0.0))[:, : -self._servers - 1 : -1]

    def features(self, state: State, rows: Rows, first: int) -> None:
        # Rows of a round length clash in the cache.
        sums = np.empty((len(self._sums), len(rows) + 8))
        _write_all(state.history, self._rate, self._servers, sums, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_one(state.history, self._rate, self._servers, self._sums, row, first)

    def level(self, state: State) -> Ints:
        running = np.maximum((state.history >= 0).sum(axis=0), 1)
        mean_age = self.plain(state).sum(axis=1) / running * self._rate
        return np.asarray(np.searchsorted([0.4, 0.6, 1.5], mean_age))
