"""Exponential moving averages of the gaps, over about the last 2, 8 and 32."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled
from farmenv._signals.base import GAP, UNBOUNDED, Memory, Rows, Situation, Watched

_WINDOWS = (2.0, 8.0, 32.0)


@compiled
def _update(averages: Floats, latest: Floats) -> None:
    for lane in range(len(averages)):
        gap = latest[GAP, lane]
        if gap >= 0:
            for number in range(len(_WINDOWS)):
                averages[lane, number] += (gap - averages[lane, number]) / _WINDOWS[number]


def _squeezed(average: Any, mean_gap: float) -> Any:
    """Near 0 in a rush, one half at the mean rate, and near 1 in a lull."""
    return average / (average + mean_gap)


@compiled
def _write(averages: Floats, mean_gap: float, rows: Rows, first: int) -> None:
    for lane in range(len(rows)):
        for number in range(len(_WINDOWS)):
            rows[lane, first + number] = _squeezed(averages[lane, number], mean_gap)


class RecentGaps(Memory):
    def __init__(self, watched: Watched) -> None:
        self.highest, self.feature_count = [UNBOUNDED] * len(_WINDOWS), len(_WINDOWS)
        self._mean_gap = 1 / watched.process.mean_rate
        self.kept = np.zeros((watched.farms, len(_WINDOWS)))

    def restart(self, lane: int, running: Floats) -> None:
        self.kept[lane] = self._mean_gap

    def advance(self, latest: Floats) -> None:
        _update(self.kept, latest)

    def plain(self, seen: Situation) -> Any:
        return seen.memory

    def features(self, seen: Situation, rows: Rows, first: int) -> None:
        _write(seen.memory, self._mean_gap, rows, first)

    def level(self, seen: Situation) -> Ints:
        middle_window: Floats = _squeezed(seen.memory[:, 1], self._mean_gap)
        return np.searchsorted([1 / 3, 1 / 2, 2 / 3], middle_window + 1e-9)
