"""A log of sales hour by hour: the price, the sales, and the time in which there was room."""

from dataclasses import replace

import numpy as np

from farmenv._logs.estimating.kinds import LogKind
from farmenv._logs.estimating.occupancy import Occupancy
from farmenv._logs.estimating.pattern import calendar_with_holes
from farmenv._logs.estimating.posted_prices import posted_prices
from farmenv._logs.log import paying
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import DAY, HOURS

#: Where a usual day has this many sales, one with none was closed, or had a price that nobody paid.
_SALES_ON_ANY_DAY = 7
_ROUNDING = 1e-3


class Exposure:
    """Each array has an entry for each hour. Those who pay nothing count only as busy."""

    def __init__(self, kind: LogKind) -> None:
        log, self.capacity = kind.log, kind.capacity
        self.occupancy, self.calendar = Occupancy(log), calendar_with_holes(log)
        calendar, clock, readings = self.calendar, self.calendar.clock, self.calendar.edges
        # Where refusals are logged, every job that finds room is, whatever the price.
        priced = log if kind.lacks_refusals else replace(log, quotes=None)
        self.posted = posted_prices(priced, readings[:-1])
        self.days, hours = np.divmod(np.arange(calendar.counts.size), HOURS)
        self.hours_of_week = calendar.weekdays[self.days] * HOURS + hours
        #: When each hour began, and when the last ended, in the log's own time.
        times = 2 * readings - clock.first - clock.at(readings - clock.first)
        self.edges = np.maximum.accumulate(
            times.clip(0, log.arrivals[-1] + DAY * (not calendar.has_times))
        )

        # Whole days do not show when the farm filled.
        capacity = self.capacity if calendar.has_times else np.inf
        full = np.diff(self.edges - self.occupancy.time_with_room(capacity, self.edges))
        room = np.minimum(np.diff(self.edges) - full, calendar.watched.ravel())
        self.sales = calendar.counted(paying(log)).ravel() * (room > _ROUNDING)
        by_day = np.bincount(self.days, self.sales)
        is_lost = (by_day == 0) & (np.median(by_day) >= _SALES_ON_ANY_DAY)
        #: The seconds with a free server outside the holes. A full farm is no hole.
        self.room = room * (room > _ROUNDING) * ~is_lost[self.days]
        self.seconds = self.room + full.clip(0)

    def prices_at(self, times: Floats) -> Floats:
        hours = np.searchsorted(
            self.edges[1:-1], np.minimum(times, self.edges[-1] - _ROUNDING), "right"
        )
        return np.asarray(self.posted.prices[self.posted.indices[hours]])

    def by_price(self, values: Floats) -> Floats:
        return np.bincount(self.posted.indices, values, len(self.posted.prices)).astype(np.float64)
