"""Logs whose truth is known. They begin on Monday 1 January 2024."""

import numpy as np
import polars as pl

from farmenv import Scenario

MONDAY = 1_704_067_200
HOUR, DAY, WEEK = 3600, 86_400, 604_800
BUSY_HOURS = np.array(Scenario.load("daily-cycle").arrivals.rates)
EXPONENTIAL = {"law": "exponential", "mean": 1}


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
