"""The optimal prices and their revenue rate θ*."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from farmenv._envs.actions import price_grid
from farmenv._laws import Exponential, Regimes
from farmenv._model.demand import Demand
from farmenv._model.scenario import Scenario, ScenarioLike, units_billed
from farmenv._plumbing.checks import Floats, frozen, one_of
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.choose import chain_of
from farmenv.baselines._solvers.hidden import blind_search
from farmenv.baselines._solvers.iteration import TOLERANCE, policy_iteration
from farmenv.baselines._solvers.paper_methods import Brackets, algorithm_1, fixed_point
from farmenv.baselines._solvers.regimes import RegimeChain

_PAPER_METHODS = {"algorithm-1": algorithm_1, "fixed-point": fixed_point}
METHODS = ("policy-iteration", *_PAPER_METHODS)
#: Rounding in the sums behind a bracket, relative to θ*.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Solution:
    """The best prices for a farm, with the proof that they are."""

    #: θ*.
    revenue_rate: float
    #: The price for each busy count below K; one on an infinite farm, and a row for each regime
    #: where that is observed.
    prices: Floats
    #: A bracket on θ* from the Bellman residual. `prices` earn at least its lower end. With a
    #: hidden regime it runs from what they earn to the optimum with the regime shown.
    bounds: tuple[float, float]
    #: b_k, the future revenue lost by admitting a job in state k, in the unit of prices.
    opportunity_costs: Floats
    #: The chance that an arrival finds each busy count; None on an infinite farm.
    occupancy: Floats | None
    #: The chance that an arrival finds no free server.
    blocking: float
    #: The policies that this one is the best of.
    optimal_among: str
    #: For the paper's methods, the bracket on θ* at each iteration.
    brackets: tuple[tuple[float, float], ...] = ()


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
    rate = scenario.arrival_rate * units_billed(scenario)
    scope = optimal_among(scenario) + ("" if menu is None else " on the price grid")
    if math.isinf(scenario.servers):
        prices, accept = demand.best(np.zeros(1))
        earned = rate * float(prices @ accept)
        bounds = earned * (1 - _ROUNDING), earned * (1 + _ROUNDING)
        return Solution(earned, frozen(prices), bounds, frozen([0.0]), None, 0.0, scope)
    chain = chain_of(scenario)
    brackets: Brackets = []
    if method in _PAPER_METHODS:
        greedy, brackets = _PAPER_METHODS[method](scenario, demand)
        if greedy.width > TOLERANCE:
            raise ConvergenceError(
                f"method {method!r} lost precision: it puts the revenue rate at "
                f"{rate * brackets[-1][0]:.10g}, but its recursion for the prices is unstable "
                "on this farm and they fail the Bellman equation; use 'policy-iteration'"
            )
    else:
        greedy = policy_iteration(chain, demand)
    prices, costs = greedy.prices, greedy.costs
    if isinstance(chain, RegimeChain) and scenario.observe != "regime":
        prices, costs = blind_search(chain, demand, greedy)
    accept = scenario.valuation.survival(prices)
    gain, occupancy = chain.gain(accept, prices * accept)
    low = greedy.low if prices is greedy.prices else gain
    return Solution(
        revenue_rate=rate * gain,
        prices=frozen(prices),
        bounds=(rate * low * (1 - _ROUNDING), rate * greedy.high * (1 + _ROUNDING)),
        opportunity_costs=frozen(np.maximum(costs, 0.0)),
        occupancy=frozen(occupancy),
        blocking=float(occupancy[-1]),
        optimal_among=scope,
        brackets=tuple((rate * low, rate * high) for low, high in brackets),
    )


def optimal_among(scenario: Scenario) -> str:
    if math.isinf(scenario.servers):
        return "all policies"
    if isinstance(scenario.arrivals, Regimes) and scenario.observe != "regime":
        return "the policies of the busy count that a local search reached"
    # With other service laws, the ages of the running jobs tell a policy more.
    return (
        "all policies"
        if isinstance(scenario.service, Exponential)
        else "policies of the busy count"
    )
