"""The distribution of valuations that a log's values, or its prices and answers, point to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farmenv._distributions import Discrete, Distribution
from farmenv._logs.estimating.price_effect import PriceEffect
from farmenv._logs.estimating.traffic import short
from farmenv._logs.log import JobLog
from farmenv._model.demand_curve import DemandCurve, with_survival
from farmenv._model.recorded_jobs import Quotes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError

_ATOMS = 400
_LOG_STEP = 5e-4
_MOST_PRICES = 15_000
#: A value tells more than one yes or no; it counts as this many.
_ANSWERS_PER_VALUE = 4


@dataclass(frozen=True)
class Valuations:
    distribution: Distribution
    #: Where the distribution came from, in words.
    source: str
    #: A distribution that the data could as well have come from.
    draw: Callable[[np.random.Generator], Distribution]
    #: Prices, and the share of jobs seen to accept each.
    observed: tuple[Floats, Floats] | None = None
    #: The lowest and highest price that the data speak of.
    known_range: tuple[float, float] | None = None
    is_named: bool = False
    #: From sales, the only prices at which demand is known. It is of those who pay the lowest.
    tried: Floats | None = None


def fit_valuations(log: JobLog, named: Distribution | None) -> Valuations | None:
    if named is not None:
        return Valuations(
            named, "the distribution that was named", lambda rng: named, is_named=True
        )
    if log.valuations is not None:
        return _from_values(log.valuations[~np.isnan(log.valuations)])
    quotes = log.survey or log.quotes
    return _from_quotes(quotes) if quotes else None


def from_sales(tried: Floats, effect: PriceEffect, sales: Floats) -> Valuations:
    """Between two prices that were tried, demand is taken to fall exponentially."""
    between = np.union1d(tried, short(np.linspace(tried[0], tried[-1], _ATOMS // 2)))

    def distribution(rng: np.random.Generator | None = None) -> Distribution:
        logs = np.log(effect.survival(sales, rng))
        return with_survival(between, np.exp(np.interp(between, tried, logs)))

    source = f"{sales.sum():,.0f} sales at {len(tried)} prices"
    observed = tried, np.exp(effect.logs)
    return Valuations(distribution(), source, distribution, observed, tried=tried)


def _from_values(sample: Floats) -> Valuations:
    if not sample.any():
        raise InputError("the column of values has no positive value")
    values, counts = np.unique(sample, return_counts=True)
    tail = np.append(np.cumsum(counts[::-1])[::-1], 0) / len(sample)
    source = f"{len(sample):,} values"
    if len(values) <= max(min(_ATOMS, len(sample) / 5), 2):  # A few tiers, each seen often.
        tiers = tuple(values.tolist())
        return Valuations(
            Discrete(tiers, tuple(counts.tolist())),
            source,
            lambda rng: Discrete(tiers, tuple(rng.dirichlet(counts))),
            (values, tail[:-1]),
        )
    # The sample's own best price chases its noise, so the sample is smoothed as answers are.
    places = np.searchsorted(-tail[:-1], -np.linspace(1, 1 / len(sample), 4000))
    prices, share = np.unique(values[np.minimum(places, len(values) - 1)], return_counts=True)
    quotes = _ANSWERS_PER_VALUE * len(sample) * share / share.sum()
    seen = tail[np.searchsorted(values, prices)]
    return _smoothed(prices, quotes, quotes * seen, source, reach=1)


def _from_quotes(quotes: Quotes) -> Valuations:
    usable = (quotes.prices > 0) & ~np.isnan(quotes.accepted)
    prices, accepted = quotes.prices[usable], quotes.accepted[usable]
    if not accepted.any() or prices.min() == prices.max():
        raise InputError(
            "a demand curve needs answers to two different prices or more, and at least one yes; "
            "otherwise name a distribution with --valuation"
        )
    distinct = np.unique(prices)
    if len(distinct) > _MOST_PRICES:
        step = max(_LOG_STEP, np.log(distinct[-1] / distinct[0]) / _MOST_PRICES)
        distinct = distinct[np.unique(np.log(distinct) // step, return_index=True)[1]]
    where = np.searchsorted(distinct, prices, side="right") - 1
    counts, sales = (
        np.bincount(where).astype(np.float64),
        np.bincount(where, accepted).astype(np.float64),
    )
    return _smoothed(distinct, counts, sales, f"{len(prices):,} quoted prices and answers", reach=4)


def _smoothed(
    prices: Floats, quotes: Floats, sales: Floats, source: str, reach: float
) -> Valuations:
    """The demand curve on a few hundred prices, up to `reach` times the highest one seen."""
    positive = prices > 0
    prices, quotes, sales = prices[positive], quotes[positive], sales[positive]
    grid = np.union1d(prices, np.geomspace(prices[0] / reach, prices[-1] * reach, 1000)[1:-1])
    counts = np.zeros((2, len(grid)))
    counts[:, np.searchsorted(grid, prices)] = quotes, sales
    curve = DemandCurve(grid, *counts)
    top = np.searchsorted(grid, prices[-1])

    def survival(rng: np.random.Generator | None = None) -> Floats:
        # Beyond the data, demand is taken to keep falling at least at its mean rate so far.
        chance = curve.survival(rng)
        chance[top:] = np.minimum(chance[top:], chance[top] ** (grid[top:] / grid[top]))
        return chance

    best = survival()
    # Atoms are spread evenly along the curve of revenue and acceptance, so that steps get many.
    revenue = grid * best
    length = np.cumsum(
        np.abs(np.diff(revenue, prepend=0)) / revenue.max() - 2 * np.diff(best, prepend=1)
    )
    length += np.log(grid / grid[0]) / np.log(grid[-1] / grid[0])
    kept = np.searchsorted(length, np.linspace(0, length[-1], _ATOMS, endpoint=False))
    few = np.searchsorted(grid, prices if len(prices) <= 50 else prices[[0, -1]])
    kept = np.unique(
        np.concatenate(
            [
                kept,
                np.maximum(kept - 1, 0)[np.diff(length, prepend=0)[kept] > length[-1] / _ATOMS],
                few,
            ]
        )
    )
    dist = with_survival(grid[kept], best[kept])
    groups = np.unique(
        np.searchsorted(np.cumsum(quotes), np.arange(30) * quotes.sum() / 30, "right")
    )
    total = np.add.reduceat(quotes, groups)
    return Valuations(
        Discrete(dist.values, short(np.array(dist.weights))),
        source,
        lambda rng: with_survival(grid[kept], survival(rng)[kept]),
        (np.add.reduceat(prices * quotes, groups) / total, np.add.reduceat(sales, groups) / total),
        (float(prices[0]), float(prices[-1])),
    )
