"""The optimal prices and their revenue rate θ*."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from farmenv._farm.farm import Farm
from farmenv._model.demand import Demand
from farmenv._model.prices import demands_of
from farmenv._model.scenario import (
    Scenario,
    ScenarioLike,
    farm_of,
    natural_bounds,
    require_paper_model,
)
from farmenv._plumbing.checks import Floats, frozen, one_of
from farmenv._plumbing.errors import NotExactError
from farmenv.baselines._solvers.birth_death import BirthDeathModel, BusyCountModel
from farmenv.baselines._solvers.cycle import CycleModel
from farmenv.baselines._solvers.lattice import LatticeModel
from farmenv.baselines._solvers.model import (
    ITERATED,
    SIMULATE_PRICES,
    TOLERANCE,
    Earnings,
    ExactModel,
    Progress,
    Solution,
    ignore_progress,
    relative_width,
    widened,
)
from farmenv.baselines._solvers.paper_methods import algorithm_1, fixed_point
from farmenv.baselines._solvers.regimes import RegimeModel
from farmenv.baselines._solvers.renewal import RenewalModel

#: None stands for the model's own search.
METHODS = {"policy-iteration": None, "algorithm-1": algorithm_1, "fixed-point": fixed_point}
#: The search for the best fixed prices tries every subset of the classes.
_MOST_CLASSES = 12
#: What a farm with each extension needs for an exact answer.
_NEEDS = {
    "classes": (
        "Poisson arrivals and exponential durations (if all have size 1 and the same distribution "
        "of durations, either one is enough, but not with regimes or a cycle)"
    ),
    "a queue": "exponential durations, and arrivals that are Poisson or follow a cycle",
    "a slowdown": (
        "Poisson arrivals, and exponential work if classes differ in size or work; or a cycle with "
        "one class, exponential work, and a throughput that never falls"
    ),
    "a cycle": "exponential durations",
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
        cycle or classes. Where classes are counted apart, the last axis is that of its `states`.
        One that fails the Bellman equation raises `ConvergenceError`.

    Example:
        >>> best = solve("paper")
        >>> round(best.revenue_rate, 3), best.prices.shape
        (7.726, (5,))
    """
    scenario = Scenario.load(scenario)
    method = one_of("method", method, METHODS)
    if of_the_paper := METHODS[method]:
        require_paper_model(scenario, f"the method {method!r}", "'policy-iteration'")
    demands, model = demands_of(scenario, grid), exact_model(scenario)
    if of_the_paper and isinstance(model, BusyCountModel):
        solution = of_the_paper(model, demands[0])
    else:
        solution = model.solve(demands, progress or ignore_progress)
    if grid is not None:
        return replace(solution, optimal_among=f"{solution.optimal_among} on the price grid")
    solution = _allowing_for_missed_prices(model, demands, solution)
    if model.farm.is_shared:
        solution = _within_action_space(model, solution)
    if not of_the_paper:
        model.optimum = solution
    return solution


def _allowing_for_missed_prices(
    model: ExactModel, demands: list[Demand], solution: Solution
) -> Solution:
    """The Bellman bracket trusts the search for each state's price, so add what that can miss."""
    (low, high), layout, farm = solution.bounds, model.layout, model.farm
    costs = layout.padded(model.costs_in_proof(solution))
    # A margin that is missed at every arrival is worth this much, at the busiest of times.
    weights = farm.arrivals.peak_rate * farm.units_billed * farm.shares * farm.units
    enough = min(high - low, ITERATED * high) / 2  # Less would hardly show in the bounds.
    for number, responder in enumerate(model.responders(demands)):
        with_room = costs[:, number, layout.fits[number]]
        high += weights[number] * responder.most_missed(with_room, enough / weights[number])
    return replace(solution, bounds=(low, float(high)))


def _within_action_space(model: ExactModel, solution: Solution) -> Solution:
    """A price past its class's bound only shuts that class out, and so does the bound.

    If the bound would lose revenue after all, the prices stay as they are.
    """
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


@lru_cache(maxsize=1)  # A large model holds hundreds of megabytes.
def exact_model(scenario: Scenario) -> ExactModel:
    return new_model(scenario)


def new_model(scenario: Scenario) -> ExactModel:
    """For a passing farm, such as an agent's estimate, which should not displace the one kept."""
    farm = farm_of(scenario)
    if (kind := _structure(farm, scenario.arrivals.independent)) is None:
        cause = "when neither the interarrival times nor the durations are exponential"
        if has := farm.extensions:
            cause = f"for this farm: with {has[0]}, that needs {_NEEDS[has[0]]}"
        raise NotExactError(f"there is no exact answer {cause}; {SIMULATE_PRICES}")
    if len(farm.sizes) > _MOST_CLASSES and kind is not InfiniteModel:
        raise NotExactError(
            f"there is no exact answer for more than {_MOST_CLASSES} classes, and this farm has "
            f"{len(farm.sizes)}; {SIMULATE_PRICES}"
        )
    return kind(scenario)


def _structure(farm: Farm, is_renewal: bool) -> type[ExactModel] | None:
    """The model whose linear algebra suits the farm's chain, if its state makes a Markov chain."""
    if math.isinf(farm.servers):
        return InfiniteModel
    is_insensitive = farm.arrivals.is_poisson and not (farm.counts_classes or farm.waiting_places)
    if not (farm.is_memoryless or is_insensitive):
        return None
    if farm.arrivals.is_poisson:
        return LatticeModel if farm.counts_classes else BirthDeathModel
    if farm.arrivals.period:
        # With two stable modes, a farm could seem to repeat itself while it stays in one.
        return None if farm.has_classes or farm.can_collapse else CycleModel
    if farm.counts_classes or farm.waiting_places or farm.is_shared:
        return None
    return RenewalModel if is_renewal else None if farm.has_classes else RegimeModel


class InfiniteModel(ExactModel):
    """No server is ever short. A sale costs nothing, so one price for each class is best."""

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        income = (paid * accept).ravel() @ (self.farm.shares * self.farm.units)
        return Earnings(self.farm.billing_rate * float(income), occupancy=None, blocking=0.0)

    def solve(self, demands: list[Demand], progress: Progress = ignore_progress) -> Solution:
        prices = np.reshape([each.greedy_price() for each in demands], self.layout.shape)
        return self._solution_with(prices, np.zeros_like(prices))
