"""The price that was posted at each time, which a log of sales shows only when someone paid it."""

from typing import NamedTuple

import numpy as np

from farmenv._logs.log import JobLog, clock_of
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.time_units import DAY, HOUR

#: More prices than this are pooled with their neighbours.
_MOST_PRICES = 8
#: For each sale. A price that changes more often is not known between two sales.
_MOST_CHANGES = 0.2
#: How long a price may stand, and the share of sales that may then be exceptions to it.
_MOST_EXCEPTIONS = {DAY: 0.25, HOUR: 0.1}
_SALES_COMPARED = 20_000


class PostedPrices(NamedTuple):
    #: The prices tried, from the lowest up, and the index of each hour's.
    prices: Floats
    indices: Ints
    #: Whether prices stood long enough for the times between sales to have a known one.
    is_known: bool = True
    #: The sales at another price than that posted, and the takings over those without them.
    exceptions: int = 0
    share_paid: float = 1.0


def posted_prices(log: JobLog, hours: Floats) -> PostedPrices:
    """The commonest price of each day, or else of each hour. With no prices there is one, 0.

    `hours` are the clock's readings as they begin. One with no sale keeps the last price.
    """
    if log.quotes is None or not (is_priced := log.quotes.prices > 0).any():
        return PostedPrices(np.zeros(1), np.zeros(len(hours), dtype=np.int64))
    start, paid = start_of_day(log), log.quotes.prices[is_priced]
    readings = clock_of(log).at(log.arrivals[is_priced]) - start
    of_day = (readings % DAY // HOUR).astype(np.int64)
    for slot, most in _MOST_EXCEPTIONS.items():
        posted = commonest(readings // slot, paid)
        is_exception = posted != paid
        has_own_hour = np.bincount(of_day, is_exception) > np.bincount(of_day) / 2 + 3
        if is_known := is_exception.mean() <= most and not has_own_hour.any():
            break
    prices, indices = _pooled(posted)
    return PostedPrices(
        prices,
        indices[np.searchsorted(readings[1:] // slot, (hours - start) // slot, "right")],
        bool(is_known and np.count_nonzero(np.diff(posted)) <= _MOST_CHANGES * len(paid)),
        int(is_exception.sum()),
        float(paid.sum() / posted.sum()),
    )


def start_of_day(log: JobLog) -> int:
    """The whole hour, in seconds, at which a day's price takes over. Of equals, it is the first."""
    assert log.quotes is not None
    some = np.flatnonzero(log.quotes.prices > 0)[-_SALES_COMPARED:]
    readings, paid = clock_of(log).at(log.arrivals[some]), log.quotes.prices[some]

    def exceptions(start: int) -> int:
        return int((commonest((readings - start) // DAY, paid) != paid).sum())

    return min(range(0, DAY, HOUR), key=exceptions)


def commonest(slots: Floats | Ints, paid: Floats) -> Floats:
    """For each sale, the commonest price among those of its slot."""
    prices, indices = np.unique(paid, return_inverse=True)
    slots = np.unique(slots, return_inverse=True)[1]
    cells, counts = np.unique(slots * len(prices) + indices, return_counts=True)
    cells = cells[np.lexsort([-counts, cells // len(prices)])]
    return np.asarray(prices[cells[np.searchsorted(cells // len(prices), slots)] % len(prices)])


def _pooled(paid: Floats) -> tuple[Floats, Ints]:
    """At most a few prices, and each sale's index. A pool stands at its median."""
    prices, indices, counts = np.unique(paid, return_inverse=True, return_counts=True)
    if len(prices) <= _MOST_PRICES:
        return prices, indices
    so_far = np.cumsum(counts)
    _, pools = np.unique((so_far - counts / 2) * _MOST_PRICES // len(paid), return_inverse=True)
    sizes = np.bincount(pools, counts)
    return prices[np.searchsorted(so_far, np.cumsum(sizes) - sizes / 2)], pools[indices]
