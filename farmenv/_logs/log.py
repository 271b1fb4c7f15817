"""A job log in memory. Nothing here needs the data-frame library."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from farmenv._logs.clock import LocalClock
from farmenv._model.recorded_jobs import Quotes, RecordedJobs
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.time_units import DAY

#: In the name of a column: that it holds what was paid, and that it does not.
_PAID = re.compile(
    r"fare|price|amount|paid|payment|cost|tariff|revenue|\b(adr|rate|fee|charge)s?\b", re.I
)
_NOT_PAID = re.compile(r"max|reserv|willing|limit|bid|budget|valu|wtp", re.I)


@dataclass(frozen=True, eq=False)
class JobLog(RecordedJobs):
    """Jobs in order of arrival, with times in seconds from the first. NaN marks the unknown."""

    #: Prices and answers from a second table, which belong to no job.
    survey: Quotes | None = None
    #: The first arrival's seconds past midnight, on the local clock where the log shows that.
    time_of_day: float = 0.0
    #: Which column served for what, and how it was read.
    columns: dict[str, str] = field(default_factory=dict)
    #: The number of rows left out, by reason.
    left_out: dict[str, int] = field(default_factory=dict)
    #: What may have been misread, and how to check.
    warnings: list[str] = field(default_factory=list)
    #: The number of servers that each job holds, if a column was named for it.
    sizes: Ints | None = None
    _clock: LocalClock | None = field(default=None, repr=False)
    #: For --end and --duration, the columns that were not used and might serve.
    _unused: dict[str, list[str]] = field(default_factory=dict, repr=False)
    #: What each job was charged, in a log that has prices and no answers.
    _prices: Floats | None = field(default=None, repr=False)
    #: The jobs that the log says were never served.
    _unserved: Flags | None = field(default=None, repr=False)
    #: The jobs that were not in a log of sales, and were drawn to complete it.
    _imputed: Flags | None = field(default=None, repr=False)
    #: Each ticket's total, where `quotes` has the rate that explains it.
    _paid: Floats | None = field(default=None, repr=False)
    #: The jobs that pay nothing at any price, as members do.
    _free: Flags | None = field(default=None, repr=False)

    def first(self, jobs: int) -> "JobLog":
        """The log as it stood when the next job arrived, with later endings not yet known."""
        if jobs >= len(self):
            return self
        part = at_rows(self, slice(jobs))
        if part.durations is None:
            return part
        so_far = self.arrivals[jobs] - part.arrivals
        running = part.running | (part.durations > so_far)
        return replace(part, running=running, durations=np.minimum(part.durations, so_far))


_BY_JOB = (
    *("arrivals", "durations", "running", "valuations", "sizes"),
    *("_prices", "_unserved", "_imputed", "_paid", "_free"),
)


def at_rows(log: JobLog, rows: Flags | Ints | slice) -> JobLog:
    """With these rows of every column, and the same zero of time."""
    columns: dict[str, Any] = {
        name: column[rows] for name in _BY_JOB if (column := getattr(log, name)) is not None
    }
    quotes = log.quotes and Quotes(log.quotes.prices[rows], log.quotes.accepted[rows])
    return replace(log, quotes=quotes, **columns)


def only(log: JobLog, rows: Flags) -> JobLog:
    """The log of these jobs alone."""
    log, clock = at_rows(log, rows), clock_of(log)
    first = float(log.arrivals[0])
    return replace(
        log,
        arrivals=log.arrivals - first,
        time_of_day=(log.time_of_day + first) % DAY,
        _clock=replace(clock, first=clock.first + first, changes=clock.changes - first),
    )


def paying(log: JobLog) -> JobLog:
    return log if log._free is None else at_rows(log, ~log._free)


def days_of(log: JobLog, start: float = 0) -> Ints:
    """Each job's day on the local clock, from 0. Each begins `start` seconds past midnight."""
    days = ((clock_of(log).at(log.arrivals) - start) // DAY).astype(np.int64)
    return np.asarray(days - days.min())


def has_times(log: JobLog) -> bool:
    """If not, it has only dates."""
    return bool((clock_of(log).at(log.arrivals[:: len(log) // 1000 + 1]) % DAY).any())


def clock_of(log: JobLog) -> LocalClock:
    """It is no attribute of `JobLog`, whose public names are promised."""
    return log._clock or LocalClock(log.time_of_day)


def is_named_as_paid(column: str) -> bool:
    name = column.replace("_", " ")
    return bool(_PAID.search(name)) and not _NOT_PAID.search(name)
