"""How true the advice from a log of sales is: python benchmarks/sales.py [SEEDS].

Each log has eight weeks of a daily cycle on ten servers, with four prices in random order by day.
Prices are scored exactly, on the farm that the log came from.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from measure import report

from farmenv.baselines import best_uniform, fit

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from simulated_logs import DAY, SHAPES, TRIED, farm_with, in_random_order, sales_at, true_per_day


@cache
def truths(shape):
    """The farm, and what its best fixed price and its usual price earn."""
    farm = farm_with(SHAPES[shape])
    current = true_per_day(farm, TRIED[0])
    return farm, best_uniform(farm).revenue_rate * DAY, current


def measures(shape, seed):
    farm, best_fixed, current = truths(shape)
    fitted = fit(
        sales_at(farm, in_random_order(TRIED, seed=seed), seed),
        farm.servers,
        randomised=True,
        usual_price=TRIED[0],
    )
    if (tariff := fitted.tariff) is None:
        return [np.nan] * 4
    earned = true_per_day(farm, tariff.prices)
    gains = earned / true_per_day(farm, fitted.recommended.uniform_price) - 1, earned / current - 1
    intervals = tariff.gain_interval, tariff.gain_over_current_interval
    covers = [low <= gain <= high for gain, (low, high) in zip(gains, intervals, strict=True)]
    return [earned / best_fixed - 1, tariff.revenue_per_day / earned - 1, *covers]


def row(shape, seeds):
    found = np.array([measures(shape, seed) for seed in seeds])
    gain, error, *covers = found[~np.isnan(found[:, 0])].T
    spans = [
        f"{each.mean():+.1%} ({each.min():+.1%} to {each.max():+.1%})" for each in (gain, error)
    ]
    return [shape, len(gain), *spans, *(f"{each.sum():.0f}" for each in covers)]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 30)
    header = ["true gain over the best fixed price", "error of the promise"]
    header += ["covered: over fixed", "covered: over usual"]
    report(["valuations", "tariffs", *header], [row(shape, seeds) for shape in SHAPES])
