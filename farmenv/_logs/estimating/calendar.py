"""A log's arrivals by day and hour of the local clock, beside the time for which it watched."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np

from farmenv._logs.clock import LocalClock
from farmenv._logs.log import JobLog, clock_of, has_times
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.time_units import DAY, HOUR, HOURS

#: Older days say nothing of today's demand, and one wrong date would make millions of them.
_MOST_DAYS = 3660


@dataclass(frozen=True, eq=False)
class Calendar:
    clock: LocalClock
    #: The first row's day, in days from the clock's zero.
    first_day: int
    #: A row for each day and a column for each hour: arrivals, and seconds outside the holes.
    counts: Floats
    watched: Floats
    #: The start and end of each stretch that the log seems to lack, in seconds from its first job.
    holes: Floats
    #: If not, the log has only dates, and each day's jobs are spread evenly over its hours.
    has_times: bool
    #: By weekday and hour, whether the farm is closed then in every week.
    closed: Flags = field(default_factory=lambda: np.zeros((7, HOURS), dtype=bool))

    @classmethod
    def of(cls, log: JobLog, holes: Floats | None = None) -> "Calendar":
        clock, holes = clock_of(log), np.zeros((0, 2)) if holes is None else holes
        start, end = clock.at(log.arrivals[[0, -1]])
        # A few jobs far in the future have wrong dates, and must not push the others out.
        bulk_end = clock.at(log.arrivals[[int(0.99 * (len(log) - 1))]])[0]
        end = min(end, bulk_end + _MOST_DAYS * DAY / 2)
        first_day = int(max(start // DAY, end // DAY - _MOST_DAYS))
        days = int(max(end // DAY - first_day, 0)) + 1
        edges = first_day * DAY + HOUR * np.arange(days * HOURS + 1.0)
        whole_day = 0 if has_times(log) else DAY
        missing = clock.at(holes)
        missing[:, 0] += whole_day
        watched = time_watched(edges, start, end + whole_day, missing).reshape(days, HOURS)
        empty = cls(clock, first_day, np.zeros_like(watched), watched, holes, not whole_day)
        return replace(empty, counts=empty.counted(log))

    def counted(self, log: JobLog) -> Floats:
        counts = np.histogram(self.clock.at(log.arrivals), self.edges)[0].reshape(-1, HOURS)
        spread = counts if self.has_times else counts.mean(axis=1, keepdims=True)
        # The job that ends a hole, or opens the log, may sit on the very edge of its hour.
        return np.asarray(spread * (self.watched > 0), dtype=np.float64)

    @property
    def weekdays(self) -> Ints:
        """For each row, from 0 for Monday."""
        days = self.first_day + np.arange(len(self.counts), dtype=np.float64)
        return np.asarray(self.clock.in_week(days * DAY) // DAY, dtype=np.int64)

    @property
    def edges(self) -> Floats:
        """The clock's reading at the start of each hour, and at the end of the last."""
        return np.asarray(self.first_day * DAY + HOUR * np.arange(self.counts.size + 1.0))

    @property
    def by_hour(self) -> Floats:
        """The arrival rate in each hour of the day, over its mean."""
        rates = self.counts.sum(axis=0) / np.maximum(self.watched.sum(axis=0), 1)
        return np.asarray(rates * self.watched.sum() / self.counts.sum())

    @property
    def peak(self) -> float | None:
        """None if the log is shorter than two days, or has only dates."""
        return (
            float(self.by_hour.max()) if self.has_times and self.watched.sum() >= 2 * DAY else None
        )

    def by_weekday(self, by_day: Floats) -> Floats:
        """The sums for each weekday and hour."""
        sums = np.zeros((7, HOURS))
        np.add.at(sums, self.weekdays, by_day)
        return sums

    def name_of(self, time: float) -> str:
        """The day of a time in the log."""
        day = int(self.clock.at(np.array([time]))[0] // DAY)
        return str(date(1970, 1, 1) + timedelta(day)) if self.clock.zone else f"day {day + 1}"


def time_watched(edges: Floats, start: float, end: float, holes: Floats) -> Floats:
    """The seconds between each two edges that lie from `start` to `end` and in no hole."""
    corners = np.maximum.accumulate(np.clip([start, *holes.ravel(), end], start, end))
    lengths = np.diff(corners)
    lengths[1::2] = 0
    return np.asarray(np.diff(np.interp(edges, corners, np.append(0, np.cumsum(lengths)))))
