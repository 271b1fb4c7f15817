"""How long each running job has run, oldest first, with 0 for each free server."""

from heapq import heapreplace
from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints, at_most
from farmenv._plumbing.compile import compiled_without_nan
from farmenv._plumbing.ties import end_time
from farmenv._signals.base import (
    DURATION,
    GAP,
    TIME,
    UNBOUNDED,
    Memory,
    Rows,
    Situation,
    Watched,
    tell,
)

#: In mean durations.
_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 2.5, 8])
_SLOPES = 1 / np.diff(_KNOTS)
_OLDEST_SHOWN = 3
#: A slot for one job holds its start and its end.
_START, _END = range(2)


def _start_after_waiting(free_at: Floats, lane: int, time: float, duration: float) -> float:
    """The job takes the server that is free first, and `free_at` notes until when."""
    server = 0
    for other in range(len(free_at)):
        server = other if free_at[other, lane] < free_at[server, lane] else server
    start = max(time, free_at[server, lane])
    free_at[server, lane] = end_time(start, duration)
    return float(start)


@compiled_without_nan
def _update(ages: Floats, slots: Floats, free_at: Floats | None, latest: Floats) -> None:
    time, gap = latest[TIME], latest[GAP]
    for lane in range(len(time)):
        start, duration = time[lane], latest[DURATION, lane]
        if duration >= 0:
            free = 0
            for slot in range(len(ages)):
                free = slot if slots[_END, slot, lane] <= start else free
            if free_at is not None:
                start = _start_after_waiting(free_at, lane, start, duration)
            slots[_START, free, lane], slots[_END, free, lane] = start, end_time(start, duration)
    for slot in range(len(ages)):
        starts, ends, age = slots[_START, slot], slots[_END, slot], ages[slot]
        for lane in range(len(time)):
            now = time[lane] + gap[lane]
            since = now - starts[lane]
            age[lane] = since if ends[lane] > now else -1.0


@compiled_without_nan
def _update_one(
    ages: Floats,
    slots: Floats,
    free_at: Floats | None,
    latest: Floats,
    time: float,
    gap: float,
    duration: float,
) -> None:
    tell(latest, 0, time, gap, duration)
    _update(ages, slots, free_at, latest)


@compiled_without_nan
def _write(ages: Floats, rate: float, servers: int, sums: Floats, rows: Rows, first: int) -> None:
    """The share of servers whose job's age is near each knot, then the oldest ages.

    `sums` is room to work in: a row for each of those, and one more. The lane is the innermost
    loop and nothing branches, so the processor takes several lanes at once.
    """
    knots, lanes, age = len(_KNOTS), len(rows), sums[-1]
    for row in range(len(sums)):
        for lane in range(lanes):
            sums[row, lane] = 0.0
    for slot in range(len(ages)):
        for lane in range(lanes):
            age[lane] = ages[slot, lane] * rate
            sums[0, lane] += age[lane] >= 0
        # Row k counts the jobs that are past knot k, and a part of each that is on its way there.
        for knot in range(1, knots):
            past, before, slope = sums[knot], _KNOTS[knot - 1], _SLOPES[knot - 1]
            for lane in range(lanes):
                past[lane] += min(max((age[lane] - before) * slope, 0.0), 1.0)
        for rank in range(knots, len(sums) - 1):
            oldest = sums[rank]
            for lane in range(lanes):
                held, other = oldest[lane], age[lane]
                oldest[lane], age[lane] = max(held, other), min(held, other)
    share = 1 / servers
    for knot in range(knots):
        reached, passed, has_next = sums[knot], sums[knot + 1], knot < knots - 1
        for lane in range(lanes):
            reached[lane] = (reached[lane] - passed[lane] * has_next) * share
    for rank in range(knots, len(sums) - 1):
        for lane in range(lanes):
            sums[rank, lane] = min(sums[rank, lane] / 2, 1.0)
    for lane in range(lanes):
        for feature in range(len(sums) - 1):
            rows[lane, np.uint64(first + feature)] = sums[feature, lane]


@compiled_without_nan
def _write_one(
    ages: Floats, rate: float, servers: int, sums: Floats, row: Rows, first: int
) -> None:
    _write(ages, rate, servers, sums, row[None, :], first)


class Ages(Memory):
    """It keeps an age for each job that can be present, which is below 0 if none is running."""

    def __init__(self, watched: Watched) -> None:
        super().__init__(watched)
        self._servers = servers = at_most("servers", watched.servers, 1000, "observing ages")
        self.highest = [UNBOUNDED] * servers
        self.feature_count = len(_KNOTS) + min(_OLDEST_SHOWN, servers)
        self._rate = watched.service_rate
        self.kept = np.zeros((servers + watched.queue, watched.farms))
        self._slots = np.zeros((2, *self.kept.shape))
        self._free_at = np.zeros((servers, watched.farms)) if watched.queue else None
        self._sums = np.zeros((self.feature_count + 1, 1))

    def restart(self, lane: int, running: Floats) -> None:
        self._slots[..., lane], self.kept[:, lane] = 0, -1
        free_at = [0.0] * self._servers
        for slot, duration in enumerate(running.tolist()):
            start = free_at[0]
            heapreplace(free_at, end_time(start, duration))
            self._slots[:, slot, lane] = start, end_time(start, duration)
            self.kept[slot, lane] = 0.0 - start
        if self._free_at is not None:
            self._free_at[:, lane] = free_at

    def advance(self) -> None:
        _update(self.kept, self._slots, self._free_at, self.latest)

    def advance_one(self, time: float, gap: float, duration: float) -> None:
        _update_one(self.kept, self._slots, self._free_at, self.latest, time, gap, duration)

    def plain(self, seen: Situation) -> Any:
        return np.sort(np.maximum(seen.memory.T, 0.0))[:, : -self._servers - 1 : -1]

    def features(self, seen: Situation, rows: Rows, first: int) -> None:
        sums = np.empty(
            (len(self._sums), len(rows) + 8)
        )  # Rows of a round length clash in the cache.
        _write(seen.memory, self._rate, self._servers, sums, rows, first)

    def features_of_one(self, seen: Situation, row: Rows, first: int) -> None:
        _write_one(seen.memory, self._rate, self._servers, self._sums, row, first)

    def level(self, seen: Situation) -> Ints:
        running = np.maximum((seen.memory >= 0).sum(axis=0), 1)
        mean_age = self.plain(seen).sum(axis=1) / running * self._rate
        return np.asarray(np.searchsorted([0.4, 0.6, 1.5], mean_age))
