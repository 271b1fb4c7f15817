"""Several policies on the same jobs, each beside the best fixed price."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from farmenv._envs.simulate import mean_interval
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.pricing.backtest import Backtest, BacktestResult
from farmenv._logs.pricing.schedule import Schedule, as_rows, goes_by_the_clock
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
    "recommended": "recommended prices",
    "own": "your prices",
    "uniform": "best fixed price",
    "hindsight": "best fixed price in hindsight",
}
#: A shorter log is cut into parts instead of days. A longer one goes by weeks, since one busy day
#: tends to follow another.
_FEWEST_DAYS, _DAYS_FOR_WEEKS, _PARTS = 5, 70, 10


@dataclass(frozen=True, eq=False)
class Replayed:
    """What one policy earned on a log's jobs. Rates are per second."""

    #: Its axes are the time, if there is a `period`; the class, if there are several; and the busy
    #: count. With classes, the recommended prices and the fixed ones may instead be as `solve` and
    #: `best_uniform` give them.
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
    #: The share of jobs that did not join, and the share that found no room.
    turned_away: float = 0.0
    blocking: float = 0.0
    #: The seconds after which the prices repeat, from midnight at the start of a Monday.
    period: float | None = None
    _played: tuple[Scenario, Schedule] | None = field(default=None, repr=False)

    def save_prices(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a CSV file that `--prices` reads."""
        if (
            not self._played
            or self._played[1].ways is not None
            or not goes_by_the_clock(self._played[1])
        ):
            raise InputError(
                "these prices go by more than the clock and the busy count; use solve --csv"
            )
        refuse_existing(Path(path), overwrite)
        write_csv(Path(path), *as_rows(*self._played), overwrite=overwrite)


class Comparison:
    def __init__(
        self, backtest: Backtest, schedules: Mapping[str, Schedule], pattern: Pattern
    ) -> None:
        """`schedules` has one called "uniform". `pattern` is that of the backtest's log."""
        self.scenario, self.schedules, self.times = backtest.scenario, schedules, backtest.times
        self.results: dict[str, BacktestResult] = {
            name: backtest.results(s) for name, s in schedules.items()
        }
        start, end = self.times[[0, -1]]
        self.jobs, self.arrival_rate = len(self.times), float((len(self.times) - 1) / (end - start))
        self.seconds = backtest.seconds(pattern)
        self._jobs_per_second = backtest.jobs_per_second(pattern)
        #: Each job's day, counted among those that have jobs.
        self.days: Ints = np.append(0, np.cumsum(np.diff(backtest.readings // DAY) > 0))
        #: Further standard errors of each policy's gain.
        self.other_errors: dict[str, float] = {}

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
        """A ratio of two sums, with Student's interval from each block's departure from it."""
        blocks = self._blocks
        ours, theirs = (np.bincount(blocks, self.results[each].by_job) for each in (name, over))
        if not theirs.sum():
            return None, None
        ratio, count = float(ours.sum() / theirs.sum()), np.count_nonzero(np.bincount(blocks))
        variance = ((ours - ratio * theirs) ** 2).sum() * count / (count - 1) / theirs.sum() ** 2
        half = float(stdtrit(count - 1, 0.975) * math.sqrt(variance))
        half = math.hypot(half, 1.96 * self.other_errors.get(name, 0.0))
        return ratio - 1, (max(ratio - half, 0) - 1, ratio - 1 + half)

    def per_day(self, name: str) -> float:
        """Outside the holes."""
        return float(self.results[name].by_job.mean() * self._jobs_per_second * DAY)

    def replayed(
        self, name: str, predicted: float | None, prices: Floats | None = None
    ) -> Replayed:
        results, schedule = self.results[name], self.schedules[name]
        rates = self.arrival_rate * results.by_pass / self.jobs
        return Replayed(
            frozen(schedule.prices if prices is None else prices),
            predicted,
            float(rates.mean()),
            mean_interval(rates) if np.ptp(rates) else None,
            *self.gain(name),
            revenue_per_day=self.per_day(name),
            turned_away=results.turned_away,
            blocking=results.blocked,
            period=schedule.period,
            _played=(self.scenario, schedule),
        )
