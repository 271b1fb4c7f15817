"""A log's demand over time: its cycle, its holes, and its recent level."""

from dataclasses import dataclass

import numpy as np

from farmenv._logs.calendar import HOUR, Calendar, time_watched
from farmenv._logs.clock import DAY, WEEK
from farmenv._logs.cycle import Shape, fit_shape
from farmenv._logs.log import JobLog
from farmenv._plumbing.checks import Floats

#: A hole lasts this long, and lacks this many jobs. A Poisson gap lacks 25 once in 10¹¹.
_SHORTEST_HOLE, _JOBS_MISSED = 3 * HOUR, 25
#: The recent level rests on at least this many jobs, where the log has them.
_FEWEST_RECENT = 1000
#: A level has changed if it differs by this many standard errors, and by this share.
_ERRORS, _CHANGE = 3.0, 0.05
_BLOCKS = 28


@dataclass(frozen=True, eq=False)
class Pattern:
    calendar: Calendar
    shape: Shape
    #: Arrivals per second outside the holes, as a mean over the cycle: lately, and before that.
    rate: float
    earlier_rate: float | None
    #: When "lately" begins, in seconds from the first job. It is 0 if the level never changed.
    since: float

    @property
    def rates(self) -> Floats:
        """For each hour of the cycle, at the recent level."""
        return self.rate * self.shape.by_hour


def fit_pattern(log: JobLog) -> Pattern:
    calendar = calendar_with_holes(log)
    shape = fit_shape(calendar)
    return Pattern(calendar, shape, *_recent_level(log, calendar, shape))


def calendar_with_holes(log: JobLog) -> Calendar:
    """A hole is a gap in which many jobs were to be expected, even allowing for the cycle.

    A gap of over a week is no part of any cycle. Those go first, so that they do not bend it.
    """
    gaps = np.diff(log.arrivals)
    long = np.flatnonzero(gaps >= _SHORTEST_HOLE)
    if not len(long):
        return Calendar.of(log)
    ends = np.column_stack([log.arrivals[long], log.arrivals[long + 1]])
    is_week = gaps[long] > WEEK + DAY
    usual = gaps[gaps <= WEEK + DAY].sum() / max(len(gaps) - is_week.sum(), 1)
    is_hole = is_week & (gaps[long] > _JOBS_MISSED * max(usual, np.quantile(gaps, 0.9) / 2.3))
    calendar = Calendar.of(log, ends[is_hole])
    expected = np.append(0, np.cumsum(fit_shape(calendar).expected))
    edges = calendar.first_day * DAY + HOUR * np.arange(len(expected))
    missed = np.diff(np.interp(calendar.clock.at(log.arrivals), edges, expected))
    # Where jobs come in bursts, long gaps are usual.
    most_missed = max(_JOBS_MISSED, 8 * np.quantile(missed, 0.99, method="lower"))
    return Calendar.of(log, ends[is_hole | (missed[long] > most_missed)])


def _recent_level(
    log: JobLog, calendar: Calendar, shape: Shape
) -> tuple[float, float | None, float]:
    """Over the longest final stretch whose older half agrees with its newer half."""
    times, jobs, exposure = _blocks(log, calendar, shape)
    noise = _noise(jobs, exposure)
    enough = int(np.searchsorted(np.cumsum(jobs[::-1]), _FEWEST_RECENT)) + 1
    quarter = len(jobs) // 4
    recent = max(enough, min(quarter, 28) // 7 * 7, min(quarter, 7), 1)

    def level(blocks: slice) -> float:
        return float(jobs[blocks].sum() / exposure[blocks].sum())

    while recent < len(jobs):
        newer, older = slice(-recent, None), slice(-2 * recent, -recent)
        error = np.sqrt(sum(noise / max(jobs[each].sum(), 1) for each in (newer, older)))
        if abs(np.log(level(newer) / max(level(older), 1e-300))) > max(_ERRORS * error, _CHANGE):
            return level(newer), level(slice(-recent)), float(times[-recent])
        recent *= 2
    return level(slice(None)), None, 0.0


def _blocks(log: JobLog, calendar: Calendar, shape: Shape) -> tuple[Floats, Floats, Floats]:
    """The days outside the holes, or equal parts of a short log: starts, jobs, weighted seconds."""
    if shape.period or calendar.watched.sum() >= WEEK:
        exposure = (calendar.watched * shape.weights[calendar.weekdays]).sum(axis=1)
        starts = (calendar.first_day + np.arange(len(exposure))) * DAY - calendar.clock.first
        jobs = calendar.counts.sum(axis=1)
    else:
        edges = np.linspace(0, log.arrivals[-1], _BLOCKS + 1)
        exposure = time_watched(edges, 0, edges[-1], calendar.holes)
        starts, jobs = edges[:-1], np.histogram(log.arrivals[1:], edges)[0].astype(np.float64)
    used = exposure > 0
    return np.maximum(starts[used], 0), jobs[used], exposure[used]


def _noise(jobs: Floats, exposure: Floats) -> float:
    """A count's variance over its mean, from neighbouring blocks, which a drift hardly affects."""
    if len(jobs) < 3:
        return np.inf
    pairs, share = jobs[1:] + jobs[:-1], exposure[1:] / (exposure[1:] + exposure[:-1])
    excess = jobs[1:] - pairs * share
    return max(float((excess**2).sum() / max((pairs * share * (1 - share)).sum(), 1e-300)), 1.0)
