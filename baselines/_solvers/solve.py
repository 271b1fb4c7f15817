"""The optimal prices and their revenue rate θ*."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from farmenv._model.buyers import demands_of
from farmenv._model.demand import Demand
from farmenv._model.scenario import (
    Scenario,
    ScenarioLike,
    arrival_process,
    natural_bounds,
    require_paper_model,
    units_billed,
)
from farmenv._model.waiting import WaitingDemand
from farmenv._plumbing.checks import frozen, one_of
from farmenv.baselines._solvers.base import ExactModel, Method, Search
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.iteration import (
    TOLERANCE,
    Progress,
    ignore_progress,
    relative_width,
)
from farmenv.baselines._solvers.paper_methods import algorithm_1, fixed_point
from farmenv.baselines._solvers.solution import ITERATED, Solution, widened

#: None stands for the model's own search.
METHODS: dict[str, Method | None] = {
    "policy-iteration": None,
    "algorithm-1": algorithm_1,
    "fixed-point": fixed_point,
}


def solve(
    scenario: ScenarioLike,
    *,
    method: str = "policy-iteration",
    grid: int | ArrayLike | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Find the optimal prices, and their revenue rate θ*.

    This solves θ/λ = m(b_k) + (worth of departures in state k). Here b_k is the later revenue that
    a sale in state k loses, m(b) is the largest (u − b)·P[V ≥ u], and the u that gives it is the
    optimal price.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        method: "policy-iteration", or the paper's "algorithm-1" or "fixed-point".
        grid: A number of prices or a list of them, as in the Grid environment. Only those may then
            be quoted.
        progress: Is told the relative width of the bracket on θ* after each sweep.

    Returns:
        A `Solution` whose `prices` have the shape (K,), after an axis for any regimes, parts of a
        cycle or classes. One that fails the Bellman equation raises `ConvergenceError`.

    Example:
        >>> best = solve("paper")
        >>> round(best.revenue_rate, 3), best.prices.shape
        (7.726, (5,))
    """
    scenario = Scenario.load(scenario)
    method = one_of("method", method, METHODS)
    if METHODS[method]:
        require_paper_model(scenario, f"the method {method!r}", "'policy-iteration'")
    search = Search(demands_of(scenario, grid), METHODS[method], progress or ignore_progress)
    model = exact_model(scenario)
    solution = model.solve(search)
    if grid is not None:
        return replace(solution, optimal_among=f"{solution.optimal_among} on the price grid")
    solution = _over_all_prices(model, search.demands, solution)
    if model.discipline.largest_slowdown > 1:
        solution = _within_action_space(model, solution)
    if not METHODS[method]:
        model.optimum = solution
    return solution


def _over_all_prices(model: ExactModel, demands: list[Demand], solution: Solution) -> Solution:
    """The Bellman bracket trusts the search for each state's price, so add what that can miss."""
    (low, high), layout, buyers = solution.bounds, model.layout, model.buyers
    costs = layout.padded(model.costs_in_proof(solution))
    # A margin that is missed at every arrival is worth this much, at the busiest of times.
    rate = arrival_process(model.scenario).peak_rate * units_billed(model.scenario)
    enough = min(high - low, ITERATED * high) / 2  # Less would hardly show in the bounds.
    for number, demand in enumerate(demands):
        fits, weight = layout.fits[number], rate * buyers.shares[number] * buyers.units[number]
        searched: Demand | WaitingDemand = demand
        if model.discipline.has_delay:
            searched = WaitingDemand(demand, layout.delay_costs[number, fits])
        high += weight * searched.most_missed(costs[:, number, fits], enough / weight)
    return replace(solution, bounds=(low, float(high)))


def _within_action_space(model: ExactModel, solution: Solution) -> Solution:
    """A price past its class's bound only shuts that class out, and so does the bound."""
    bounds = np.array(natural_bounds(model.scenario))
    prices = np.minimum(solution.prices, bounds[:, None] if model.layout.has_classes else bounds)
    if np.array_equal(prices, solution.prices):
        return solution
    (low, high), earned = solution.bounds, model.earnings(prices).revenue_rate
    low = min(low, widened(earned, earned)[0])
    if relative_width(low, solution.bounds[0]) > TOLERANCE:
        return solution
    return replace(solution, prices=frozen(prices), bounds=(low, high))


def optimum_of(scenario: Scenario) -> Solution:
    """`solve`, without the work if it was just done."""
    demands_of(scenario)  # That there is no optimum is the first thing to say.
    return exact_model(scenario).optimum or solve(scenario)
