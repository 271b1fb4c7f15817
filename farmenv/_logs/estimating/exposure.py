"""A log of sales in short stretches, each with one hour, one price and its time with room."""

import math
from dataclasses import replace

import numpy as np

from farmenv._logs.estimating.calendar import time_watched
from farmenv._logs.estimating.kinds import LogKind
from farmenv._logs.estimating.occupancy import Occupancy
from farmenv._logs.estimating.pattern import calendar_with_holes
from farmenv._logs.estimating.posted_prices import PostedPrices
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.time_units import DAY, HOUR, HOURS

#: Where a usual day has this many sales, one with none was closed, or had a price that nobody paid.
_SALES_ON_ANY_DAY = 7


class Exposure:
    """Each array has an entry for each stretch."""

    def __init__(self, kind: LogKind) -> None:
        log, capacity = kind.log, kind.capacity
        self.occupancy = Occupancy(log)
        # Where refusals are logged, every job that finds room is, whatever the price.
        self.posted = PostedPrices.of(log if kind.lacks_refusals else replace(log, quotes=None))
        self.calendar = calendar = calendar_with_holes(log)
        self.capacity, clock = capacity, calendar.clock
        end = log.arrivals[-1] + DAY * (not calendar.has_times)
        step = HOUR if calendar.has_times else DAY
        ticks = np.arange(-clock.first % step, end, step)
        holes = self._with_room(calendar.holes + np.array([DAY * (not calendar.has_times), 0]))
        self.edges = np.unique(np.concatenate([[0, end], ticks, self.posted.changes, *holes]))

        middles = (self.edges[1:] + self.edges[:-1]) / 2
        hours = ((clock.at(middles) - calendar.edges[0]) // HOUR).astype(np.int64)
        #: The index of the hour in the calendar, and of the price among those tried.
        self.hours, self.prices = hours.clip(0, calendar.counts.size - 1), self.posted.at(middles)
        # Whole days do not show when the farm filled.
        room = self.occupancy.time_with_room(capacity if calendar.has_times else np.inf, self.edges)
        self.sales: Floats = np.histogram(log.arrivals, self.edges)[0].astype(np.float64)
        is_watched = (time_watched(self.edges, 0, end, holes) > 0) & (hours == self.hours)
        is_watched &= ~self._lost_days(np.diff(room))[self.days]
        #: Seconds outside the holes, and those of them with a free server.
        self.seconds, self.room = np.diff(self.edges) * is_watched, np.diff(room) * is_watched
        self.sales *= self.room > 0

    @property
    def days(self) -> Ints:
        return np.asarray(self.hours // HOURS)

    @property
    def hours_of_week(self) -> Ints:
        return np.asarray(self.calendar.weekdays[self.days] * HOURS + self.hours % HOURS)

    def _with_room(self, holes: Floats) -> Floats:
        """A farm that is full sells nothing, and that is no hole."""
        if not len(holes):
            return holes
        room = np.diff(self.occupancy.time_with_room(self.capacity, holes.ravel()))[::2]
        return np.asarray(holes[room > np.diff(holes)[:, 0] / 2])

    def _lost_days(self, room: Floats) -> Flags:
        sales, seconds = np.bincount(self.days, self.sales), np.bincount(self.days, room)
        is_empty = (sales == 0) & (seconds > DAY / 2)
        return np.asarray(is_empty & (np.median(sales) >= _SALES_ON_ANY_DAY))

    def by_price(self, values: Floats) -> Floats:
        return np.bincount(self.prices, values, len(self.posted.prices)).astype(np.float64)

    def by_hour(self, values: Floats) -> Floats:
        """In the shape of the calendar."""
        shape = self.calendar.counts.shape
        sums = np.bincount(self.hours, values, math.prod(shape)).astype(np.float64).reshape(shape)
        return sums if self.calendar.has_times else np.broadcast_to(sums.mean(1)[:, None], shape)
