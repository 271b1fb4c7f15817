"""Several policies on the same jobs, each beside the best fixed price and the log's takings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from farmenv._envs.simulate import mean_interval
from farmenv._logs.clock import seconds_into_week
from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.pricing import takings
from farmenv._logs.pricing.backtest import Backtest, BacktestResult
from farmenv._logs.pricing.schedule import Schedule, as_rows, goes_by_the_clock, quote
from farmenv._model.scenario import Scenario, longest_mean_duration
from farmenv._plumbing.checks import Floats, Ints, frozen
from farmenv._plumbing.csv_files import write_csv
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import refuse_existing
from farmenv._plumbing.time_units import DAY

#: Each policy's key, and the one name by which every text calls it.
NAMES = {
    "tariff": "tariff",
    "sign": "time-of-use tariff",
    "recommended": "scenario's optimum",
    "own": "your prices",
    "uniform": "best fixed price",
    "hindsight": "best fixed price in hindsight",
    "current": "current prices",
}
#: A shorter log is cut into parts instead of days. A longer one goes by weeks, since one busy day
#: tends to follow another.
_FEWEST_DAYS, _DAYS_FOR_WEEKS, _PARTS = 5, 70, 10


@dataclass(frozen=True, eq=False)
class Replayed:
    """What one policy earned on a log's jobs. Rates are per second."""

    #: Its axes are the time, if there is a `period`; the class, if there are several; and the busy
    #: count. With classes, the scenario's optimum and the fixed prices may instead be as `solve`
    #: and `best_uniform` give them. For the current prices, each is the mean price paid.
    prices: Floats
    #: The revenue rate that the fit foresaw; None where nothing predicts it.
    predicted: float | None
    revenue_rate: float
    #: A 95% interval over the draws of what the log does not hold, or None if it holds all.
    #: The traffic is always the same, so this says nothing of another day's.
    interval: tuple[float, float] | None
    #: Its relative gain over the best fixed price, on the same jobs. None if that earned nothing.
    gain: float | None = None
    #: A 95% interval for the gain, which covers the variation between days.
    gain_interval: tuple[float, float] | None = None
    #: Unlike `revenue_rate`, this leaves out the log's holes.
    revenue_per_day: float = 0.0
    #: The share of jobs that did not join, and the share that found no room. For the current prices
    #: they are None where a log of sales does not tell.
    turned_away: float | None = 0.0
    blocking: float | None = 0.0
    #: The seconds after which the prices repeat, from midnight at the start of a Monday.
    period: float | None = None
    _played: "_Played | None" = field(default=None, repr=False)
    #: Its relative gain over what the log's prices took, if it has any, with a 95% interval.
    gain_over_current: float | None = None
    gain_over_current_interval: tuple[float, float] | None = None

    def price_at(self, time: datetime | str, busy: int, size: int = 1) -> float | None:
        """The price to quote, or None if the job finds no room.

        Args:
            time: On the log's local clock, or with a time zone. Text is read as ISO 8601.
            busy: The servers that are busy.
            size: Those that the job would hold.
        """
        scenario, schedule, zone = self._by_the_clock()
        return quote(scenario, schedule, seconds_into_week(time, zone), busy, size)

    def save_prices(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a CSV file that `--prices` reads."""
        scenario, schedule, _ = self._by_the_clock()
        refuse_existing(Path(path), overwrite)
        write_csv(Path(path), *as_rows(scenario, schedule), overwrite=overwrite)

    def _by_the_clock(self) -> "_Played":
        if not (played := self._played):
            raise InputError("the current prices are the log's own, and follow no table")
        if played.schedule.ways is not None or not goes_by_the_clock(played.schedule):
            raise InputError(
                "these prices go by more than the clock and the busy count; use solve --csv"
            )
        return played


class _Played(NamedTuple):
    scenario: Scenario
    schedule: Schedule
    zone: str | None


class Comparison:
    def __init__(
        self,
        backtest: Backtest,
        schedules: Mapping[str, Schedule],
        completion: Completion,
        pattern: Pattern,
        draws: Mapping[str, Floats] | None = None,
    ) -> None:
        """`completion` and `pattern` are of the backtest's log.

        `draws` are each policy's revenues on other farms that the log could be from.
        """
        self.scenario, self.schedules, self.times = backtest.scenario, schedules, backtest.times
        self.terms, self.completion, self._draws = backtest.terms, completion, draws or {}
        self.results: dict[str, BacktestResult] = {
            name: backtest.results(s) for name, s in schedules.items()
        }
        if takings.has_takings(log := completion.log):
            self.results["current"] = takings.taken(backtest, completion)
        self._zone = backtest.clock.zone
        #: Of the jobs played, those that the log itself holds.
        imputed = 0 if log._imputed is None else log._imputed[-len(self.times) :].sum()
        self.jobs_logged = len(self.times) - int(imputed)
        start, end = self.times[[0, -1]]
        self.jobs, self.arrival_rate = len(self.times), float((len(self.times) - 1) / (end - start))
        self.seconds = backtest.seconds(pattern)
        self._jobs_per_second = backtest.jobs_per_second(pattern)
        #: Each job's day, counted among those that have jobs.
        self.days: Ints = np.append(0, np.cumsum(np.diff(backtest.readings // DAY) > 0))

    @property
    def goes_by_days(self) -> bool:
        return bool(self.days[-1] + 1 >= _FEWEST_DAYS)

    @property
    def durations_covered(self) -> float:
        """The length of the stretch, in mean durations."""
        return self.seconds / longest_mean_duration(self.scenario)

    @cached_property
    def _blocks(self) -> Ints:
        """For each job, its block. Blocks are taken to be independent."""
        if not self.goes_by_days:
            return np.arange(self.jobs) * _PARTS // self.jobs
        count = int(self.days[-1]) + 1
        days_per_duration = count / self.durations_covered
        length = max(7 if count >= _DAYS_FOR_WEEKS else 1, math.ceil(2 * days_per_duration))
        return self.days // min(length, count // _FEWEST_DAYS)

    def gain(
        self, name: str, over: str = "uniform"
    ) -> tuple[float | None, tuple[float, float] | None]:
        """A ratio of two sums, with an interval that covers the days and the drawn farms."""
        if over not in self.results or not self.results[over].revenue:
            return None, None
        ours, theirs = (np.bincount(self._blocks, self.results[k].by_job) for k in (name, over))
        ratio = float(ours.sum() / theirs.sum())
        half = self._half_width(ours - ratio * theirs, over) / float(theirs.sum())
        if self._draws and self._draws[over].all() and self._draws[name].any():
            drawn = self._draws[name] / self._draws[over]
            error = ratio * float(drawn.std(ddof=1) / drawn.mean())
            half = math.hypot(half, float(stdtrit(len(drawn) - 1, 0.975)) * error)
        return ratio - 1, (max(ratio - half, 0) - 1, ratio - 1 + half)

    def _half_width(self, departures: Floats, over: str) -> float:
        """Student's, for the sum of the blocks' departures from a ratio."""
        count, fitted = np.count_nonzero(np.bincount(self._blocks)), 1
        exposure = self.completion.exposure
        if over == "current" and exposure and count >= 2 * len(exposure.posted.prices):
            # That a day took less because of its price is no chance.
            jobs = np.zeros((len(departures), len(exposure.posted.prices)))
            np.add.at(jobs, (self._blocks, exposure.posted.at(self.times)), 1)
            effects, _, rank, _ = np.linalg.lstsq(jobs, departures, rcond=None)
            departures, fitted = departures - jobs @ effects, int(rank)
        variance = departures @ departures * count / (count - fitted)
        return float(stdtrit(count - fitted, 0.975) * math.sqrt(variance))

    def per_day(self, name: str) -> float:
        """Outside the holes."""
        return float(self.results[name].by_job.mean() * self._jobs_per_second * DAY)

    def replayed(
        self, name: str, predicted: float | None, prices: Floats | None = None
    ) -> Replayed:
        results, schedule = self.results[name], self.schedules.get(name)
        shown = (schedule or self._mean_price()).prices if prices is None else prices
        rates = self.arrival_rate * results.by_pass / self.jobs
        gain, ends = self.gain(name, "current")
        return Replayed(
            frozen(shown),
            predicted,
            float(rates.mean()),
            mean_interval(rates) if np.ptp(rates) else None,
            *self.gain(name),
            revenue_per_day=self.per_day(name),
            turned_away=results.turned_away if self.schedules else None,
            blocking=results.blocked if self.schedules else None,
            period=schedule.period if schedule else None,
            _played=_Played(self.scenario, schedule, self._zone) if schedule else None,
            gain_over_current=gain,
            gain_over_current_interval=ends,
        )

    def _mean_price(self) -> Schedule:
        quotes = self.completion.log.quotes
        assert quotes is not None
        paid = quotes.prices[(quotes.accepted == 1) & ~np.isnan(quotes.prices)]
        mean = paid[0] + np.mean(paid - paid[0])  # One price stays exactly itself.
        return Schedule.by_busy_count(self.scenario, np.full((1, 1, 1), mean), None)
