"""The paper's own ways to the optimum. Both lose precision as K grows, and then they raise."""

import numpy as np

from farmenv._model.demand import Demand
from farmenv._model.scenario import Scenario, arrival_process, server_count, units_billed
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError, InputError
from farmenv.baselines._solvers.iteration import TOLERANCE, Brackets, Greedy
from farmenv.baselines._solvers.poisson import PoissonModel
from farmenv.baselines._solvers.renewal import RenewalModel

_HUGE = 1e150


def algorithm_1(scenario: Scenario, demand: Demand) -> tuple[Greedy, Brackets]:
    """Bracket the fixed point θ = λ·m(g_0(θ)), with g run backward from g_{K−1} = θ/(Kμ)."""
    if not arrival_process(scenario).is_poisson:
        raise InputError("method 'algorithm-1' needs Poisson arrivals; try 'fixed-point'")
    servers = server_count(scenario, 500, "method 'algorithm-1'")
    leaving = np.arange(1, servers + 1) * scenario.service_rate / scenario.arrival_rate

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
    costs = backward(middle)[0]
    greedy = Greedy(demand.best, costs, np.concatenate([[0.0], leaving * costs]))
    return _checked("algorithm-1", scenario, greedy, brackets)


def fixed_point(scenario: Scenario, demand: Demand) -> tuple[Greedy, Brackets]:
    """Solve θ = λ·Σ_j a_{K,j}·g_j(θ) by bisection, with g run forward from state 0."""
    if not scenario.arrivals.independent:
        raise InputError("method 'fixed-point' needs renewal arrivals; use 'policy-iteration'")
    if not (PoissonModel.describes(scenario) or RenewalModel.describes(scenario)):
        raise InputError("method 'fixed-point' needs Poisson arrivals or exponential durations")
    servers = server_count(scenario, 200, "method 'fixed-point'")
    chain = RenewalModel(scenario)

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
    greedy = Greedy(demand.best, *chain.from_differences(forward(middle)[0]))
    return _checked("fixed-point", scenario, greedy, brackets)


def _checked(
    method: str, scenario: Scenario, greedy: Greedy, brackets: Brackets
) -> tuple[Greedy, Brackets]:
    if greedy.width > TOLERANCE:
        found = scenario.arrival_rate * units_billed(scenario) * brackets[-1][0]
        raise ConvergenceError(
            f"method {method!r} lost precision: it puts the revenue rate at {found:.10g}, but its "
            "recursion for the prices is unstable on this farm and they fail the Bellman "
            "equation; use 'policy-iteration'"
        )
    return greedy, brackets


def _cost_with_margin(demand: Demand, margin: float, cost: float) -> float:
    """m⁻¹(margin), by Newton's method from `cost`; m is convex with slope −P[V ≥ u*]."""
    for _ in range(200):
        price, accept = (float(x[0]) for x in demand.best(np.array([cost])))
        improved = price - margin / accept if accept > 0 else 0.0
        if abs(improved - cost) <= 1e-15 * price or not abs(improved) < _HUGE:
            break
        cost = improved
    return cost
