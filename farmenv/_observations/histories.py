"""The parts of an observation that sum up the past: job ages, and recent interarrival times."""

from abc import abstractmethod
from typing import Any

import numpy as np

from farmenv._compile import compiled_for_observations, inlined
from farmenv._farm.farm import Farm, State
from farmenv._observations.components import ObservationComponent, Rows
from farmenv._plumbing.checks import Floats, Ints, at_most

#: The upper limit of a column that has none.
_UNBOUNDED = float(np.finfo(np.float32).max)


class History(ObservationComponent):
    """It follows the farms in an array that has a column for each: the `history` of a `State`."""

    levels = 4

    @abstractmethod
    def at_start(self, jobs: int) -> Floats:
        """One column, for an episode that begins with so many jobs just joined."""

    @abstractmethod
    def advance(self, kept: Floats, interarrivals: Any, times: Any) -> None:
        """Follow the farms to their next arrivals, which come at these `times`."""

    @abstractmethod
    def advance_one(self, kept: Floats, interarrivals: Any, times: Any) -> None:
        """The same for one farm, with plain numbers."""

    def starts_in(self, kept: Floats) -> Floats | None:
        """The array in which the servers must keep the time at which each job began, if any."""
        return None


#: In mean durations.
_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 2.5, 8])
_SLOPES = 1 / np.diff(_KNOTS)
_OLDEST_SHOWN = 3


@inlined
def _write_ages(
    kept: Floats, rate: float, servers: int, sums: Floats, rows: Rows, first: int
) -> None:
    """The share of servers whose job's age is near each knot, then the oldest ages.

    `sums` is room to work in: a row for each of those, and one more. The farm is the innermost
    loop and nothing branches, so the processor takes several farms at once.
    """
    knots, num_envs, age = len(_KNOTS), len(rows), sums[-1]
    for row in range(len(sums)):
        for i in range(num_envs):
            sums[row, i] = 0.0
    for slot in range(servers):
        for i in range(num_envs):
            age[i] = (kept[servers, i] - kept[slot, i]) * rate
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
def _write_ages_one(
    kept: Floats, rate: float, servers: int, sums: Floats, row: Rows, first: int
) -> None:
    _write_ages(kept, rate, servers, sums, row[None, :], first)


_write_ages_all = compiled_for_observations(_write_ages)


class Ages(History):
    """How long each running job has run, oldest first. A free server shows 0.

    It keeps the start of each server's job, which the servers write, and last the present time.
    """

    def __init__(self, farm: Farm) -> None:
        self._servers = servers = at_most("servers", farm.servers, 1000, "observing ages")
        self.highest = [_UNBOUNDED] * servers
        self.feature_count = len(_KNOTS) + min(_OLDEST_SHOWN, servers)
        self._rate = 1 / farm.mean_duration
        self._sums = np.zeros((self.feature_count + 1, 1))

    def at_start(self, jobs: int) -> Floats:
        return np.append(np.where(np.arange(self._servers) < jobs, 0.0, np.inf), 0.0)

    def starts_in(self, kept: Floats) -> Floats:
        return kept

    def advance(self, kept: Floats, interarrivals: Any, times: Any) -> None:
        kept[-1] = times

    def advance_one(self, kept: Floats, interarrivals: Any, times: Any) -> None:
        kept[-1, 0] = times

    def plain(self, state: State) -> Any:
        ages = state.history[-1] - state.history[:-1]
        return np.sort(np.maximum(ages.T, 0.0))[:, ::-1]

    def features(self, state: State, rows: Rows, first: int) -> None:
        # Rows of a round length clash in the cache.
        sums = np.empty((len(self._sums), len(rows) + 8))
        _write_ages_all(state.history, self._rate, self._servers, sums, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_ages_one(state.history, self._rate, self._servers, self._sums, row, first)

    def level(self, state: State) -> Ints:
        running = np.maximum(np.isfinite(state.history[:-1]).sum(axis=0), 1)
        mean_age = self.plain(state).sum(axis=1) / running * self._rate
        return np.asarray(np.searchsorted([0.4, 0.6, 1.5], mean_age))


_WINDOWS = (2.0, 8.0, 32.0)


@inlined
def _take_in(averages: Floats, number: int, i: int, interarrival: float) -> None:
    averages[number, i] += (interarrival - averages[number, i]) / _WINDOWS[number]


@compiled_for_observations
def _update(averages: Floats, interarrivals: Floats) -> None:
    for number in range(len(_WINDOWS)):
        for i in range(averages.shape[1]):
            _take_in(averages, number, i, interarrivals[i])


@compiled_for_observations
def _update_one(averages: Floats, interarrival: float) -> None:
    for number in range(len(_WINDOWS)):
        _take_in(averages, number, 0, interarrival)


@inlined
def _squeezed(average: Any, mean_interarrival: float) -> Any:
    """Near 0 in a rush, one half at the mean rate, and near 1 in a lull."""
    return average / (average + mean_interarrival)


@inlined
def _write_averages(averages: Floats, mean_interarrival: float, rows: Rows, first: int) -> None:
    for i in range(len(rows)):
        for number in range(len(_WINDOWS)):
            rows[i, first + number] = _squeezed(averages[number, i], mean_interarrival)


@compiled_for_observations
def _write_averages_one(averages: Floats, mean_interarrival: float, row: Rows, first: int) -> None:
    _write_averages(averages, mean_interarrival, row[None, :], first)


_write_averages_all = compiled_for_observations(_write_averages)


class RecentInterarrivals(History):
    """Exponential moving averages, over about the last 2, 8 and 32."""

    def __init__(self, farm: Farm) -> None:
        self.highest, self.feature_count = [_UNBOUNDED] * len(_WINDOWS), len(_WINDOWS)
        self._mean_interarrival = 1 / farm.arrivals.mean_rate

    def at_start(self, jobs: int) -> Floats:
        return np.full(len(_WINDOWS), self._mean_interarrival)

    def advance(self, kept: Floats, interarrivals: Any, times: Any) -> None:
        _update(kept, interarrivals)

    def advance_one(self, kept: Floats, interarrivals: Any, times: Any) -> None:
        _update_one(kept, interarrivals)

    def plain(self, state: State) -> Any:
        return state.history.T

    def features(self, state: State, rows: Rows, first: int) -> None:
        _write_averages_all(state.history, self._mean_interarrival, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_averages_one(state.history, self._mean_interarrival, row, first)

    def level(self, state: State) -> Ints:
        middle_window: Floats = _squeezed(state.history[1], self._mean_interarrival)
        return np.searchsorted([1 / 3, 1 / 2, 2 / 3], middle_window + 1e-9)
