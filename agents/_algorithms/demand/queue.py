"""Finding a queue that the observation does not show, and what waiting costs its customers."""

from typing import NamedTuple

import numpy as np
import scipy

from farmenv._plumbing.checks import Floats, Ints
from farmenv.agents._algorithms.demand.learner import DemandLearner
from farmenv.agents._algorithms.demand.timing import interarrival_bins

_MOST_CAPACITY = 2000
#: Interarrival times go into this many bins around their first mean, each of so many finer ones.
_BINS, _MERGED = 40, 2
#: The log likelihood that a queue must add: so much, and so much more for each arrival.
_EVIDENCE, _EVIDENCE_PER_ARRIVAL = 12.0, 2e-5
_MOST_TRIED, _MOST_ANSWERS = 24, 200_000


class ServerEstimate(NamedTuple):
    number: int
    service_rate: float


class QueueEstimator:
    """With n jobs present, no job leaves in a time t with chance exp(−min(n, K)·μ·t)."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._first_bin = capacity, 0
        cells = (capacity + 1) * _BINS * (capacity <= _MOST_CAPACITY)
        #: By jobs present and bin of time: the intervals, their length, and those with a departure.
        self._totals = np.zeros((3, cells))

    def add(self, interarrivals: Floats, present: Ints, left: Ints) -> None:
        if not (self._totals.size and interarrivals.any()):
            return
        if not self._first_bin:
            self._first_bin = int(interarrival_bins(interarrivals.mean())) // _MERGED - _BINS // 2
        bins = interarrival_bins(interarrivals) // _MERGED - self._first_bin
        cells = present * _BINS + np.clip(bins, 0, _BINS - 1)
        for total, weights in zip(self._totals, (None, interarrivals, left < present), strict=True):
            total += np.bincount(cells, weights, len(total))

    def servers(self) -> ServerEstimate | None:
        """None unless some of the jobs present clearly wait."""
        cells = _BINS + np.flatnonzero(self._totals[1, _BINS:] > 0)
        if not self._totals[2, cells].any():
            return None
        low, high = 1, self._capacity
        while True:
            counts = np.unique(np.linspace(low, high, _MOST_TRIED).round().astype(np.int64))
            likelihoods, rates = self._best_rates(np.append(counts, self._capacity), cells)
            best = int(likelihoods[:-1].argmax())
            needed = _EVIDENCE + _EVIDENCE_PER_ARRIVAL * self._totals[0].sum()
            if len(counts) > high - low:
                is_clear = likelihoods[best] > likelihoods[-1] + needed
                return ServerEstimate(int(counts[best]), float(rates[best])) if is_clear else None
            low, high = counts[max(best - 1, 0)], counts[min(best + 1, len(counts) - 1)]

    def _best_rates(self, counts: Ints, cells: Ints) -> tuple[Floats, Floats]:
        """For each number of servers, the largest log likelihood and the μ that has it."""
        intervals, time, eventful = self._totals[:, cells]
        exposure = np.minimum(cells // _BINS, counts[:, None]) * (time / intervals)
        rates = eventful.sum() / (exposure @ intervals)
        for _ in range(8):  # Expectation maximisation, over the departures that an interval hides.
            expected = rates[:, None] * exposure
            rates = (expected / -np.expm1(-expected)) @ eventful / (exposure @ intervals)
        expected = rates[:, None] * exposure
        return np.log(-np.expm1(-expected)) @ eventful - expected @ (intervals - eventful), rates


def charge_per_delay(demand: DemandLearner, delays: Floats | Ints) -> float:
    """The charge at which one demand curve best explains the answers among any number of jobs."""
    prices, accepted, jobs = demand.answers(_MOST_ANSWERS)
    # A curve leaves out totals of 0, so free quotes would count against every charge but 0.
    is_paid = prices > 0
    prices, accepted, jobs = prices[is_paid], accepted[is_paid], jobs[is_paid]
    if demand.curve is None or not (accepted.any() and delays[jobs].any()):
        return 0.0

    def misfit(charge: float) -> float:
        return -demand.curve_of(prices + charge * delays[jobs], accepted, rethink=False).evidence

    charges = np.append(0, prices[accepted].mean() * np.geomspace(0.003, 3, 7))
    best = int(np.argmin(list(map(misfit, charges))))
    bounds = charges[max(best - 1, 0)], charges[min(best + 1, len(charges) - 1)]
    return float(
        scipy.optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": bounds[1] / 300}).x
    )
