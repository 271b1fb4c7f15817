"""Exponential moving averages of the gaps, over about the last 2, 8 and 32."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints
from farmenv._signals.base import Arrivals, Signal, Watched

_WINDOWS = np.array([2.0, 8.0, 32.0])


class RecentGaps(Signal):
    width = len(_WINDOWS)

    def __init__(self, watched: Watched) -> None:
        self._mean_gap = 1 / watched.process.mean_rate
        self._averages = np.zeros((watched.farms, self.width))

    def restart(self, lane: int, process_state: Any, running: Floats) -> None:
        self._averages[lane] = self._mean_gap

    def advance(self, arrivals: Arrivals) -> None:
        averages = self._averages[arrivals.lanes]
        self._averages[arrivals.lanes] = averages + (arrivals.gap[:, None] - averages) / _WINDOWS

    def context(self) -> Floats:
        return self._averages.copy()

    def features(self, busy: Ints, context: Floats) -> Floats:
        """Near 0 in a rush, one half at the mean rate, and near 1 in a lull."""
        return context / (context + self._mean_gap)

    def level(self, busy: Ints, context: Floats) -> Ints:
        middle_window = self.features(busy, context)[:, 1]
        return np.searchsorted([1 / 3, 1 / 2, 2 / 3], middle_window + 1e-9)
