"""The price that was posted at each time, which a log of sales shows only when someone paid it."""

from dataclasses import dataclass

import numpy as np

from farmenv._logs.log import JobLog, clock_of
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.time_units import DAY, HOUR

#: More prices than this are pooled with their neighbours.
_MOST_PRICES = 8
#: The most changes of price for each sale: of any kind, and at no whole hour.
_MOST_CHANGES, _MOST_OFF_THE_HOUR = 0.2, 0.02
#: An exception, such as a discount or a penalty, comes in runs of at most this many sales.
_LONGEST_EXCEPTION = 2
#: If more than this share of sales seem to be exceptions, no price was posted.
_MOST_EXCEPTIONS = 0.25


@dataclass(frozen=True, eq=False)
class PostedPrices:
    #: The prices tried, from the lowest up.
    prices: Floats
    #: When the price changed, and the index of the price before the first change and after each.
    changes: Floats
    indices: Ints
    #: Whether prices stood long enough for the times between sales to have a known one.
    is_known: bool
    #: The sales at another price than that posted, and the takings over those without them.
    exceptions: int
    share_paid: float

    @property
    def times_changed(self) -> int:
        return int(np.count_nonzero(np.diff(self.indices)))

    def at(self, times: Floats) -> Ints:
        return self.indices[np.searchsorted(self.changes, times, "right")]

    def prices_at(self, times: Floats) -> Floats:
        return self.prices[self.at(times)]

    @classmethod
    def of(cls, log: JobLog) -> "PostedPrices":
        """A log with no prices has one, of 0."""
        paid = np.zeros(len(log)) if log.quotes is None else log.quotes.prices
        times, paid = log.arrivals[~np.isnan(paid)], paid[~np.isnan(paid)]
        readings = clock_of(log).at(times)
        is_posted, takings = ~_exceptions(paid, readings // DAY), paid.sum()
        exceptional = times[~is_posted]
        times, readings, paid = times[is_posted], readings[is_posted], paid[is_posted]
        after = np.flatnonzero(np.diff(paid)) + 1
        moments = _hours_of_change(readings[after - 1], readings[after])
        is_off = np.isnan(moments)
        midway = (times[after - 1] + times[after]) / 2
        changes = np.where(is_off, midway, times[after] - (readings[after] - moments))
        is_known = len(after) <= _MOST_CHANGES * len(paid)
        is_known &= is_off.sum() <= max(_MOST_OFF_THE_HOUR * len(paid), 3)
        prices, indices = _pooled(paid)
        changes, indices = np.sort(changes), indices[np.append(0, after)]
        due = paid.sum() + prices[indices[np.searchsorted(changes, exceptional, "right")]].sum()
        share_paid = float(takings / due) if due else 1.0
        return cls(prices, changes, indices, bool(is_known), len(exceptional), share_paid)


def _exceptions(paid: Floats, days: Floats) -> Flags:
    is_exception = _never_posted(paid, days)
    if is_exception.mean() <= _MOST_EXCEPTIONS:
        is_exception[~is_exception] = _interruptions(paid[~is_exception], days[~is_exception])
    return np.asarray(is_exception & (is_exception.mean() <= _MOST_EXCEPTIONS))


def _never_posted(paid: Floats, days: Floats) -> Flags:
    """The sales at a price that comes in short runs, mostly among others of the same day."""
    _, prices, sales = np.unique(paid, return_inverse=True, return_counts=True)
    runs = np.bincount(prices, np.diff(paid, prepend=np.nan) != 0)
    _, on_day, that_day = np.unique(days, return_inverse=True, return_counts=True)
    _, cells, alike = np.unique(
        on_day * len(sales) + prices, return_inverse=True, return_counts=True
    )
    as_the_usual = np.bincount(prices, alike[cells] > that_day[on_day] / 2)
    return np.asarray(((sales <= _LONGEST_EXCEPTION * runs) & (as_the_usual < sales / 2))[prices])


def _interruptions(paid: Floats, days: Floats) -> Flags:
    """Short runs of sales within one day, with the same other price on both sides."""
    firsts = np.flatnonzero(np.diff(paid, prepend=np.nan, append=np.nan))
    before, after = firsts[1:-2] - 1, firsts[2:-1]
    is_between = (paid[before] == paid[after]) & (days[before] == days[after])
    is_short = np.zeros(len(firsts) - 1, dtype=bool)
    is_short[1:-1] = is_between & (after - before - 1 <= _LONGEST_EXCEPTION)
    return np.repeat(is_short, np.diff(firsts))


def _hours_of_change(earliest: Floats, latest: Floats) -> Floats:
    """In each gap between sales, the whole hour that fits most of the gaps, or NaN if it has none.

    Prices mostly change at one time of day. Of two hours that fit as many, midnight is first.
    """
    hours = HOUR * np.arange(DAY // HOUR)
    last_time = latest[:, None] - (latest[:, None] - hours) % DAY
    fits = last_time > earliest[:, None]
    best = (fits * fits.sum(axis=0)).argmax(axis=1)
    return np.where(fits.any(axis=1), last_time[np.arange(len(best)), best], np.nan)


def _pooled(paid: Floats) -> tuple[Floats, Ints]:
    """At most a few prices, and each sale's index. A pool stands at its median."""
    prices, indices, counts = np.unique(paid, return_inverse=True, return_counts=True)
    if len(prices) <= _MOST_PRICES:
        return prices, indices
    so_far = np.cumsum(counts)
    _, pools = np.unique((so_far - counts / 2) * _MOST_PRICES // len(paid), return_inverse=True)
    sizes = np.bincount(pools, counts)
    return prices[np.searchsorted(so_far, np.cumsum(sizes) - sizes / 2)], pools[indices]
