"""How long each running job has run, oldest first, with 0 for each free server."""

from typing import Any

import numpy as np

from farmenv._compile import compiled_for_observations, inlined
from farmenv._disciplines import State
from farmenv._observations.base import (
    UNBOUNDED,
    FarmDimensions,
    History,
    Rows,
)
from farmenv._observations.present_jobs import FullSpeedJobs, SlowedJobs
from farmenv._plumbing.checks import Floats, Ints, at_most

#: In mean durations.
_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 2.5, 8])
_SLOPES = 1 / np.diff(_KNOTS)
_OLDEST_SHOWN = 3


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


_write_all = compiled_for_observations(_write)


class Ages(History):
    """It keeps an age for each job that can be present, which is below 0 if none is running."""

    def __init__(self, dimensions: FarmDimensions) -> None:
        super().__init__(dimensions)
        self._servers = servers = at_most("servers", dimensions.servers, 1000, "observing ages")
        self.highest = [UNBOUNDED] * servers
        self.feature_count = len(_KNOTS) + min(_OLDEST_SHOWN, servers)
        self._rate = dimensions.service_rate
        self.kept = np.zeros((dimensions.discipline.capacity, dimensions.num_envs))
        kind = SlowedJobs if dimensions.discipline.largest_slowdown > 1 else FullSpeedJobs
        self._jobs = kind(dimensions.discipline, self.kept, self.latest)
        self._sums = np.zeros((self.feature_count + 1, 1))

    def restart(self, env_index: int, running: Floats) -> None:
        self.kept[:, env_index] = -1
        self._jobs.restart(env_index, running)

    def advance(self) -> None:
        self._jobs.advance()

    def advance_one(self, time: float, interarrival: float, duration: float) -> None:
        self._jobs.advance_one(time, interarrival, duration)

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
