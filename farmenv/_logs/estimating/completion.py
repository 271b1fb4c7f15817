"""From a log of sales to one of every arrival, by imputing the customers whom a till never sees.

While there is room, sales come at the rate λ(t)·P[V ≥ price]. With both estimated, the missing
arrivals are a Poisson process: of rate λ(t) while the farm is full, and of λ(t)·P[V < price]
otherwise. All that prices a log of arrivals then serves for the completed log.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from farmenv._distributions import Distribution
from farmenv._logs.estimating import obstacles
from farmenv._logs.estimating.cycle import fit_shape
from farmenv._logs.estimating.exposure import Exposure
from farmenv._logs.estimating.kinds import LogKind
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.estimating.price_effect import PriceEffect, fit_price_effect
from farmenv._logs.estimating.traffic import fit_durations
from farmenv._logs.estimating.valuations import Valuations, fit_valuations, from_sales
from farmenv._logs.log import JobLog, at_rows
from farmenv._model.recorded_jobs import Quotes
from farmenv._plumbing.checks import Floats, at_most
from farmenv._plumbing.randomness import generator
from farmenv._plumbing.time_units import DAY, HOURS

_MOST_ARRIVALS = 20_000_000
#: From a draw of the valuations to one of the arrival rate, over its estimate.
LevelDraw = Callable[[Distribution, np.random.Generator], float]


@dataclass(frozen=True, eq=False)
class Completion:
    kind: LogKind
    #: With every arrival, unless there is an `obstacle`.
    log: JobLog
    #: Why the log cannot tell what demand is.
    obstacle: Obstacle | None = None
    #: These are for logs of sales. The valuations are None if it lacks no refusals.
    exposure: Exposure | None = None
    valuations: Valuations | None = None
    draw_level: LevelDraw | None = None


def complete(kind: LogKind, named: Distribution | None) -> Completion:
    """`named` is a distribution of valuations that the user gave."""
    log = kind.log
    if kind.per is None:
        return Completion(kind, log, obstacles.NO_PLAIN_RATE)
    if not kind.is_sales:
        is_blind = kind.lacks_refusals and not (named or log.survey or log.valuations is not None)
        return Completion(kind, log, obstacles.NO_REFUSALS if is_blind else None)
    exposure = Exposure(kind)
    if obstacle := obstacles.of_the_log(log, exposure):
        return Completion(kind, log, obstacle)
    if kind.lacks_refusals:
        log = _with_blank_prices_filled(log, exposure)

    effect, tried = fit_price_effect(exposure), exposure.posted.prices
    valuations = None
    if kind.lacks_refusals:
        if valuations := fit_valuations(replace(log, quotes=None), named):
            obstacle = obstacles.of_a_given_curve(valuations, exposure, effect, kind.is_random)
        elif not (obstacle := obstacles.of_the_prices(exposure, effect, kind.is_random)):
            valuations = from_sales(tried, effect, exposure.by_price(exposure.sales))
    if obstacle:
        return Completion(kind, log, obstacle, exposure)
    accepting = valuations.distribution.survival(tried) if valuations else np.ones(1)
    rates = _arrival_rates(exposure, accepting, effect)
    whole = _with_imputed(log, exposure, rates, accepting)
    return Completion(
        kind, whole, None, exposure, valuations, _levels(exposure, effect, valuations)
    )


def _with_blank_prices_filled(log: JobLog, exposure: Exposure) -> JobLog:
    assert log.quotes is not None
    usual = exposure.prices_at(log.arrivals) * exposure.posted.share_paid
    prices = np.where(np.isnan(log.quotes.prices), usual, log.quotes.prices)
    return replace(log, quotes=Quotes(prices, log.quotes.accepted))


def _arrival_rates(exposure: Exposure, accepting: Floats, effect: PriceEffect) -> Floats:
    """λ in each hour: the cycle and level of a log that watched only while a sale could be."""
    selling = exposure.room * accepting[exposure.posted.indices]
    scale = exposure.seconds.sum() / selling.sum()  # A cycle is looked for only in enough days.
    watched, counts = (selling * scale).reshape(-1, HOURS), exposure.sales.reshape(-1, HOURS)
    shape = fit_shape(replace(exposure.calendar, counts=counts, watched=watched))
    # As far as days differ by more than chance, each has its own level.
    expected = (shape.rates * watched).sum(axis=1)
    prior = expected.mean() / max(effect.dispersion - 1, 1e-9)
    by_day = (counts.sum(axis=1) + prior) / (expected + prior)
    rates = (shape.rates * by_day[:, None]).ravel()
    return np.asarray(rates * exposure.sales.sum() / (rates @ selling))


def _with_imputed(log: JobLog, exposure: Exposure, rates: Floats, accepting: Floats) -> JobLog:
    members = 0 if log._free is None else log._free.sum()
    free_share = members / (members + rates @ exposure.room)
    rng, expected = generator(0), rates * exposure.seconds / (1 - free_share)
    count = at_most(
        "the number of arrivals", round(expected.sum()), _MOST_ARRIVALS, "a log of sales"
    )
    hours = np.repeat(np.arange(len(rates)), rng.multinomial(count, expected / expected.sum()))
    times, indices = exposure.edges[hours], exposure.posted.indices[hours]
    is_blocked = np.zeros(count, dtype=bool)
    if exposure.calendar.has_times:
        times = times + rng.random(count) * np.diff(exposure.edges)[hours]
        is_blocked = exposure.occupancy.at(times) >= exposure.capacity
    else:
        times = times // DAY * DAY
    # The others would have bought, and so are those that the log has.
    chances = rng.random(count)
    is_missing = is_blocked | (chances >= free_share + (1 - free_share) * accepting[indices])
    times, indices, is_blocked = times[is_missing], indices[is_missing], is_blocked[is_missing]

    def joined(column: Any, missing: Any) -> Any:
        return None if column is None else np.append(column, np.broadcast_to(missing, len(times)))

    quotes = log.quotes and Quotes(
        np.append(log.quotes.prices, exposure.posted.prices[indices]),
        np.append(log.quotes.accepted, np.where(is_blocked, np.nan, 0.0)),
    )
    is_imputed = np.arange(len(log) + len(times)) >= len(log)
    whole = replace(
        log,
        arrivals=np.append(log.arrivals, times),
        durations=joined(log.durations, _like_the_durations(log, len(times), rng)),
        running=joined(log.running, False),
        valuations=joined(log.valuations, np.nan),
        quotes=quotes,
        _paid=joined(log._paid, 0),
        _free=joined(log._free, chances[is_missing] < free_share),
        _unserved=None,
        _imputed=is_imputed,
    )
    # Where a log has only dates, the imputed jobs must not all come after the day's sales.
    ties = is_imputed if exposure.calendar.has_times else rng.random(len(whole))
    return at_rows(whole, np.lexsort([ties, whole.arrivals]))


def _like_the_durations(log: JobLog, count: int, rng: np.random.Generator) -> Floats | float:
    """Evenly spaced quantiles in random order, so that they have the log's own mean."""
    if log.durations is None or not (log.durations[~log.running] > 0).any():
        return np.nan
    chances = rng.permutation((np.arange(count) + 0.5) / max(count, 1))
    return fit_durations(log).distribution.upper_quantile(chances)


def _levels(exposure: Exposure, effect: PriceEffect, valuations: Valuations | None) -> LevelDraw:
    """Whatever the demand curve, the rate of arrivals must give the log's sales, within noise."""
    sales, tried = exposure.by_price(exposure.sales), exposure.posted.prices
    error = np.sqrt(effect.dispersion / sales.sum())

    def draw(drawn: Distribution, rng: np.random.Generator) -> float:
        change = (
            drawn.survival(tried) / valuations.distribution.survival(tried) if valuations else 1
        )
        return float(np.exp(error * rng.standard_normal()) * sales.sum() / (sales * change).sum())

    return draw
