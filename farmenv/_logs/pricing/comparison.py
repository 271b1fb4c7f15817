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
from farmenv._logs.pricing.schedule import Schedule, as_rows, quote
from farmenv._logs.pricing.terms import Terms
from farmenv._model.scenario import Scenario, farm_of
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
    "usual": "usual price",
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
    #: Its relative gain over the usual price, or else over what the log's prices took, with a 95%
    #: interval. None without prices, and after an experiment whose usual price is not known.
    gain_over_current: float | None = None
    gain_over_current_interval: tuple[float, float] | None = None

    def price_at(self, time: datetime | str, busy: int, size: int = 1) -> float | None:
        """The price to quote, or None if the job finds no room.

        Args:
            time: On the log's local clock, or with a time zone. Text is read as ISO 8601.
            busy: The servers that are busy.
            size: Those that the job would hold.
        """
        scenario, schedule, zone, _ = self._by_the_clock()
        return quote(scenario, schedule, seconds_into_week(time, zone), busy, size)

    def save_prices(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a CSV file that `--prices` reads."""
        scenario, schedule, _, terms = self._by_the_clock()
        refuse_existing(Path(path), overwrite)
        per = terms.per if terms.seconds != 1 else None  # A scenario's own unit needs no column.
        write_csv(Path(path), *as_rows(scenario, schedule, per), overwrite=overwrite)

    def _by_the_clock(self) -> "_Played":
        if not (played := self._played):
            raise InputError("the current prices are the log's own, and follow no table")
        if played.schedule.ways is not None or not played.schedule.goes_by_the_clock:
            raise InputError(
                "these prices go by more than the clock and the busy count; use solve --csv"
            )
        return played


class _Played(NamedTuple):
    scenario: Scenario
    schedule: Schedule
    zone: str | None
    terms: Terms


class Comparison:
    def __init__(
        self,
        backtest: Backtest,
        schedules: Mapping[str, Schedule],
        completion: Completion,
        pattern: Pattern,
        draws: Mapping[str, list[float]],
    ) -> None:
        """`completion` and `pattern` are of the backtest's log.

        `draws` are each policy's revenues on other farms that the log could be from.
        """
        self.scenario, self.schedules, self.times = backtest.scenario, schedules, backtest.times
        self.terms, self.completion, self._draws = backtest.terms, completion, draws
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
        self._per_day = backtest.per_second(DAY, pattern)
        #: Each job's day, counted among those that have jobs.
        self._days = np.append(0, np.cumsum(np.diff(backtest.clock.at(self.times) // DAY) > 0))
        self.goes_by_days = bool(self._days[-1] + 1 >= _FEWEST_DAYS)
        self.durations_covered = self.seconds / farm_of(self.scenario).durations.max()

    @property
    def today(self) -> str | None:
        """The key of what the operator does now. An experiment's own prices are not that."""
        key = "usual" if self.completion.kind.is_random or "usual" in self.results else "current"
        return key if key in self.results else None

    @cached_property
    def _blocks(self) -> Ints:
        """For each job, its block. Blocks are taken to be independent."""
        if not self.goes_by_days:
            return np.arange(self.jobs) * _PARTS // self.jobs
        count = int(self._days[-1]) + 1
        days_per_duration = count / self.durations_covered
        length = max(7 if count >= _DAYS_FOR_WEEKS else 1, math.ceil(2 * days_per_duration))
        return np.asarray(self._days // min(length, count // _FEWEST_DAYS))

    def gain(
        self, name: str, over: str | None = "uniform"
    ) -> tuple[float | None, tuple[float, float] | None]:
        """A ratio of two sums, with an interval that covers the days and the drawn farms."""
        if over is None or over not in self.results or not self.results[over].revenue:
            return None, None
        ours, theirs = (np.bincount(self._blocks, self.results[k].by_job) for k in (name, over))
        ratio = float(ours.sum() / theirs.sum())
        departures = (ours - ratio * theirs)[np.bincount(self._blocks) > 0]
        half = _margin(departures) * math.sqrt(len(departures)) / float(theirs.sum())
        if self._draws and all(self._draws[over]) and any(self._draws[name]):
            drawn = np.divide(self._draws[name], self._draws[over])
            half = math.hypot(half, ratio * _margin(drawn / drawn.mean()))
        return ratio - 1, (max(ratio - half, 0) - 1, ratio - 1 + half)

    def per_day(self, name: str) -> float:
        """Outside the holes."""
        return self.results[name].revenue * self._per_day

    def replayed(
        self, name: str, predicted: float | None, prices: Floats | None = None
    ) -> Replayed:
        results, schedule = self.results[name], self.schedules.get(name)
        shown = (schedule or self._mean_price()).prices if prices is None else prices
        rates = self.arrival_rate * results.by_pass / self.jobs
        gain, ends = self.gain(name, self.today)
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
            _played=_Played(self.scenario, schedule, self._zone, self.terms) if schedule else None,
            gain_over_current=gain,
            gain_over_current_interval=ends,
        )

    def _mean_price(self) -> Schedule:
        quotes = self.completion.log.quotes
        assert quotes is not None
        paid = quotes.prices[(quotes.accepted == 1) & ~np.isnan(quotes.prices)]
        mean = paid[0] + np.mean(paid - paid[0])  # One price stays exactly itself.
        return Schedule.by_busy_count(self.scenario, np.full((1, 1, 1), mean), None)


def _margin(values: Floats) -> float:
    """Student's 95% margin for one of these values."""
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1))
