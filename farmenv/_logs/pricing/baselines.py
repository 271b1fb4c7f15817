"""What a tariff is compared with: a scenario's own optimum, and fixed prices."""

from collections.abc import Callable

import numpy as np

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.fixed_prices import best_fixed_price, fixed_price
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.tariff import planned
from farmenv._logs.pricing.terms import Terms
from farmenv._model.prices import demands_of
from farmenv._model.scenario import Scenario, farm_of
from farmenv._model.state_spaces import ways_to_fill
from farmenv._plumbing.checks import Floats
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.solve import solve

#: Classes with more states than this would keep a command waiting for minutes.
_MOST_STATES = 30_000


def is_solved_exactly(scenario: Scenario) -> bool:
    """A cycle's optimum changes at every instant, and so is no table that anyone could post."""
    farm = farm_of(scenario)
    states = ways_to_fill(farm.capacity, tuple(farm.sizes))[0, -1] if farm.counts_classes else 0
    return not farm.arrivals.period and states <= _MOST_STATES


def model_prices(
    scenario: Scenario, terms: Terms, backtest: Callable[[], Backtest]
) -> dict[str, Floats | Schedule]:
    """Where the scenario is not solved exactly, they come from the planner and from a backtest."""
    if is_solved_exactly(scenario):
        best, fixed = solve(scenario).prices, best_uniform(scenario).prices
        return {"recommended": terms.posted(best), "uniform": terms.posted(fixed)}
    process = farm_of(scenario).arrivals
    rates = process.level_rates if process.period else [process.mean_rate]
    greedy = np.array([demand.greedy_price() for demand in demands_of(scenario)])
    plan = planned(scenario, np.array(rates), process.period or None)
    return {
        "recommended": terms.posted_schedule(plan),
        "uniform": best_fixed_price(backtest(), [greedy]),
    }


def with_baselines(
    backtest: Backtest, schedules: dict[str, Schedule], completion: Completion
) -> dict[str, Schedule]:
    if usual := completion.kind.usual_price:
        schedules = schedules | {"usual": fixed_price(backtest, np.array([usual]))}
    return schedules | {"hindsight": in_hindsight(backtest, schedules)}


def in_hindsight(backtest: Backtest, schedules: dict[str, Schedule]) -> Schedule:
    """The best fixed price on the backtest, which earns no less than any among `schedules`."""
    flat = [s.fixed_prices for s in schedules.values() if s.ignores_the_farm and not s.period]
    return best_fixed_price(backtest, flat)
