"""The states that a simulated policy met, and the `Score` that they make with its revenue."""

import numpy as np

from farmenv._model.layout import finest_layout
from farmenv._model.rounding import warn_if_just_above_valuations
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import frozen
from farmenv.baselines._scoring.control_variates import MeanEstimate
from farmenv.baselines._scoring.evaluate import Score, attainable, standing
from farmenv.baselines._scoring.recording import Steps


class VisitCounts:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._layout = scenario, (layout := finest_layout(scenario))
        self._visits, self._price_sums = np.zeros((2, layout.levels * layout.fits.size))
        self._found = np.zeros(layout.space.capacity + 1)
        self._blocked = 0

    def add(self, steps: Steps) -> None:
        entries = self._layout.entry(steps.found).ravel()
        np.add.at(self._visits, entries, 1.0)
        np.add.at(self._price_sums, entries, steps.price.ravel())
        np.add.at(self._found, steps.busy.ravel(), 1.0)
        self._blocked += int(np.count_nonzero(steps.blocked))

    def score(self, rate: MeanEstimate, has_optimum: bool) -> Score:
        ratio = gap_closed = None
        if has_optimum:
            rate = rate._replace(mean=attainable(self._scenario, rate.mean))
            ratio, gap_closed = standing(self._scenario, rate.mean)
        arrivals = self._found.sum()
        prices = self._layout.unpadded(self._price_sums / np.maximum(self._visits, 1))
        # The mean of many equal prices may itself be rounded up.
        warn_if_just_above_valuations(self._scenario, self._layout, prices * (1 - 1e-9))
        return Score(
            revenue_rate=rate.mean,
            ratio=ratio,
            gap_closed=gap_closed,
            blocking=float(self._blocked / arrivals),
            occupancy=frozen(self._found / arrivals),
            prices=frozen(prices),
            interval=(rate.mean - rate.margin, rate.mean + rate.margin),
        )
