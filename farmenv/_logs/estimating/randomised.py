"""The days of a log on which the price was set at random.

Only those tell how demand goes with the price. An operator raises it when many will come, so on
other days it seems to cost few sales, and no test on the log can rule that out.
"""

from typing import NamedTuple

import numpy as np

from farmenv._logs.estimating.posted_prices import commonest, start_of_day
from farmenv._logs.log import JobLog, days_of
from farmenv._plumbing.checks import Flags, Floats

#: In a block of farmenv's experiment, each weekday has each of four prices once.
_PRICES, _BLOCK = 4, 28
#: A farm may be closed on the other weekdays. Chance balances this many once in 13,000 blocks.
#: A day with the wrong price takes two more.
_FEWEST_WEEKDAYS = 4
#: One price for each week is balanced too. A random order changes it on three days in four.
_FEWEST_CHANGES = 8
#: One price for this many days is no draw, and so is the usual price.
_USUAL_DAYS = 10


class Randomised(NamedTuple):
    rows: Flags
    #: The one price of the weeks before, if the log has such weeks.
    usual_price: float | None


def randomised_part(log: JobLog, is_stated: bool) -> Randomised | None:
    """`is_stated` is the user's word for all of the log, but for any weeks of the usual price."""
    if log.quotes is None or not (is_priced := log.quotes.prices > 0).any():
        return None
    days = days_of(log, start_of_day(log))
    by_day = np.full(days.max() + _BLOCK, np.nan)
    by_day[days[is_priced]] = commonest(days[is_priced], log.quotes.prices[is_priced])
    is_random = _after_the_usual_price(by_day) if is_stated else _in_balanced_blocks(by_day)
    if not is_random.any():
        return None
    before = _known(by_day[: is_random.argmax()])[-_BLOCK:]
    is_usual = len(before) >= _USUAL_DAYS and not np.ptp(before)
    return Randomised(is_random[days], float(before[0]) if is_usual else None)


def _known(by_day: Floats) -> Floats:
    return by_day[~np.isnan(by_day)]


def _after_the_usual_price(by_day: Floats) -> Flags:
    start = int((abs(by_day - _known(by_day)[0]) > 0).argmax())
    return np.arange(len(by_day)) >= start * (len(_known(by_day[:start])) >= _USUAL_DAYS)


def _in_balanced_blocks(by_day: Floats) -> Flags:
    """Those of the latest experiment, if several had other prices."""
    is_random, menu = np.zeros(len(by_day), dtype=bool), set[float]()
    for start in np.flatnonzero(by_day > 0):
        block = by_day[start : start + _BLOCK]
        if not is_random[start] and _is_balanced(block):
            is_random &= menu == set(_known(block))
            is_random[start : start + _BLOCK], menu = True, set(_known(block))
    return is_random


def _is_balanced(block: Floats) -> bool:
    steps = np.diff(np.sort(block.reshape(_PRICES, 7), axis=0), axis=0)
    return bool(
        len(set(_known(block))) == _PRICES
        and (steps > 0).all(axis=0).sum() >= _FEWEST_WEEKDAYS + 2 * (steps == 0).sum()
        and np.count_nonzero(np.diff(_known(block))) >= _FEWEST_CHANGES
    )
