"""The paper's own ways to the optimum. Both lose precision as K grows, and then they raise."""

from dataclasses import replace

import numpy as np

from farmenv._model.demand import Demand
from farmenv._model.scenario import server_count
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError, InputError
from farmenv.baselines._solvers.birth_death import BirthDeathModel, BusyCountModel
from farmenv.baselines._solvers.model import (
    TOLERANCE,
    Brackets,
    ExactModel,
    Greedy,
    Solution,
    Values,
)
from farmenv.baselines._solvers.renewal import RenewalModel

_HUGE = 1e150


def algorithm_1(model: BusyCountModel, demand: Demand) -> Solution:
    """Bracket the fixed point θ = λ·m(g_0(θ)), with g run backward from g_{K−1} = θ/(Kμ)."""
    if not isinstance(model, BirthDeathModel):
        raise InputError("method 'algorithm-1' needs Poisson arrivals; try 'fixed-point'")
    servers, leaving = server_count(model.scenario, 500, "method 'algorithm-1'"), model.leaving

    def backward(gain: float) -> tuple[Floats, float]:
        costs, margin = np.empty(servers), 0.0
        for k in range(servers - 1, -1, -1):
            costs[k] = min(max((gain - margin) / leaving[k], -_HUGE), _HUGE)
            margin = float(demand.margin(costs[k : k + 1])[0])
        return costs, margin

    low, high = 0.0, backward(0.0)[1]
    brackets = [(low, high)]
    while low < (middle := (low + high) / 2) < high:
        image = backward(middle)[1]
        low, high = max(low, min(middle, image)), min(high, max(middle, image))
        brackets.append((low, high))
    return _checked("algorithm-1", model, demand, model.with_costs(backward(middle)[0]), brackets)


def fixed_point(model: BusyCountModel, demand: Demand) -> Solution:
    """Solve θ = λ·Σ_j a_{K,j}·g_j(θ) by bisection, with g run forward from state 0."""
    if model.regimes > 1:
        raise InputError("method 'fixed-point' needs renewal arrivals; use 'policy-iteration'")
    servers = server_count(model.scenario, 200, "method 'fixed-point'")
    chain = RenewalModel(model.scenario)

    def forward(gain: float) -> tuple[Floats, bool]:
        """The reward differences, and whether they show `gain` to be too low."""
        differences, cost = np.zeros(servers), 0.0
        for k in range(servers):
            margin = gain - chain.at_most[k] @ differences
            if margin <= 0:
                return differences, True
            cost = _cost_with_margin(demand, margin, cost)
            step = (cost - chain.outlasting[k] @ differences) / max(chain.outlasting[k, k], 1e-100)
            differences[k] = min(max(step, -_HUGE), _HUGE)
            if differences[k] < 0:
                return differences, False
        return differences, bool(chain.at_most[servers] @ differences > gain)

    low, high = 0.0, float(demand.margin(np.zeros(1))[0])
    brackets = [(low, high)]
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if forward(middle)[1] else (low, middle)
        brackets.append((low, high))
    values = chain.from_differences(forward(middle)[0])
    return _checked("fixed-point", model, demand, values, brackets)


def _checked(
    method: str, model: ExactModel, demand: Demand, values: Values, brackets: Brackets
) -> Solution:
    greedy, rate = Greedy(model, demand.best, values), model.farm.billing_rate
    if greedy.width > TOLERANCE:
        found = rate * brackets[-1][0]
        raise ConvergenceError(
            f"method {method!r} lost precision: it puts the revenue rate at {found:.10g}, but its "
            "recursion for the prices is unstable on this farm and they fail the Bellman "
            "equation; use 'policy-iteration'"
        )
    in_time = tuple((rate * low, rate * high) for low, high in brackets)
    return replace(model.solution_from([demand], greedy), brackets=in_time)


def _cost_with_margin(demand: Demand, margin: float, cost: float) -> float:
    """m⁻¹(margin), by Newton's method from `cost`; m is convex with slope −P[V ≥ u*]."""
    for _ in range(200):
        price, accept = (float(x[0]) for x in demand.best(np.array([cost])))
        improved = price - margin / accept if accept > 0 else 0.0
        if abs(improved - cost) <= 1e-15 * price or not abs(improved) < _HUGE:
            break
        cost = improved
    return cost
