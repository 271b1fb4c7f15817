"""The optimal prices and their revenue rate θ*."""

from dataclasses import replace

from numpy.typing import ArrayLike

from farmenv._envs.actions import price_grid
from farmenv._model.demand import Demand
from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import one_of
from farmenv.baselines._solvers.base import Method
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.paper_methods import algorithm_1, fixed_point
from farmenv.baselines._solvers.solution import Solution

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
) -> Solution:
    """Solve θ/λ = m(b_k) + (worth of departures in state k) for the optimal prices u*(b_k).

    `method` may also be the paper's "algorithm-1" or "fixed-point". With `grid` (a number of
    prices or a list, as in the Grid environment) only those prices may be quoted. An answer that
    fails the Bellman equation raises `ConvergenceError`.
    """
    scenario = Scenario.load(scenario)
    method = one_of("method", method, METHODS)
    menu = None if grid is None else price_grid(scenario, grid)
    demand = Demand(scenario.valuation, scenario.max_price, menu)
    solution = exact_model(scenario).solve(demand, METHODS[method])
    if menu is None:
        return solution
    return replace(solution, optimal_among=f"{solution.optimal_among} on the price grid")
