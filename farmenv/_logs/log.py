"""A job log in memory. Nothing here needs the data-frame library."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._logs.clock import LocalClock
from farmenv._model.recorded_jobs import Quotes, RecordedJobs
from farmenv._plumbing.checks import Ints
from farmenv._plumbing.time_units import DAY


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

    def first(self, jobs: int) -> "JobLog":
        """The log as it stood when the next job arrived, with later endings not yet known."""
        if jobs >= len(self):
            return self
        arrivals, running, durations = self.arrivals[:jobs], self.running[:jobs], None
        if self.durations is not None:
            so_far = self.arrivals[jobs] - arrivals
            running = running | (self.durations[:jobs] > so_far)
            durations = np.minimum(self.durations[:jobs], so_far)
        return replace(
            self,
            arrivals=arrivals,
            durations=durations,
            running=running,
            valuations=None if self.valuations is None else self.valuations[:jobs],
            quotes=self.quotes and Quotes(self.quotes.prices[:jobs], self.quotes.accepted[:jobs]),
            sizes=None if self.sizes is None else self.sizes[:jobs],
        )


def only(log: JobLog, rows: NDArray[np.bool_]) -> JobLog:
    """The log of these jobs alone."""
    arrivals, clock = log.arrivals[rows], clock_of(log)
    first = float(arrivals[0])

    def kept(column: Any) -> Any:
        return None if column is None else column[rows]

    return replace(
        log,
        arrivals=arrivals - first,
        durations=kept(log.durations),
        running=log.running[rows],
        valuations=kept(log.valuations),
        quotes=log.quotes and Quotes(log.quotes.prices[rows], log.quotes.accepted[rows]),
        sizes=kept(log.sizes),
        time_of_day=(log.time_of_day + first) % DAY,
        _clock=replace(clock, first=clock.first + first, changes=clock.changes - first),
    )


def clock_of(log: JobLog) -> LocalClock:
    """It is no attribute of `JobLog`, whose public names are promised."""
    return log._clock or LocalClock(log.time_of_day)
