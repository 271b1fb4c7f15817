"""A log's demand over time: its cycle, its holes, and its recent level."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from farmenv._logs.estimating.calendar import Calendar, time_watched
from farmenv._logs.estimating.cycle import Shape, fit_shape
from farmenv._logs.log import JobLog
from farmenv._plumbing.checks import Flags, Floats
from farmenv._plumbing.time_units import DAY, HOUR, WEEK

#: A hole lasts this long, and lacks this many jobs. A Poisson interarrival time lacks 25 once in
#: 10¹¹.
_SHORTEST_HOLE, _JOBS_MISSED = 3 * HOUR, 25
#: The recent level rests on at least this many jobs, where the log has them.
_FEWEST_RECENT = 1000
#: A level has changed if it differs by this many standard errors, and by this share.
_ERRORS, _CHANGE = 3.0, 0.05
#: A sudden change must be larger and surer, since every day is tried for it.
_STEP_ERRORS, _STEP = 5.0, 0.4
_BLOCKS = 28


class Level(NamedTuple):
    #: Arrivals per second outside the holes, as a mean over the cycle.
    rate: float
    #: When it began, in seconds from the first job.
    since: float


@dataclass(frozen=True, eq=False)
class Pattern:
    calendar: Calendar
    shape: Shape
    recent: Level
    #: None if the level never changed.
    earlier_rate: float | None
    #: Where the log's last few days differ much, and are too few to go by.
    latest: Level | None

    @property
    def rate(self) -> float:
        return self.recent.rate

    @property
    def rates(self) -> Floats:
        """For each hour of the cycle, at the recent level."""
        return self.rate * self.shape.by_hour

    def seconds_missed(self, start: float, end: float) -> float:
        """The holes between two times, each hour weighted by the demand that it usually has."""
        clock, weights = self.calendar.clock, self.shape.weights.ravel()
        ends = clock.at(np.clip(self.calendar.holes, start, end))
        in_week, hours = clock.in_week(ends), HOUR * np.arange(len(weights) + 1)
        so_far = ends - in_week + np.interp(in_week, hours, HOUR * np.append(0, np.cumsum(weights)))
        return float(np.diff(so_far).sum())


def fit_pattern(log: JobLog) -> Pattern:
    calendar = calendar_with_holes(log)
    shape = fit_shape(calendar)
    return Pattern(calendar, shape, *_levels(log, calendar, shape))


def calendar_with_holes(log: JobLog) -> Calendar:
    """A hole is a time with no arrival in which many were expected, even allowing for the cycle.

    An interarrival time of over a week is no part of any cycle. Those go first, so that they do not
    bend it. A gap that comes every week is a closure, and no hole.
    """
    interarrivals = np.diff(log.arrivals)
    long = np.flatnonzero(interarrivals >= _SHORTEST_HOLE)
    if not len(long):
        return Calendar.of(log)
    ends = np.column_stack([log.arrivals[long], log.arrivals[long + 1]])
    is_week = interarrivals[long] > WEEK + DAY
    mean = interarrivals[interarrivals <= WEEK + DAY].sum() / max(len(log) - 1 - is_week.sum(), 1)
    usual = max(mean, np.quantile(interarrivals, 0.9) / 2.3)
    is_hole = is_week & (interarrivals[long] > _JOBS_MISSED * usual)
    calendar = _without(log, ends[is_hole])
    expected, readings = fit_shape(calendar).rates * calendar.watched, calendar.clock.at(ends)

    def missed(readings: Floats, by_hour: Floats) -> Floats:
        return np.asarray(
            np.diff(np.interp(readings, calendar.edges, np.append(0, np.cumsum(by_hour))))
        )

    # Where jobs come in bursts, long interarrival times are usual.
    usual = np.quantile(missed(calendar.clock.at(log.arrivals), expected), 0.99, method="lower")
    most_missed = max(_JOBS_MISSED, 8 * usual)
    is_gap = missed(readings, expected)[:, 0] > most_missed
    closed = _closed_every_week(calendar, ends[is_gap])
    is_hole |= missed(readings, expected * ~closed[calendar.weekdays])[:, 0] > most_missed
    return replace(_without(log, ends[is_hole]), closed=closed)


def _closed_every_week(calendar: Calendar, gaps: Floats) -> Flags:
    """The hours of the week that lie in one of these gaps, and had no job in two weeks or more."""
    recurs = calendar.by_weekday(np.sign(calendar.counts)) > 1
    if calendar.by_weekday(calendar.counts)[recurs].sum() < calendar.counts.sum() / 2:
        return np.zeros_like(recurs)  # The jobs themselves do not come every week.
    edges = calendar.edges
    outside = time_watched(edges, edges[0], edges[-1], calendar.clock.at(gaps))
    in_gaps = calendar.by_weekday(HOUR - outside.reshape(calendar.counts.shape)) > HOUR / 2
    is_empty = calendar.by_weekday(calendar.counts) == 0
    return np.asarray(in_gaps & is_empty & (calendar.by_weekday(calendar.watched) > 1.5 * HOUR))


def _without(log: JobLog, holes: Floats) -> Calendar:
    """Where the jobs come in a few clumps, the time between those is the log, and is no hole."""
    calendar = Calendar.of(log, holes)
    is_all_holes = calendar.watched.sum() < min(DAY, np.diff(holes).sum() / 100)
    return Calendar.of(log) if is_all_holes else calendar


def _levels(
    log: JobLog, calendar: Calendar, shape: Shape
) -> tuple[Level, float | None, Level | None]:
    """The recent level, the rate before it, and a later level that has not yet lasted."""
    blocks = _Blocks(*_blocks(log, calendar, shape))
    recent = blocks.agreeing()
    shortest = min(max(len(blocks.jobs) // 4, 1), 7)
    recent = blocks.after_a_step(recent, shortest) or recent
    latest = blocks.after_a_step(min(recent // 2, shortest), 2) if recent > 4 else None
    earlier = blocks.rate(slice(-recent)) if recent < len(blocks.jobs) else None
    is_new = latest is not None and latest < recent
    return blocks.level(recent), earlier, blocks.level(latest) if latest and is_new else None


class _Blocks:
    """Days, or parts of a short log. A stretch is given as its number of final blocks."""

    def __init__(self, starts: Floats, jobs: Floats, exposure: Floats) -> None:
        self._starts, self.jobs, self._exposure = starts, jobs, exposure
        self._noise = _noise(jobs, exposure)

    def rate(self, blocks: slice) -> float:
        return float(self.jobs[blocks].sum() / self._exposure[blocks].sum())

    def level(self, stretch: int) -> Level:
        since = self._starts[-stretch] if stretch < len(self.jobs) else 0.0
        return Level(self.rate(slice(-stretch, None)), float(since))

    def _differ(self, newer: slice, older: slice, change: float) -> float:
        """By how many standard errors, or 0 if by less than the logarithm `change`."""
        parts = [(self.jobs[each].sum(), self._exposure[each].sum()) for each in (newer, older)]
        jobs, exposure = np.transpose(parts)
        deviance = 2 * xlogy(jobs, jobs / (exposure * max(jobs.sum(), 1) / exposure.sum())).sum()
        ratio = (jobs[0] + 0.5) / (jobs[1] + 0.5) * exposure[1] / exposure[0]
        return float(np.sqrt(max(deviance, 0) / self._noise) * (abs(np.log(ratio)) > change))

    def agreeing(self) -> int:
        """The longest stretch, by doubling, whose older half agrees with its newer half."""
        enough = int(np.searchsorted(np.cumsum(self.jobs[::-1]), _FEWEST_RECENT)) + 1
        quarter = len(self.jobs) // 4
        recent = max(enough, min(quarter, 28) // 7 * 7, min(quarter, 7), 1)
        while recent < len(self.jobs):
            if self._differ(slice(-recent, None), slice(-2 * recent, -recent), _CHANGE) > _ERRORS:
                return recent
            recent *= 2
        return len(self.jobs)

    def after_a_step(self, recent: int, shortest: int) -> int | None:
        """The stretch since a large and sudden change, if one lies in twice the `recent` one."""
        reach = min(2 * recent, len(self.jobs))
        errors = {
            stretch: self._differ(slice(-stretch, None), slice(-reach, -stretch), _STEP)
            for stretch in range(1, reach)
        }
        best = max(errors, key=errors.__getitem__, default=0)
        return best if best >= shortest and errors[best] > _STEP_ERRORS else None


def _blocks(log: JobLog, calendar: Calendar, shape: Shape) -> tuple[Floats, Floats, Floats]:
    """The days outside the holes, or equal parts of a short log: starts, jobs, weighted seconds."""
    if shape.period or calendar.watched.sum() >= WEEK or not calendar.has_times:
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
