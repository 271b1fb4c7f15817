"""An invented car park with 60 spaces and 300 customers a day, whose truth is known."""

import heapq

import numpy as np
import polars as pl

from simulated_logs import HOUR, MONDAY

SPACES = 60
CASES = "event", "season", "trial", "members", "hourly", "capped"


def balanced(prices, days, rng):
    """In each four weeks, each weekday has each price once."""
    by_weekday = rng.permuted(np.tile(prices, (days // 28 + 1, 7, 1)), axis=2)
    return by_weekday.transpose(0, 2, 1).ravel()[:days]


def calendar(case, rng, days):
    """Each day's demand and price. The usual one is 5, or 2 an hour."""
    day = np.arange(days)
    if case in ("event", "season"):
        in_season = (day % 7 >= 5) & (abs(day % 84 - 42) < 21)
        is_busy = rng.random(days) < 0.2 if case == "event" else in_season
        return np.where(is_busy, 1.6, 1.0), np.where(is_busy, 8.0, 5.0)
    if case in ("trial", "members"):
        return np.ones(days), balanced([3.75, 5, 6.5, 8.5], days, rng)
    return np.ones(days), np.full(days, 2.0)


def sales(case, seed, days=84, prices=None, spaces=SPACES):
    """`prices` replace the operator's own: one, one for each day, or a function."""
    rng = np.random.default_rng(seed)
    demand, posted = calendar(case, rng, days)
    day = np.repeat(np.arange(days), rng.poisson(300 * demand * rng.lognormal(0, 0.1, days)))
    starts = np.sort(24 * day + rng.triangular(7, 13, 22, len(day)))
    hours = rng.lognormal(np.log(2) - 0.32, 0.8, len(day))
    worth = rng.lognormal(np.log(6), 0.6, len(day))
    is_member = rng.random(len(day)) < (0.3 if case == "members" else 0)
    is_by_time, cap = case in ("hourly", "capped"), 8 if case == "capped" else np.inf
    if not callable(prices):
        by_day = np.broadcast_to(posted if prices is None else prices, days)
    parked, rows = [], []
    for start, length, value, is_free in zip(starts, hours, worth, is_member, strict=True):
        while parked and parked[0] <= start:
            heapq.heappop(parked)
        if len(parked) < spaces:
            price = prices(start, len(parked)) if callable(prices) else by_day[int(start // 24)]
            fee = 0 if is_free else min(price * length, cap) if is_by_time else price
            if fee <= (0.4 * value * length if is_by_time else value):
                heapq.heappush(parked, start + length)
                rows.append((start, start + length, round(float(fee), 2)))
    entries, exits, paid = np.transpose(rows)
    times = {"entry_time": entries, "exit_time": exits}
    seconds = {
        name: pl.Series(MONDAY + HOUR * each).round().cast(int) for name, each in times.items()
    }
    return pl.DataFrame(
        {name: pl.from_epoch(each) for name, each in seconds.items()} | {"price": paid}
    )


def takings(case, prices, spaces=SPACES):
    """A day's, on the same 336 new days for any prices."""
    return sales(case, 999, 336, prices, spaces)["price"].sum() / 336


def advised(fitted):
    """The prices that the verdict says to change to, or None."""
    first = fitted.verdict[0]
    if first.startswith("Charge a fixed price: "):
        return float(first.split()[4].rstrip("."))
    if not first.startswith("Use the tariff"):
        return None
    table = np.atleast_2d(fitted.tariff.prices)
    return lambda hour, busy: table[int(hour) % len(table), busy]
