"""How the rate of sales falls with a price that was set at random, day by day.

    E[sales] = seconds with room × a[hour of the week] × b[block of four weeks] × s[price]

So s compares the same hour of nearby weeks, and neither the cycle nor a slow drift is taken for the
price's doing. Its error is measured by how much whole days differ, since each day had one draw.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import chdtrc

from farmenv._logs.estimating.exposure import Exposure
from farmenv._plumbing.checks import Floats

_BLOCK, _SWEEPS = 28, 50
#: The noise of a day's sales needs this many degrees of freedom.
_FEWEST_DEGREES = 6
#: The variance of the logarithm of a factor that the log says nothing of.
_UNKNOWN = 1e3


@dataclass(frozen=True, eq=False)
class PriceEffect:
    """log s for each price tried, over that of the lowest."""

    logs: Floats
    covariance: Floats
    #: The variance of a day's sales, over that of a Poisson number.
    dispersion: float
    #: Whether the days are enough, and no price came only on weekdays or in weeks of its own.
    is_told: bool

    def survival(self, sales: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The share who pay each price, of those who pay the lowest. With `rng`, a draw."""
        logs = self.logs if rng is None else rng.multivariate_normal(self.logs, self.covariance)
        falling = scipy.optimize.isotonic_regression(logs, weights=sales + 1, increasing=False).x
        return np.asarray(np.exp(falling - falling[0]))

    def p_value(self, survival: Floats) -> float:
        """Wald's test that sales go as this demand curve does, as far as the log tells."""
        missed = (self.logs - np.log(survival / survival[0]))[1:]
        return float(chdtrc(len(missed), missed @ np.linalg.solve(self.covariance[1:, 1:], missed)))


def fit_price_effect(exposure: Exposure) -> PriceEffect:
    """By iterative proportional fitting, which finds the Poisson regression's maximum."""
    days, count, expected = exposure.days, len(exposure.posted.prices), exposure.room.copy()
    blocks = days * max(round(days.max() / _BLOCK), 1) // (days.max() + 1)
    logs = np.zeros(count)
    for _ in range(_SWEEPS):
        for groups in (exposure.hours_of_week, blocks, exposure.posted.indices):
            seen, foreseen = (np.bincount(groups, x, count) for x in (exposure.sales, expected))
            factors = (seen + 1e-9) / (foreseen + 1e-9)
            expected *= factors[groups]
        logs += np.log(factors / factors[0])

    _, firsts, cells = np.unique(days * count + exposure.posted.indices, True, True)
    seen, foreseen = np.bincount(cells, exposure.sales), np.bincount(cells, expected)
    design = np.hstack(
        [
            np.eye(count + each.max())[each[firsts]]
            for each in (exposure.posted.indices, days % 7, blocks)
        ]
    )[:, 1:]
    information = design.T @ (foreseen[:, None] * design)
    degrees = np.count_nonzero(foreseen > 1e-6) - np.linalg.matrix_rank(information, 1e-6)
    dispersion = max(((seen - foreseen) ** 2 / np.maximum(foreseen, 1)).sum() / max(degrees, 1), 1)
    inverse = np.linalg.inv(information + np.eye(len(information)) / _UNKNOWN)
    covariance = np.pad(inverse[: count - 1, : count - 1], (1, 0))
    is_told = bool(degrees >= _FEWEST_DEGREES and covariance.max() < _UNKNOWN / 100)
    return PriceEffect(logs, dispersion * covariance, float(dispersion), is_told)
