"""How the rate of sales falls with the price, by Poisson regression over the time with room.

    log E[sales] = log(seconds with room) + a[hour of the week] + b(date) + s[price]

b is linear between dates four weeks apart. So s compares the same hour of nearby weeks, and neither
the cycle nor a slow drift is taken for the price's doing. Where the price went by the hour alone,
nothing tells s from a, and its variance is all but infinite.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc

from farmenv._logs.estimating.exposure import Exposure
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import ConvergenceError

_DAYS_BETWEEN_KNOTS = 28
#: A faint prior's precision, which keeps finite what the data leave open.
_RIDGE = 1e-3
_MOST_STEPS = 100
#: The noise of a day's sales needs this many degrees of freedom.
_FEWEST_DEGREES = 6


@dataclass(frozen=True, eq=False)
class PriceEffect:
    """s for each price tried. Only differences mean anything."""

    logs: Floats
    #: Of those differences: it takes the s of the price with the most sales as given.
    covariance: Floats
    #: The variance of a day's sales, over that of a Poisson number. None if the days are too few.
    dispersion: float | None

    @property
    def errors(self) -> Floats:
        """Of the difference between each two prices."""
        variances = np.diag(self.covariance)
        return np.sqrt(np.maximum(variances + variances[:, None] - 2 * self.covariance, 0))

    @property
    def rises(self) -> Floats:
        """From each price to each higher one, in standard errors."""
        pairs = np.triu_indices(len(self.logs), 1)
        return np.asarray((self.logs - self.logs[:, None])[pairs] / self.errors[pairs])

    def survival(self, sales: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The share who pay each price, of those who pay the lowest. With `rng`, a draw."""
        logs = self.logs if rng is None else rng.multivariate_normal(self.logs, self.covariance)
        falling = isotonic_regression(logs, weights=sales + 1, increasing=False).x
        return np.asarray(np.exp(falling - falling[0]))

    def p_value(self, survival: Floats) -> float:
        """Wald's test that sales go as this demand curve does, as far as the log tells."""
        differences = np.diff(np.eye(len(self.logs)), axis=0)
        missed = differences @ (self.logs - np.log(survival + 1e-300))
        statistic = missed @ np.linalg.solve(differences @ self.covariance @ differences.T, missed)
        return float(chdtrc(len(missed), statistic)) if len(missed) else 1.0


def fit_price_effect(exposure: Exposure) -> PriceEffect:
    hours, count = exposure.hours_of_week, len(exposure.posted.prices)
    used = (exposure.room > 0) & (np.bincount(hours, exposure.sales)[hours] > 0)
    days, prices, sales = exposure.days[used], exposure.prices[used], exposure.sales[used]
    usual = exposure.by_price(exposure.sales).argmax()
    drift = _linear_between_knots(days)
    others = np.delete(np.arange(count), usual)
    design = sparse.hstack(
        [_indicators(prices, count)[:, others], drift, _indicators(hours[used], hours.max() + 1)]
    )
    offsets = exposure.room[used] * sales.sum() / exposure.room[used].sum()
    weights, expected, information = _poisson_regression(design.tocsr(), sales, offsets)

    parameters = len(np.unique(days % 7)) + drift.shape[1] + count - 2
    dispersion = _dispersion(days * count + prices, count, sales, expected, parameters)
    logs, covariance = np.zeros(count), np.zeros((count, count))
    logs[others] = weights[: count - 1]
    covariance[np.ix_(others, others)] = np.linalg.inv(information)[: count - 1, : count - 1]
    return PriceEffect(logs, (dispersion or 1) * covariance, dispersion)


def _indicators(indices: Ints, count: int, values: Floats | None = None) -> sparse.csr_array:
    values = np.ones(len(indices)) if values is None else values
    return sparse.csr_array((values, (np.arange(len(indices)), indices)), (len(indices), count))


def _linear_between_knots(days: Ints) -> sparse.csr_array:
    pieces = max(round(np.ptp(days) / _DAYS_BETWEEN_KNOTS), 1)
    places = (days - days.min()) / (np.ptp(days) + 1) * pieces
    earlier, share = places.astype(np.int64), places % 1
    return _indicators(earlier, pieces + 1, 1 - share) + _indicators(earlier + 1, pieces + 1, share)


def _poisson_regression(
    design: sparse.csr_array, counts: Floats, offsets: Floats
) -> tuple[Floats, Floats, Floats]:
    """By Newton's method: the weights, the expected counts and the information matrix."""
    weights = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        expected = offsets * np.exp(design @ weights)
        information = (design.T @ design.multiply(expected[:, None])).toarray()
        information += _RIDGE * np.eye(len(weights))
        step = np.linalg.solve(information, design.T @ (counts - expected) - _RIDGE * weights)
        if (longest := np.abs(step).max()) < 1e-5:
            return weights, expected, information
        weights += step / max(longest, 1)
    raise ConvergenceError("the regression of sales on prices did not converge")


def _dispersion(
    cells: Ints, prices: int, sales: Floats, expected: Floats, parameters: int
) -> float | None:
    """From the sales of each day at each price, since some days are busier than others.

    It is larger where both a busy spell and a price tend to last for several days.
    """
    distinct, cells = np.unique(cells, return_inverse=True)
    if len(distinct) - parameters < _FEWEST_DEGREES:
        return None
    excess, expected = (
        np.bincount(cells, sales - expected),
        np.bincount(cells, expected).astype(np.float64),
    )
    dispersion = (excess**2 / np.maximum(expected, 1)).sum() / (len(distinct) - parameters)
    residuals = excess / np.sqrt(np.maximum(expected, 1))
    spells = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)
    lasting = (np.mean(np.diff(distinct % prices) == 0) * prices - 1) / max(prices - 1, 1)
    both = min(max(float(spells), 0) * max(float(lasting), 0), 0.9)
    return float(max(dispersion, 1) * (1 + both) / (1 - both))
