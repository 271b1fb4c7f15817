"""Some of a log's jobs, ready to be offered one schedule of prices after another.

What the log does not hold is drawn once, for each of several passes. So every schedule meets the
same jobs with the same valuations, and the difference between two is far surer than either.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from farmenv._envs.jobs import (
    DURATION,
    FIELDS,
    INTERARRIVAL,
    VALUATION,
    durations_of,
    valuations_of,
)
from farmenv._envs.kernels import BLOCKED, DECLINED, play_table
from farmenv._farm.servers import batched_servers
from farmenv._logs.estimating.classes import nearest_class
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.estimating.tickets import units_billed
from farmenv._logs.log import JobLog, clock_of
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.terms import Terms
from farmenv._model.scenario import Scenario, farm_of, job_classes
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.randomness import generator
from farmenv._plumbing.time_units import DAY, WEEK

#: Jobs played for one schedule: while prices are tuned, and for the figures that are reported.
TO_TUNE, TO_REPORT = 300_000, 1_000_000
_MOST_PASSES = 100
#: The farm runs through the jobs of this many mean durations before the first that counts.
_WARM_UP = 50


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """What one schedule came to."""

    #: The mean payment of each job over the passes, and the revenue of each pass.
    by_job: Floats
    by_pass: Floats
    #: The shares of jobs that found the price too high, and that found no room.
    declined: float
    blocked: float

    @property
    def revenue(self) -> float:
        return float(self.by_pass.mean())

    @property
    def turned_away(self) -> float:
        return self.declined + self.blocked


class Backtest:
    def __init__(
        self,
        log: JobLog,
        scenario: Scenario,
        terms: Terms,
        first: int,
        seed: tuple[int, int],
        effort: int,
        fewest: int = 1,
        level: float = 1.0,
    ) -> None:
        """The jobs from row `first` on count. There are passes for about `effort` jobs in all.

        With a `level`, they come so many times as fast. That changes only the ratios of revenues.
        """
        self.scenario, self.terms, self.clock, self._level = scenario, terms, clock_of(log), level
        classes = job_classes(scenario)
        longest = farm_of(scenario).durations.max()
        start = int(np.searchsorted(log.arrivals, log.arrivals[first] - _WARM_UP * longest))
        rows = np.arange(min(start, max(first - 200, 0)), len(log))
        self._times, self._earlier = log.arrivals[rows[0] :], first - int(rows[0])
        #: When each job that counts arrived.
        self.times = log.arrivals[first:]
        self._classes: Ints | None = None
        if len(classes) > 1 and log.sizes is not None:
            self._classes = nearest_class(log.sizes[rows], [each.size for each in classes])
        passes = 1 if _holds_all(log, rows) else min(max(effort // len(rows), fewest), _MOST_PASSES)
        seeds = np.random.SeedSequence(seed).spawn(passes)
        self._passes = [self._drawn(log, rows, generator(each)) for each in seeds]
        self._readings = readings = self.clock.at(self._times)
        pays = np.ones(len(rows), dtype=bool) if log._free is None else ~log._free[rows]
        per = terms.per or "job"
        self._units = [pays * units_billed(per, readings, jobs[DURATION]) for jobs in self._passes]
        for jobs in self._passes:
            jobs[VALUATION, ~pays] = np.inf
        self._rows_of = cache(self._rows_in_table)
        #: The jobs that one schedule is offered to.
        self.steps = passes * len(rows)

    def seconds(self, pattern: Pattern) -> float:
        """The time that the jobs cover, outside the log's holes."""
        start, end = self.times[[0, -1]].tolist()
        watched = end - start - pattern.seconds_missed(start, end)
        watched += DAY * (not pattern.calendar.has_times)
        return float(watched if watched > 0 else end - start)

    def per_second(self, revenue: float, pattern: Pattern) -> float:
        """Jobs with times have one interarrival time fewer than their number."""
        return revenue * (1 - pattern.calendar.has_times / len(self.times)) / self.seconds(pattern)

    def _members(self, number: int) -> Ints | slice:
        return slice(None) if self._classes is None else np.flatnonzero(self._classes == number)

    def _drawn(self, log: JobLog, rows: Ints, rng: np.random.Generator) -> Floats:
        jobs = np.zeros((FIELDS, len(rows)))
        jobs[INTERARRIVAL, :-1] = np.diff(self._times) / self._level
        for number, each in enumerate(job_classes(self.scenario)):
            members = self._members(number)
            jobs[DURATION, members] = durations_of(log, rows[members], each.service, rng)
            jobs[VALUATION, members] = valuations_of(log, rows[members], each.valuation, rng)
        return jobs

    @cached_property
    def valuations(self) -> list[Floats]:
        """For each class, some of those that its jobs have, in rising order."""
        some = self._passes[: max(200_000 // len(self._times), 1)]
        by_class = (
            np.concatenate([jobs[VALUATION, self._members(number)] for jobs in some])
            for number in range(len(job_classes(self.scenario)))
        )
        return [np.sort(values[values < np.inf]) for values in by_class]

    def _rows_in_table(self, period: float, count: int) -> Ints:
        readings = self.clock.in_week(self._readings) if period in (DAY, WEEK) else self._readings
        slots = (readings % period * count / period).astype(np.int64) % count
        rows = slots * len(job_classes(self.scenario))
        return rows if self._classes is None else rows + self._classes

    def _quoted(self, schedule: Schedule, passes: Sequence[Floats]) -> Iterator[Floats]:
        """In each pass, the price at which each job joins, or `DECLINED` or `BLOCKED`."""
        prices = np.require(
            schedule.table.reshape(-1, schedule.table.shape[-1]), requirements=["C", "W"]
        )
        rows, ways = self._rows_of(schedule.period or 1, len(schedule.table)), schedule.ways
        farm = farm_of(self.scenario)
        servers, found = batched_servers(farm, 1), np.zeros(farm.capacity + 1, dtype=np.int64)
        for jobs in passes:
            servers.empty(0)
            paid = np.empty(len(self._times))
            play_table(servers, jobs, self._classes, rows, prices, ways, False, found, paid)
            yield paid

    def revenue(self, schedule: Schedule) -> float:
        """The mean over the passes."""
        by_pass = zip(self._quoted(schedule, self._passes), self._units, strict=True)
        paid = sum(
            (np.maximum(quoted, 0) * units)[self._earlier :].sum() for quoted, units in by_pass
        )
        return self.terms.share_paid * float(paid) / len(self._passes)

    def results(self, schedule: Schedule) -> BacktestResult:
        return self._summed(self._quoted(schedule, self._passes), self.terms.share_paid)

    def at_logged_prices(
        self, prices: Floats, answers: Floats | None, needs_room: bool
    ) -> BacktestResult:
        """Each row of the log has its own price. Its answer, if not given, is by its valuation.

        A job with NaN for either is taken to have found no room.
        """
        prices = prices[-len(self._times) :]
        free = Schedule.by_busy_count(self.scenario, np.zeros((1, 1, 1)), None)

        def quoted(jobs: Floats) -> Floats:
            said = jobs[VALUATION] >= prices if answers is None else answers[-len(prices) :]
            outcomes = np.where(np.isnan(said + prices), BLOCKED, np.where(said, prices, DECLINED))
            if not needs_room:
                return outcomes
            jobs = jobs.copy()
            jobs[VALUATION] = np.where(outcomes >= 0, np.inf, -np.inf)
            return np.where(next(self._quoted(free, [jobs])) == BLOCKED, BLOCKED, outcomes)

        return self._summed(
            map(quoted, self._passes), self.terms.share_paid if answers is None else 1
        )

    def _summed(self, passes: Iterable[Floats], share_paid: float) -> BacktestResult:
        by_job, by_pass, declined, blocked = np.zeros(len(self.times)), [], 0, 0
        for quoted, units in zip(passes, self._units, strict=True):
            declined += int(np.count_nonzero(quoted[self._earlier :] == DECLINED))
            blocked += int(np.count_nonzero(quoted[self._earlier :] == BLOCKED))
            paid = share_paid * (np.maximum(quoted, 0) * units)[self._earlier :]
            by_job += paid
            by_pass.append(paid.sum())
        offered = len(by_pass) * len(by_job)
        return BacktestResult(
            by_job / len(by_pass), np.array(by_pass), declined / offered, blocked / offered
        )


def _holds_all(log: JobLog, rows: Ints) -> bool:
    """Whether nothing needs to be drawn."""
    if log.durations is None or log.valuations is None:
        return False
    some = slice(rows[0], None)
    return not (np.isnan(log.durations[some] + log.valuations[some]) | log.running[some]).any()
