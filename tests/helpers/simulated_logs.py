"""Logs whose truth is known. They begin on Monday 1 January 2024."""

import heapq

import numpy as np
import polars as pl

from farmenv import Scenario
from farmenv.baselines import evaluate

MONDAY = 1_704_067_200
HOUR, DAY, WEEK = 3600, 86_400, 604_800
BUSY_HOURS = np.array(Scenario.load("daily-cycle").arrivals.rates)
EXPONENTIAL = {"law": "exponential", "mean": 1}
#: Four prices to try, and valuations to try them on.
TRIED = (5, 6.7, 9, 12)
SHAPES = {
    "exponential": {"law": "exponential", "mean": 4},
    "uniform": {"law": "uniform", "low": 0, "high": 13},
    "lognormal": {"law": "lognormal", "mean": 6, "cv": 0.5},
    "Pareto": {"law": "pareto", "scale": 4, "shape": 2.5},
    "two segments": {
        "law": "mixture",
        "weights": [3, 1],
        "components": [{"law": "gamma", "mean": m, "cv": 0.25} for m in (5, 11)],
    },
}


def hourly(rates, seed=0, duration=2 * HOUR):
    """Poisson arrivals at these rates an hour, with exponential durations."""
    rng = np.random.default_rng(seed)
    hours = np.repeat(np.arange(len(rates)), rng.poisson(rates))
    times = np.sort(hours + rng.random(len(hours))) * HOUR
    arrivals = pl.from_epoch(pl.Series(((MONDAY + times) * 1000).astype(np.int64)), "ms")
    return pl.DataFrame({"arrival": arrivals, "duration": rng.exponential(duration, len(times))})


def weeks(count, weekend=0.3, scale=0.2):
    """Rates for each hour, with busy hours and quiet weekends."""
    return np.tile(np.outer([1] * 5 + [weekend] * 2, BUSY_HOURS).ravel() * scale, count)


def farm_with(valuation, servers=10, scale=0.5):
    """The daily cycle, with time in seconds."""
    cycle = {"law": "cycle", "period": DAY, "rates": (scale * BUSY_HOURS / HOUR).tolist()}
    return Scenario(servers, cycle, {"law": "exponential", "mean": 2 * HOUR}, valuation)


def arrivals_at(farm, prices, seed=0, levels=1.0):
    """Every arrival at a `farm_with`. Prices are by day, or by day and hour; levels are by day."""
    prices = np.broadcast_to(np.reshape(prices, (len(prices), -1)), (len(prices), 24))
    rates = np.outer(np.broadcast_to(levels, len(prices)), farm.arrivals.rates) * HOUR
    log = hourly(rates.ravel(), seed)
    times = log["arrival"].dt.epoch("ms").to_numpy() / 1000 - MONDAY
    quoted = prices.ravel()[(times // HOUR).astype(int)]
    is_willing = farm.valuation.sample(np.random.default_rng([seed, 1]), len(log)) >= quoted
    free_from, has_room = [0.0] * farm.servers, []
    for time, duration, buys in zip(times, log["duration"], is_willing, strict=True):
        has_room.append(bool(free_from[0] <= time))
        if has_room[-1] and buys:
            heapq.heapreplace(free_from, time + duration)
    return log.with_columns(price=quoted, room=np.array(has_room), accepted=is_willing & has_room)


def sales_at(farm, prices, seed=0, levels=1.0):
    """What its till records."""
    return arrivals_at(farm, prices, seed, levels).filter("accepted").drop("room", "accepted")


def in_random_order(prices, days=56, seed=0):
    return np.random.default_rng([seed, 2]).permutation(np.resize(prices, days)).astype(float)


def true_per_day(farm, prices):
    """Of one price, or of prices by busy count and perhaps by hour of the day or week."""
    if np.ndim(prices) == 2 and len(prices) > 24:
        week = {"law": "cycle", "period": WEEK, "rates": farm.arrivals.rates * 7}
        farm = farm.replace(arrivals=week)
    return evaluate(farm, prices).revenue_rate * DAY
