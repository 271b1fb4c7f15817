"""What a log's prices are for: a job, a unit of time, or a ticket that grows with the time."""

import re
from dataclasses import replace

import numpy as np

from farmenv._logs.log import JobLog, clock_of, days_of, has_times
from farmenv._model.recorded_jobs import Quotes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import BILLING_UNITS, DAY

#: The names of a column of prices that tell its unit.
_NAMED = {"night": r"night|\badr\b|per room|room rate", "hour": r"hourly|per h(ou)?r"}
#: Of two tickets in a row that differ, the longer is dearer so much more often than it is cheaper.
_SHARE_MORE, _ERRORS_MORE = 0.4, 2.5
#: Rounded times and amounts keep tickets from their rate by at most this share of the takings.
_ROUNDING = 0.02


def units_billed(per: str, readings: Floats, durations: Floats) -> Floats | float:
    """For each job, from the local clock at its start."""
    if per == "night":
        return np.maximum((readings + durations) // DAY - readings // DAY, 1)
    seconds = BILLING_UNITS[per]
    return durations / seconds if seconds else 1.0


def unit_by_name(log: JobLog) -> str:
    name = log.columns.get("price", log.columns.get("value", "")).replace("_", " ")
    return next((per for per, words in _NAMED.items() if re.search(words, name, re.I)), "job")


def are_totals(log: JobLog) -> bool:
    """Whether the price rises with the duration.

    It compares each sale with the next, and if it can within a day, since busy times may have both
    high fees and long stays.
    """
    if log.quotes is None or log.durations is None:
        return False
    sold = (log.quotes.accepted == 1) & (log.quotes.prices > 0) & (log.durations > 0) & ~log.running
    agree = np.sign(np.diff(log.quotes.prices[sold]) * np.diff(log.durations[sold]))
    is_same_day = np.diff(days_of(log)[sold]) == 0
    agree *= is_same_day if 2 * is_same_day.sum() > len(agree) else 1
    agree *= 1 if log.sizes is None else np.diff(log.sizes[sold]) == 0
    pairs = np.count_nonzero(agree)
    return bool(agree.sum() > max(_SHARE_MORE * pairs, _ERRORS_MORE * np.sqrt(pairs)))


def as_rates(log: JobLog, per: str | None) -> tuple[JobLog, str] | None:
    """With each day's rate in place of its tickets' totals, and its unit. None if no rate fits."""
    assert log.quotes is not None
    assert log.durations is not None
    paid, days = log.quotes.prices, days_of(log)
    known = (paid > 0) & (log.durations >= 0) & ~log.running
    for unit in [per] if per else ["hour", "night"] if has_times(log) else ["night"]:
        units = np.where(
            known, units_billed(unit, clock_of(log).at(log.arrivals), log.durations), 0
        )
        takings, sold = np.bincount(days, np.where(known, paid, 0)), np.bincount(days, units)
        # Three digits make equal the days on which only the rounding differs.
        rates = np.array([float(f"{rate:.3g}") for rate in takings / np.where(sold, sold, np.nan)])
        if np.abs(paid - rates[days] * units)[known].sum() <= _ROUNDING * takings.sum():
            quotes = Quotes(np.where(paid == 0, 0, rates[days]), log.quotes.accepted)
            return replace(log, quotes=quotes, _paid=paid), unit
    return None
