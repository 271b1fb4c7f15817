"""What a log's prices are for: a job, a unit of time, or a ticket that grows with the time."""

import re
from dataclasses import replace

import numpy as np
import scipy

from farmenv._logs.log import JobLog, clock_of, days_of, has_times
from farmenv._model.recorded_jobs import Quotes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import BILLING_UNITS, DAY

#: The names of a column of prices that tell its unit.
_NAMED = {"night": r"night|\badr\b|per room|room rate", "hour": r"hourly|per h(ou)?r"}
#: Of two tickets in a row that differ, the longer is dearer so much more often than it is cheaper.
_SHARE_MORE, _ERRORS_MORE = 0.4, 2.5
#: Rounding keeps a ticket from its rate by a minute's worth, and this share of a mean ticket.
_ROUNDING = 0.02
#: What is left beyond rounding, as by a cap, may be this share of the takings.
_UNEXPLAINED = 0.001


def units_billed(per: str, readings: Floats, durations: Floats) -> Floats | float:
    """For each job, from the local clock at its start."""
    if per == "night":
        return np.maximum((readings + durations) // DAY - readings // DAY, 1)
    seconds = BILLING_UNITS[per]
    return durations / seconds if seconds else 1.0


def _name(log: JobLog) -> str:
    return log.columns.get("price", log.columns.get("value", "")).replace("_", " ").lower()


def unit_by_name(log: JobLog) -> str:
    return next((per for per, words in _NAMED.items() if re.search(words, _name(log))), "job")


def are_totals(log: JobLog, per: str | None) -> bool:
    """Whether the price rises with the duration, or is to go by time and is called an amount.

    It compares each sale with the next, and if it can within a day, since busy times may have both
    high fees and long stays.
    """
    if log.quotes is None or log.durations is None:
        return False
    sold = (log.quotes.accepted == 1) & (log.quotes.prices > 0) & (log.durations > 0) & ~log.running
    is_amount = re.search("amount|total", _name(log)) and unit_by_name(log) == "job"
    if BILLING_UNITS[per or "job"] and log._paid is None and is_amount:
        return bool(sold.any())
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
    known = (paid > 0) & (log.durations > 0) & ~log.running
    readings, durations = clock_of(log).at(log.arrivals[known]), log.durations[known]
    for unit in [per] if per else ["hour", "night"] if has_times(log) else ["night"]:
        units = units_billed(unit, readings, durations)
        rates, sold_on = np.full(days.max() + 1, np.nan), np.unique(days[known])
        rates[sold_on] = list(
            map(_as_posted, scipy.ndimage.median(paid[known] / units, days[known], sold_on))
        )
        due = rates[days[known]] * units
        rounding = _ROUNDING * paid[known].mean() + due * 60 / np.maximum(durations, 60)
        if (abs(paid[known] - due) - rounding).clip(0).sum() <= _UNEXPLAINED * due.sum():
            quotes = Quotes(np.where(paid == 0, 0, rates[days]), log.quotes.accepted)
            return replace(log, quotes=quotes, _paid=paid), unit
    return None


def _as_posted(rate: float) -> float:
    """With two digits if those are near, so that rounding does not make one rate into several."""
    short = float(f"{rate:.2g}")
    return short if abs(short - rate) < 0.002 * rate else float(f"{rate:.3g}")
