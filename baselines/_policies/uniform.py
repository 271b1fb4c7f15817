"""One price for every state: the reference prices, their blocking, and what they bound."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from farmenv._distributions.quadrature import arrivals_during_job
from farmenv._model.demand import Demand
from farmenv._model.prices import allowed_prices, demands_of
from farmenv._model.scenario import Scenario, ScenarioLike, farm_of, require_paper_model
from farmenv._plumbing.checks import Floats, frozen, non_negative
from farmenv._plumbing.errors import InputError, NotExactError
from farmenv.baselines._policies.fixed_search import best_by_class, best_fixed_price
from farmenv.baselines._solvers.solve import exact_model


@dataclass(frozen=True, eq=False)
class UniformPrice:
    """One `price` in every state, repeated for each in `prices`, and what it earns exactly.

    With classes, both are an array with a price for each class.
    """

    price: Any
    prices: Floats
    revenue_rate: float
    blocking: float


def uniform(scenario: ScenarioLike, price: Any) -> UniformPrice:
    """What a fixed price p earns, exactly, if it is quoted in every state.

    R = λ·p·P[V ≥ p]·(1 − π_K), with π_K from Palm's formula (Erlang B for Poisson arrivals).
    With classes, `price` may list one for each, and π_K is from Kaufman and Roberts' recursion.
    With a queue or a slowdown, R comes from the farm's whole chain.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        price: One number, or with classes an array of shape (classes,).

    Example:
        >>> round(uniform("paper", 1.0).revenue_rate, 2)
        6.88
    """
    scenario = Scenario.load(scenario)
    classes = len(scenario.classes or ())
    prices = allowed_prices(scenario, price if classes else non_negative("price", price))
    if prices.shape not in ((), (classes,)):
        raise InputError(f"price must be one number, or one for each of the {classes} classes")
    model, prices = exact_model(scenario), np.resize(prices, classes or 1)
    revenue_rate, blocking = (float(each[0]) for each in model.fixed(prices[None]))
    if classes:
        return UniformPrice(frozen(prices), frozen(prices), revenue_rate, blocking)
    repeated = frozen(np.repeat(prices, model.layout.shape[-1]))
    return UniformPrice(float(prices[0]), repeated, revenue_rate, blocking)


def best_uniform(scenario: ScenarioLike) -> UniformPrice:
    """The best fixed price (the paper's p*_K), or with classes the best one for each.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.

    Example:
        >>> round(best_uniform("paper").price, 2)
        1.42
    """
    return _best_uniform(Scenario.load(scenario))


@lru_cache(maxsize=2)  # One command asks for it several times.
def _best_uniform(farm: Scenario) -> UniformPrice:
    demands = demands_of(farm)
    if math.isinf(farm.servers):  # The jobs do not compete.
        return infinite_farm(farm)
    if len(demands) > 1:
        return uniform(farm, best_by_class(exact_model(farm), demands))
    return uniform(farm, best_fixed_price(exact_model(farm), demands[0]))


def infinite_farm(scenario: ScenarioLike) -> UniformPrice:
    """The price that would be best with no shortage of servers (p*_∞), played on this farm.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.

    Example:
        >>> round(infinite_farm("paper").price, 2)
        1.0
    """
    scenario = Scenario.load(scenario)
    prices = [demand.greedy_price() for demand in demands_of(scenario)]
    return uniform(scenario, prices if scenario.classes else prices[0])


def fluid(scenario: ScenarioLike) -> UniformPrice:
    """The price that maximises p·min(λ·P[V ≥ p], Kμ), as if jobs were a steady flow.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.

    Example:
        >>> round(fluid("paper").price, 2)
        1.0
    """
    farm = Scenario.load(scenario)
    require_paper_model(farm, "the fluid price", "best_uniform")
    room = farm.servers * farm.service_rate / farm.arrival_rate
    demand = Demand(farm.valuation, farm.max_price)
    return uniform(
        farm, demand.maximise(lambda p: p * np.minimum(farm.valuation.survival(p), room))
    )


def scaled_price(scenario: ScenarioLike) -> UniformPrice:
    """The price with P[V ≥ p] = 1/λ, whose revenue grows without bound as λ does.

    It admits one job per unit of time, so unlike the others it depends on that unit.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.

    Example:
        >>> round(scaled_price("paper").price, 2)
        3.22
    """
    scenario = Scenario.load(scenario)
    require_paper_model(scenario, "the scaled price", "best_uniform")
    if scenario.arrival_rate < 1:
        raise InputError(f"the arrival rate must be 1 or more, not {scenario.arrival_rate:g}")
    # Non-negative floats are ordered like their bit patterns, so this bisects to the last digit.
    low, high = 0, int(np.float64(scenario.max_price or 1e100).view(np.int64)) + 1
    while high - low > 1:
        middle = (low + high) // 2
        accept = scenario.valuation.survival(np.array([middle]).view(np.float64))[0]
        low, high = (middle, high) if accept >= 1 / scenario.arrival_rate else (low, middle)
    return uniform(scenario, float(np.int64(low).view(np.float64)))


@dataclass(frozen=True)
class UniformBounds:
    """The paper's bounds on θ* in terms of R, the best fixed revenue rate."""

    #: R.
    lower: float
    #: R / (1 − π_K(p*_∞)).
    by_blocking: float
    #: R·(1 + 1/(β₁K)), which is R·(1 + ρ/K) for Poisson arrivals.
    by_load: float


def _renewal_load(scenario: Scenario) -> float:
    if not scenario.arrivals.independent:
        raise NotExactError("this result of the paper's needs renewal arrivals, and not regimes")
    return arrivals_during_job(scenario.arrivals, scenario.service.expectation)


def uniform_bounds(scenario: ScenarioLike) -> UniformBounds:
    """The paper's bounds on θ*, which follow from what the best fixed price earns.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.

    Example:
        >>> uniform_bounds("paper").lower <= solve("paper").revenue_rate
        True
    """
    scenario = Scenario.load(scenario)
    require_paper_model(scenario, "the paper's bound", "the bounds that solve gives")
    lower = best_uniform(scenario).revenue_rate
    if math.isinf(scenario.servers):
        return UniformBounds(lower, lower, lower)
    greedy = infinite_farm(scenario)
    accept = float(scenario.valuation.survival(greedy.prices[:1])[0])
    # 1 − blocking would lose its digits on a farm that is nearly always full.
    free = greedy.revenue_rate / (farm_of(scenario).billing_rate * greedy.price * accept)
    load = _renewal_load(scenario)
    return UniformBounds(lower, lower / free, lower * (1 + load / scenario.servers))


def heavy_traffic(scenario: ScenarioLike, price: float) -> float:
    """The paper's approximation of what a fixed price p earns when arrivals are very many.

    It is μ̃·p·K, with μ̃ = λ·(1 − φ(μ)) at this scenario's λ, and φ the interarrival times' Laplace
    transform. Along a family of scenarios whose λ grows, this and the revenue rate of the fixed
    price p have the same limit.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        price: One number.

    Example:
        >>> round(heavy_traffic("paper", 1.0), 2)
        9.26
    """
    scenario = Scenario.load(scenario)
    require_paper_model(scenario, "the heavy-traffic limit", "uniform")
    if not farm_of(scenario).is_memoryless:
        raise NotExactError("the heavy-traffic limit needs exponential service times")
    load = _renewal_load(scenario)
    turnover = scenario.arrival_rate / (1 + load)
    return (
        turnover * non_negative("price", price) * scenario.servers * farm_of(scenario).units_billed
    )
