"""Demand that is flat between a few valuations, each of which many jobs share.

Steps lie at random along log p, and each flat stretch has its own chance of a sale. Summing over
all the ways to cut the prices into stretches gives the posterior exactly.
"""

from functools import cached_property

import numpy as np
from scipy.special import betaln, gammaln

from farmenv._model.demand_curve.base import Answers
from farmenv._plumbing.checks import Floats

#: Time and memory grow as the square of the number of prices.
MOST_PRICES = 1000
_STEPS_PER_UNIT = 0.7
#: A stretch's chance has this beta distribution, but the first may be exactly 1 and the last
#: exactly 0.
_YES, _NO, _EXACT = 0.5, 1.5, 0.7


def _log_sum(values: Floats) -> float:
    largest = values.max()
    return float(largest + np.log(np.exp(values - largest).sum()))


class Tiers:
    def __init__(self, answers: Answers) -> None:
        self._yes, self._no = (np.append(0, np.cumsum(n)) for n in (answers.yes, answers.no))
        self._weigh_stretches(answers.x)
        self._sum_over_cuts()
        self.evidence = float(self._after[0] - _STEPS_PER_UNIT * (answers.x[-1] - answers.x[0]))

    def _weigh_stretches(self, x: Floats) -> None:
        """Entry [a, b] is for the stretch of the prices from a up to, and not including, b."""
        count = len(x)
        first, end = np.triu_indices(count + 1, 1)
        yes, no = self._yes[end] - self._yes[first], self._no[end] - self._no[first]
        any_chance = gammaln(yes + _YES) + gammaln(no + _NO) - gammaln(yes + no + _YES + _NO)
        any_chance -= betaln(_YES, _NO)
        is_all, is_none = (first == 0) & (no == 0), (end == count) & (yes == 0)
        likelihood = any_chance + np.log(1 - _EXACT) * ((first == 0) | (end == count))
        exact = np.flatnonzero(is_all | is_none)
        likelihood[exact] = np.logaddexp(likelihood[exact], np.log(_EXACT))
        log_step = np.append(0, np.log(_STEPS_PER_UNIT * np.diff(x) + 1e-300))

        self._weights = np.full((count + 1, count + 1), -np.inf)
        self._weights[first, end] = likelihood + log_step[first]
        #: The chance that a stretch is of the exact kind, and its mean chance of a sale.
        self._exact, self._means = np.zeros((2, count + 1, count + 1))
        self._exact[first[exact], end[exact]] = share = _EXACT * np.exp(-likelihood[exact])
        means = (yes + _YES) / (yes + no + _YES + _NO)
        means[exact] += share * ((yes[exact] > 0) - means[exact])
        self._means[first, end] = means

    def _sum_over_cuts(self) -> None:
        """For each price, the log weight of all ways to cut the prices from there on."""
        count = len(self._weights) - 1
        self._after = np.zeros(count + 1)
        for start in reversed(range(count)):
            self._after[start] = _log_sum(
                self._weights[start, start + 1 :] + self._after[start + 1 :]
            )

    @cached_property
    def _next_end(self) -> Floats:
        """The chance that a stretch which starts at a ends at b."""
        return np.asarray(np.exp(self._weights + self._after - self._after[:, None]))

    @cached_property
    def chance(self) -> Floats:
        starts = np.eye(1, len(self._after))[0]
        for start, row in enumerate(self._next_end):
            starts = starts + starts[start] * row
        parts = starts[:, None] * self._next_end * self._means
        # A stretch adds to the mean from its start on, and stops at its end.
        return np.asarray(np.clip(np.cumsum(parts.sum(axis=1) - parts.sum(axis=0))[:-1], 0, 1))

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        curves = np.empty((count, len(self._after) - 1))
        for curve in curves:
            start = 0
            while start < len(curve):
                odds = np.cumsum(self._next_end[start])
                end = int(np.searchsorted(odds, (1 - rng.random()) * odds[-1]))
                yes, no = self._yes[end] - self._yes[start], self._no[end] - self._no[start]
                is_exact = rng.random() < self._exact[start, end]
                curve[start:end] = yes > 0 if is_exact else rng.beta(yes + _YES, no + _NO)
                start = end
        return curves
