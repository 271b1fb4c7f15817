"""Exponential moving averages of the interarrival times, over about the last 2, 8 and 32."""

from typing import Any

import numpy as np

from farmenv._compile import compiled_for_observations, inlined
from farmenv._disciplines import State
from farmenv._observations.base import UNBOUNDED, UNTIL_NEXT, FarmDimensions, History, Rows
from farmenv._plumbing.checks import Floats, Ints

_WINDOWS = (2.0, 8.0, 32.0)


@inlined
def _take_in(averages: Floats, number: int, i: int, interarrival: float) -> None:
    averages[number, i] += (interarrival - averages[number, i]) / _WINDOWS[number]


@compiled_for_observations
def _update(averages: Floats, latest: Floats) -> None:
    for number in range(len(_WINDOWS)):
        for i in range(averages.shape[1]):
            _take_in(averages, number, i, latest[UNTIL_NEXT, i])


@compiled_for_observations
def _update_one(averages: Floats, interarrival: float) -> None:
    for number in range(len(_WINDOWS)):
        _take_in(averages, number, 0, interarrival)


@inlined
def _squeezed(average: Any, mean_interarrival: float) -> Any:
    """Near 0 in a rush, one half at the mean rate, and near 1 in a lull."""
    return average / (average + mean_interarrival)


@inlined
def _write(averages: Floats, mean_interarrival: float, rows: Rows, first: int) -> None:
    for i in range(len(rows)):
        for number in range(len(_WINDOWS)):
            rows[i, first + number] = _squeezed(averages[number, i], mean_interarrival)


@compiled_for_observations
def _write_one(averages: Floats, mean_interarrival: float, row: Rows, first: int) -> None:
    _write(averages, mean_interarrival, row[None, :], first)


_write_all = compiled_for_observations(_write)


class RecentInterarrivals(History):
    def __init__(self, dimensions: FarmDimensions) -> None:
        super().__init__(dimensions)
        self.highest, self.feature_count = [UNBOUNDED] * len(_WINDOWS), len(_WINDOWS)
        self._mean_interarrival = 1 / dimensions.process.mean_rate
        self.kept = np.zeros((len(_WINDOWS), dimensions.num_envs))

    def restart(self, env_index: int, running: Floats) -> None:
        self.kept[:, env_index] = self._mean_interarrival

    def advance(self) -> None:
        _update(self.kept, self.latest)

    def advance_one(self, time: float, interarrival: float, duration: float) -> None:
        _update_one(self.kept, interarrival)

    def plain(self, state: State) -> Any:
        return state.history.T

    def features(self, state: State, rows: Rows, first: int) -> None:
        _write_all(state.history, self._mean_interarrival, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_one(state.history, self._mean_interarrival, row, first)

    def level(self, state: State) -> Ints:
        middle_window: Floats = _squeezed(state.history[1], self._mean_interarrival)
        return np.searchsorted([1 / 3, 1 / 2, 2 / 3], middle_window + 1e-9)
