"""The states that a simulated policy met, and the `Score` that they make with its revenue."""

import numpy as np

from farmenv._model.layout import Layout
from farmenv._plumbing.checks import frozen
from farmenv.baselines._scoring.control_variates import MeanEstimate
from farmenv.baselines._scoring.evaluate import Score
from farmenv.baselines._scoring.recording import Steps


class VisitCounts:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._visits, self._price_sums = np.zeros((2, layout.levels * layout.fits.size))
        self._found = np.zeros(layout.space.capacity + 1)
        self._blocked = 0

    def add(self, steps: Steps) -> None:
        entries = self._layout.entry(steps.found).ravel()
        np.add.at(self._visits, entries, 1.0)
        np.add.at(self._price_sums, entries, steps.price.ravel())
        np.add.at(self._found, steps.busy.ravel(), 1.0)
        self._blocked += int(np.count_nonzero(steps.blocked))

    def score(self, rate: MeanEstimate, ratio: float | None, gap_closed: float | None) -> Score:
        arrivals = self._found.sum()
        return Score(
            revenue_rate=rate.mean,
            ratio=ratio,
            gap_closed=gap_closed,
            blocking=float(self._blocked / arrivals),
            occupancy=frozen(self._found / arrivals),
            prices=frozen(self._layout.unpadded(self._price_sums / np.maximum(self._visits, 1))),
            interval=(rate.mean - rate.margin, rate.mean + rate.margin),
        )
