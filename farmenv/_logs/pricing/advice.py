"""A fitted farm's prices, and what they earn on the log's recent jobs."""

from functools import cached_property

import numpy as np

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.groups import with_groups
from farmenv._logs.pricing import takings
from farmenv._logs.pricing.backtest import TO_REPORT, TO_TUNE, Backtest
from farmenv._logs.pricing.baselines import in_hindsight, model_prices, with_baselines
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.tariff import fit_tariff
from farmenv._logs.pricing.terms import Terms
from farmenv._logs.pricing.time_of_use import fit_time_of_use
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.randomness import generator

_MOST_RECENT_JOBS, _FEWEST_DURATIONS = 500_000, 50
_FARMS_DRAWN, _JOBS_FOR_EACH = 32, 100_000


class Advice:
    """Each part is worked out when it is first asked for."""

    def __init__(self, scenario: Scenario, estimates: Estimates, terms: Terms) -> None:
        self.scenario, self.terms, self.planning = scenario, terms, terms.for_planning(scenario)
        self.estimates, self._first = estimates, _first_recent(estimates, scenario)

    def _backtest(self, farm: Scenario, stream: int, effort: int) -> Backtest:
        # Prices tuned to the very values that these jobs had would be tuned to noise.
        return Backtest(self.estimates.times, farm, self.terms, self._first, (1, stream), effort)

    @cached_property
    def _tuning(self) -> Backtest:
        return self._backtest(self.planning, 0, TO_TUNE)

    @cached_property
    def reporting(self) -> Backtest:
        return self._backtest(self.scenario, 1, TO_REPORT)

    @cached_property
    def by_the_model(self) -> dict[str, Floats | Schedule]:
        return model_prices(self.planning, self.terms, lambda: self._tuning)

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        found = {name: Schedule.of(self.planning, p) for name, p in self.by_the_model.items()}
        pattern = self.estimates.pattern
        tariff = fit_tariff(self.estimates.times, pattern, self._tuning)
        banded = fit_time_of_use(self._tuning, tariff, pattern.shape.weights)
        if banded is None and pattern.earlier_rate:  # The scenario's is for both levels.
            banded = in_hindsight(self._tuning, found)
        return found | {"tariff": tariff, "sign": banded or found["uniform"]}

    @cached_property
    def recent(self) -> Comparison:
        """Its intervals also cover what the log leaves unsure about the demand curve."""
        completion = self.estimates.completion
        schedules = with_baselines(self.reporting, self.schedules, completion)
        draws = self.on_drawn_farms(schedules, self._first)
        return Comparison(self.reporting, schedules, completion, self.estimates.pattern, draws)

    def predicted(self, schedule: Schedule) -> float:
        """Its revenue per second on the recent jobs."""
        return self.reporting.per_second(self.reporting.revenue(schedule), self.estimates.pattern)

    def on_drawn_farms(self, schedules: dict[str, Schedule], first: int) -> dict[str, list[float]]:
        """Each policy's revenue, from row `first` on, on farms that the log could be from."""
        estimates, completion, rng = self.estimates, self.estimates.completion, generator(0)
        valuations = [group.valuations for group in estimates.groups if group.valuations]
        if completion.draw_level is None and all(each.is_named for each in valuations):
            return {}
        earned: dict[str, list[float]] = {name: [] for name in (*schedules, "current")}
        log, first = estimates.times, max(first, len(estimates.log) - _JOBS_FOR_EACH)
        for _ in range(_FARMS_DRAWN):
            dists = [each.draw(rng) for each in valuations]
            level = completion.draw_level(dists[0], rng) if completion.draw_level else 1.0
            farm = with_groups(self.scenario, log, estimates.groups, dists)
            backtest = Backtest(log, farm, self.terms, first, (1, 2), _JOBS_FOR_EACH, level=level)
            for name, schedule in schedules.items():
                earned[name].append(backtest.revenue(schedule))
            if takings.has_takings(estimates.log):
                earned["current"].append(takings.modelled(backtest, completion).revenue)
        return earned


def takings_alone(estimates: Estimates, named: Scenario, terms: Terms) -> Comparison:
    """Of the whole of a log that gives no valuations."""
    farm = named.replace(service=estimates.service)
    backtest = Backtest(estimates.times, farm, terms, 0, (1, 1), TO_TUNE)
    return Comparison(backtest, {}, estimates.completion, estimates.pattern, {})


def _first_recent(estimates: Estimates, scenario: Scenario) -> int:
    """The first recent job. The stretch holds a whole cycle and many durations, if it can."""
    times, pattern = estimates.log.arrivals, estimates.pattern
    since = max(pattern.recent.since, times[max(len(times) - _MOST_RECENT_JOBS, 0)])
    length = max(times[-1] - since, _FEWEST_DURATIONS * farm_of(scenario).durations.max())
    if period := pattern.shape.period:
        length = max(length // period, 1) * period
    first = int(np.searchsorted(times, times[-1] - length))
    return first if times[first] < times[-1] else 0
