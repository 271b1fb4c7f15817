"""A fitted farm's tariff and time-of-use tariff, and what they earn on the log's recent jobs."""

from functools import cached_property

import numpy as np

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.pricing import takings
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.fixed_prices import best_fixed_price, fixed_price
from farmenv._logs.pricing.model_prices import model_prices
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.tariff import fit_tariff
from farmenv._logs.pricing.terms import Terms
from farmenv._logs.pricing.time_of_use import fit_time_of_use
from farmenv._logs.pricing.uncertainty import revenue_on_drawn_farms, without_valuations
from farmenv._model.scenario import Scenario, longest_mean_duration
from farmenv._plumbing.checks import Floats

#: Jobs played for one schedule: while prices are tuned, and for the figures that are reported.
_TO_TUNE, TO_REPORT = 300_000, 1_000_000
_MOST_RECENT_JOBS, _FEWEST_DURATIONS = 500_000, 50


class Advice:
    """Each part is worked out when it is first asked for."""

    def __init__(self, scenario: Scenario, estimates: Estimates, terms: Terms) -> None:
        self.scenario, self.terms, self.planning = scenario, terms, terms.for_planning(scenario)
        self._estimates, self._pattern = estimates, estimates.pattern
        # Prices tuned to the very values that these jobs had would be tuned to noise.
        self._log, self._first = without_valuations(estimates), _first_recent(estimates, scenario)

    @cached_property
    def _tuning(self) -> Backtest:
        return Backtest(self._log, self.planning, self.terms, self._first, (1, 0), _TO_TUNE)

    @cached_property
    def _reporting(self) -> Backtest:
        return Backtest(self._log, self.scenario, self.terms, self._first, (1, 1), TO_REPORT)

    @cached_property
    def mismatch(self) -> Obstacle | None:
        """Whether the model, at the log's own prices, misses what the whole log took."""
        completion, first = self._estimates.completion, max(len(self._log) - _MOST_RECENT_JOBS, 0)
        return takings.mismatch(completion, self._log, self.scenario, self.terms, first)

    @cached_property
    def by_the_model(self) -> dict[str, Floats | Schedule]:
        return model_prices(self.planning, self.terms, lambda: self._tuning)

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        found = {name: Schedule.of(self.planning, p) for name, p in self.by_the_model.items()}
        tariff = fit_tariff(self._log, self._pattern, self._tuning)
        banded = fit_time_of_use(self._tuning, tariff, self._pattern.shape.weights)
        if banded is None and self._pattern.earlier_rate:  # The scenario's is for both levels.
            banded = in_hindsight(self._tuning, found)
        return found | {"tariff": tariff, "sign": banded or found["uniform"]}

    @cached_property
    def recent(self) -> Comparison:
        """Its intervals also cover what the log leaves unsure about the demand curve."""
        schedules = self.schedules | {"hindsight": in_hindsight(self._reporting, self.schedules)}
        draws = revenue_on_drawn_farms(
            self._estimates, self.scenario, self.terms, self._first, schedules
        )
        return Comparison(
            self._reporting, schedules, self._estimates.completion, self._pattern, draws
        )

    def predicted(self, schedule: Schedule) -> float:
        """Its revenue per second on the recent jobs."""
        per_job = self._reporting.revenue(schedule) / len(self._reporting.times)
        return per_job * self._reporting.jobs_per_second(self._pattern)


def takings_alone(estimates: Estimates, named: Scenario, terms: Terms) -> Comparison:
    """Of the recent jobs of a log that gives no valuations."""
    farm = named.replace(service=estimates.service)
    first, log = _first_recent(estimates, farm), without_valuations(estimates)
    backtest = Backtest(log, farm, terms, first, (1, 1), _TO_TUNE)
    return Comparison(backtest, {}, estimates.completion, estimates.pattern)


def _first_recent(estimates: Estimates, scenario: Scenario) -> int:
    """The first recent job. The stretch holds a whole cycle and many durations, if it can."""
    times, pattern = estimates.log.arrivals, estimates.pattern
    since = max(pattern.recent.since, times[max(len(times) - _MOST_RECENT_JOBS, 0)])
    length = max(times[-1] - since, _FEWEST_DURATIONS * longest_mean_duration(scenario))
    if period := pattern.shape.period:
        length = max(length // period, 1) * period
    first = int(np.searchsorted(times, times[-1] - length))
    return first if times[first] < times[-1] else 0


def in_hindsight(backtest: Backtest, schedules: dict[str, Schedule]) -> Schedule:
    """The best fixed price on the backtest, which earns no less than any among `schedules`."""
    flat = [s.fixed_prices for s in schedules.values() if s.ignores_the_farm and not s.period]
    return fixed_price(backtest, best_fixed_price(backtest, flat))
