"""A fitted farm's tariff and time-of-use tariff, and what they earn on the log's recent jobs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.groups import with_groups
from farmenv._logs.log import JobLog
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.fixed_prices import best_fixed_price, fixed_price
from farmenv._logs.pricing.model_prices import model_prices
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.tariff import fit_tariff
from farmenv._logs.pricing.time_of_use import fit_time_of_use
from farmenv._model.scenario import Scenario, longest_mean_duration
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.randomness import generator

#: Jobs played for one schedule: while prices are tuned, and for the figures that are reported.
_TO_TUNE, TO_REPORT = 300_000, 1_000_000
_MOST_RECENT_JOBS, _FEWEST_DURATIONS = 500_000, 50
_DEMAND_CURVES, _FOR_EACH_CURVE = 16, 150_000


class Advice:
    """Each part is worked out when it is first asked for."""

    def __init__(self, scenario: Scenario, estimates: Estimates) -> None:
        self.scenario, self._estimates, self._pattern = scenario, estimates, estimates.pattern
        # Prices tuned to the very values that these jobs had would be tuned to noise.
        self._log: JobLog = replace(estimates.log, valuations=None, quotes=None)
        if estimates.durations is None:
            self._log = replace(self._log, durations=None)

    @cached_property
    def _first(self) -> int:
        """The first recent job. The stretch holds a whole cycle and many durations, if it can."""
        times = self._log.arrivals
        longest = longest_mean_duration(self.scenario)
        since = max(self._pattern.recent.since, times[max(len(times) - _MOST_RECENT_JOBS, 0)])
        length = max(times[-1] - since, _FEWEST_DURATIONS * longest)
        if period := self._pattern.shape.period:
            length = max(length // period, 1) * period
        first = int(np.searchsorted(times, times[-1] - length))
        return first if times[first] < times[-1] else 0

    @cached_property
    def _tuning(self) -> Backtest:
        return Backtest(self._log, self.scenario, self._first, (1, 0), _TO_TUNE)

    @cached_property
    def _reporting(self) -> Backtest:
        return Backtest(self._log, self.scenario, self._first, (1, 1), TO_REPORT)

    @cached_property
    def by_the_model(self) -> dict[str, Floats | Schedule]:
        return model_prices(self.scenario, lambda: self._tuning)

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        found = {name: Schedule.of(self.scenario, p) for name, p in self.by_the_model.items()}
        tariff = fit_tariff(self._log, self._pattern, self._tuning)
        banded = fit_time_of_use(self._tuning, tariff, self._pattern.shape.weights)
        if (
            banded is None and self._pattern.earlier_rate
        ):  # The scenario's is for the old level too.
            banded = in_hindsight(self._tuning, found)
        return found | {"tariff": tariff, "sign": banded or found["uniform"]}

    @cached_property
    def recent(self) -> Comparison:
        """Its intervals also cover what the log leaves unsure about the demand curve."""
        schedules = self.schedules | {"hindsight": in_hindsight(self._reporting, self.schedules)}
        comparison = Comparison(self._reporting, schedules, self._pattern)
        comparison.other_errors = self._errors_from_demand(schedules)
        return comparison

    def predicted(self, schedule: Schedule) -> float:
        """Its revenue per second on the recent jobs."""
        per_job = self._reporting.revenue(schedule) / len(self._reporting.times)
        return per_job * self._reporting.jobs_per_second(self._pattern)

    def _errors_from_demand(self, schedules: dict[str, Schedule]) -> dict[str, float]:
        groups, rng = self._estimates.groups, generator(0)
        valuations = [group.valuations for group in groups if group.valuations]
        if all(each.is_named for each in valuations):
            return {}
        first, gains = max(self._first, len(self._log) - _FOR_EACH_CURVE), []
        for _ in range(_DEMAND_CURVES):
            farm = with_groups(self.scenario, self._log, groups, [v.draw(rng) for v in valuations])
            backtest = Backtest(self._log, farm, first, (1, 2), _FOR_EACH_CURVE)
            earned = {name: backtest.revenue(schedule) for name, schedule in schedules.items()}
            gains.append([each / (earned["uniform"] or np.inf) for each in earned.values()])
        errors = np.std(gains, axis=0, ddof=1).tolist()
        return dict(zip(schedules, errors, strict=True)) | {"uniform": 0.0}


def in_hindsight(backtest: Backtest, schedules: dict[str, Schedule]) -> Schedule:
    """The best fixed price on the backtest, which earns no less than any among `schedules`."""
    flat = [s.fixed_prices for s in schedules.values() if s.ignores_the_farm and not s.period]
    return fixed_price(backtest, best_fixed_price(backtest, flat))
