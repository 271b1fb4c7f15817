"""Prices to try, day by day, where a log of sales cannot tell what demand is."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.terms import Terms
from farmenv._plumbing.checks import Floats, frozen
from farmenv._plumbing.csv_files import write_csv
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import refuse_existing
from farmenv._plumbing.randomness import generator
from farmenv._plumbing.time_units import DAY, WEEKDAYS

#: Multiples of the usual price. A farm that is often full has little to gain from a lower one.
_IF_OFTEN_FULL, _OTHERWISE = (1, 1.35, 1.8, 2.4), (0.75, 1, 1.3, 1.7)
_OFTEN = 0.1
#: This many sales at each price tell the ratio of two prices' demand within about 4%.
_SALES_AT_EACH, _MOST_BLOCKS = 1500, 6


@dataclass(frozen=True, eq=False)
class Experiment:
    """A price for each day, at random, from which `fit` can learn demand."""

    #: From a Monday on. In every four weeks, each weekday has each price once.
    prices: Floats
    #: The takings that are lost in all, if nobody pays more than today and no new customer comes.
    most_cost: float
    #: Whether it should give enough sales. If not, it is as long as any that is proposed.
    is_long_enough: bool
    #: The median price of the log's last four weeks, to give to `fit` with the experiment's sales.
    usual_price: float | None = None

    def save_prices(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a CSV file with a row for each day."""
        refuse_existing(Path(path), overwrite)
        rows = ([day + 1, WEEKDAYS[day % 7], p] for day, p in enumerate(self.prices.tolist()))
        write_csv(Path(path), ["day", "weekday", "price"], rows, overwrite=overwrite)


def plan_experiment(takings: Comparison, max_price: float | None) -> Experiment:
    completion, terms = takings.completion, takings.terms
    assert completion.log.quotes is not None
    revenue = takings.results["current"].by_job
    prices = completion.log.quotes.prices
    is_paid = revenue * prices > 0
    paid, units = prices[is_paid], revenue[is_paid] / prices[is_paid]
    times = takings.times[is_paid]
    usual = float(np.quantile(paid[times >= times[-1] - 28 * DAY], 0.5, method="lower"))
    menu = _menu(usual, _is_often_full(completion), terms, max_price)

    days_logged = takings.seconds / DAY
    blocks = math.ceil(_SALES_AT_EACH / (7 * len(paid) / days_logged))
    # Whoever paid a price would also pay a lower one.
    kept = np.mean([price * units[paid >= price].sum() for price in menu]) / revenue.sum()
    prices = _in_random_order(menu, min(blocks, _MOST_BLOCKS), generator(len(completion.log)))
    cost = len(prices) * takings.per_day("current") * (1 - kept)
    return Experiment(frozen(prices), float(cost), blocks <= _MOST_BLOCKS, usual)


def _is_often_full(completion: Completion) -> bool:
    exposure = completion.exposure
    return exposure is not None and exposure.room.sum() < (1 - _OFTEN) * exposure.seconds.sum()


def _menu(usual: float, is_often_full: bool, terms: Terms, max_price: float | None) -> Floats:
    factors = np.array(_IF_OFTEN_FULL if is_often_full else _OTHERWISE)
    prices = factors * min(usual, (max_price or math.inf) / factors[-1])
    steps = terms.step or 10 ** (np.floor(np.log10(prices)) - 1)
    rounded = np.round(np.floor(prices / steps + 1e-9) * steps, 10)
    if terms.step is None:
        return np.where(prices == usual, usual, rounded)
    # Coarse steps must not merge two prices.
    menu = np.maximum(rounded, max(rounded[0], terms.step) + terms.step * np.arange(len(prices)))
    if menu[-1] > (max_price or math.inf):
        raise InputError("--round and --max-price leave fewer than four prices to try")
    return np.asarray(np.round(menu, 10))


def _in_random_order(menu: Floats, blocks: int, rng: np.random.Generator) -> Floats:
    by_weekday = np.tile(menu, (blocks, 7, 1))
    return rng.permuted(by_weekday, axis=-1).transpose(0, 2, 1).ravel()
