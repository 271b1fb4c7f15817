"""Exponential moving averages of the gaps, over about the last 2, 8 and 32."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled_in_place
from farmenv._signals.base import GAP, UNBOUNDED, Memory, Rows, Situation, Watched

_WINDOWS = (2.0, 8.0, 32.0)


def _take_in(averages: Floats, number: int, lane: int, gap: float) -> None:
    averages[number, lane] += (gap - averages[number, lane]) / _WINDOWS[number]


@compiled_in_place
def _update(averages: Floats, latest: Floats) -> None:
    for number in range(len(_WINDOWS)):
        for lane in range(averages.shape[1]):
            _take_in(averages, number, lane, latest[GAP, lane])


@compiled_in_place
def _update_one(averages: Floats, gap: float) -> None:
    for number in range(len(_WINDOWS)):
        _take_in(averages, number, 0, gap)


def _squeezed(average: Any, mean_gap: float) -> Any:
    """Near 0 in a rush, one half at the mean rate, and near 1 in a lull."""
    return average / (average + mean_gap)


@compiled_in_place
def _write(averages: Floats, mean_gap: float, rows: Rows, first: int) -> None:
    for lane in range(len(rows)):
        for number in range(len(_WINDOWS)):
            rows[lane, first + number] = _squeezed(averages[number, lane], mean_gap)


@compiled_in_place
def _write_one(averages: Floats, mean_gap: float, row: Rows, first: int) -> None:
    _write(averages, mean_gap, row[None, :], first)


class RecentGaps(Memory):
    def __init__(self, watched: Watched) -> None:
        super().__init__(watched)
        self.highest, self.feature_count = [UNBOUNDED] * len(_WINDOWS), len(_WINDOWS)
        self._mean_gap = 1 / watched.process.mean_rate
        self.kept = np.zeros((len(_WINDOWS), watched.farms))

    def restart(self, lane: int, running: Floats) -> None:
        self.kept[:, lane] = self._mean_gap

    def advance(self) -> None:
        _update(self.kept, self.latest)

    def advance_one(self, time: float, gap: float, duration: float) -> None:
        _update_one(self.kept, gap)

    def plain(self, seen: Situation) -> Any:
        return seen.memory.T

    def features(self, seen: Situation, rows: Rows, first: int) -> None:
        _write(seen.memory, self._mean_gap, rows, first)

    def features_of_one(self, seen: Situation, row: Rows, first: int) -> None:
        _write_one(seen.memory, self._mean_gap, row, first)

    def level(self, seen: Situation) -> Ints:
        middle_window: Floats = _squeezed(seen.memory[1], self._mean_gap)
        return np.searchsorted([1 / 3, 1 / 2, 2 / 3], middle_window + 1e-9)
