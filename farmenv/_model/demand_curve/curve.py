"""The demand curve as a mean over three kinds, each counting by its evidence."""

import numpy as np
import scipy
from scipy.special import softmax

from farmenv._distributions import Discrete
from farmenv._model.demand_curve.base import Answers, Posterior
from farmenv._model.demand_curve.segments import Segments
from farmenv._model.demand_curve.smooth import Smooth
from farmenv._model.demand_curve.tiers import MOST_PRICES, Tiers
from farmenv._plumbing.checks import Floats

_NEGLIGIBLE = 1e-3


class DemandCurve:
    """The posterior of the chance of a sale at each of `prices`, which increase.

    `quotes[i]` jobs were offered `prices[i]`, and `sales[i]` of them accepted. Prices with no quote
    are where the curve is wanted too. The work starts from an `earlier` curve of the same jobs, if
    there is one, and without `rethink` it keeps that curve's forms.
    """

    def __init__(
        self,
        prices: Floats,
        quotes: Floats,
        sales: Floats,
        earlier: "DemandCurve | None" = None,
        rethink: bool = True,
    ) -> None:
        self.prices, self._answers = prices, Answers(prices, quotes, sales)
        smooth, segments = (earlier._smooth, earlier._segments) if earlier else (None, None)
        self._smooth: Smooth = Smooth(self._answers, smooth, rethink)
        self._segments: Segments = Segments(self._answers, segments, rethink)
        kinds: list[Posterior] = [self._smooth]
        # Tiers take the longest, so once ruled out they are left out until the next rethink.
        self._may_be_tiers: bool = rethink or not earlier or earlier._may_be_tiers
        if self._answers.show_shape:
            kinds.append(self._segments)
            if self._may_be_tiers and len(prices) <= MOST_PRICES:
                kinds.append(Tiers(self._answers))
        evidences = np.array([kind.evidence for kind in kinds])
        self.evidence, weights = float(evidences.max()), softmax(evidences)
        self._may_be_tiers = len(kinds) > 2 and weights[2] > _NEGLIGIBLE**2
        self._kinds = [kind for kind, w in zip(kinds, weights, strict=True) if w > _NEGLIGIBLE]
        self._weights = softmax([kind.evidence for kind in self._kinds])

    def survival(self, rng: np.random.Generator | None = None) -> Floats:
        """The best estimate, or with `rng` a draw from the posterior."""
        if rng is not None:
            return np.asarray(self.draws(rng, 1)[0])
        return self._falling(self._weights @ np.array([kind.chance for kind in self._kinds]))

    def distribution(self) -> Discrete:
        return with_survival(self.prices, self.survival())

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Curves from the posterior, a row for each."""
        counts = zip(self._kinds, rng.multinomial(count, self._weights), strict=True)
        return np.array([self._falling(c) for kind, n in counts if n for c in kind.draws(rng, n)])

    def upper_bound(self, errors: float) -> Floats:
        """What the chances could be if all that is known of the curve is that it falls.

        That is the least of Wilson's bounds from the answers just below each price.
        """
        answers = self._answers
        quotes, sales = (np.append(0, np.cumsum(n)) for n in (answers.quotes, answers.yes))
        ends = np.arange(1, len(quotes))
        starts = np.maximum(ends - 2 ** np.arange(9)[:, None], 0)
        asked, sold = quotes[ends] - quotes[starts], sales[ends] - sales[starts]
        spread = np.sqrt(sold * (1 - sold / np.maximum(asked, 1)) + errors**2 / 4)
        bounds = (sold + errors**2 / 2 + errors * spread) / (asked + errors**2)
        return np.asarray(np.minimum.accumulate(bounds.min(axis=0)))

    def _falling(self, chance: Floats) -> Floats:
        """Where the curve must be flattened to keep it falling, prices with data stay put."""
        weights = self._answers.quotes + 1e-6
        return np.asarray(
            scipy.optimize.isotonic_regression(chance, weights=weights, increasing=False).x.clip(
                0, 1
            )
        )


def with_survival(prices: Floats, survival: Floats) -> Discrete:
    """With an atom at each price, and one at 0 for the jobs that buy at none of them."""
    values, mass = np.append(0.0, prices), -np.diff(survival, prepend=1.0, append=0.0)
    return Discrete(tuple(values[mass > 0].tolist()), tuple(mass[mass > 0].tolist()))
