"""The states that a simulated policy met, and the `Score` that they make with its revenue."""

import numpy as np

from farmenv._envs.stand_in import Quotes
from farmenv._plumbing.checks import frozen
from farmenv.baselines._scoring.control_variates import Estimate
from farmenv.baselines._scoring.evaluate import Score


class Tally:
    def __init__(self, shape: tuple[int, ...]) -> None:
        """`shape` is that of a table of prices, with or without a row for each regime."""
        self._shape = (*shape[:-1], shape[-1] + 1)
        self._visits, self._price_sums = np.zeros((2, int(np.prod(self._shape))))
        self._blocked = 0

    def add(self, quotes: Quotes) -> None:
        state = (quotes.process_state, quotes.busy)[-len(self._shape) :]
        places, size = np.ravel_multi_index(state, self._shape).ravel(), len(self._visits)
        self._visits += np.bincount(places, minlength=size)
        self._price_sums += np.bincount(places, quotes.price.ravel(), size)
        self._blocked += int(np.count_nonzero(quotes.blocked))

    def score(self, rate: Estimate, ratio: float | None, gap_closed: float | None) -> Score:
        arrivals = self._visits.sum()
        mean_prices = (self._price_sums / np.maximum(self._visits, 1)).reshape(self._shape)
        return Score(
            revenue_rate=rate.mean,
            ratio=ratio,
            gap_closed=gap_closed,
            blocking=float(self._blocked / arrivals),
            occupancy=frozen(self._visits.reshape(-1, self._shape[-1]).sum(axis=0) / arrivals),
            prices=frozen(mean_prices[..., :-1]),
            interval=(rate.mean - rate.margin, rate.mean + rate.margin),
        )
