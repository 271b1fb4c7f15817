"""One price for every state: the reference prices, their blocking, and what they bound."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from farmenv._laws.quadrature import arrivals_during_job
from farmenv._model.demand import Demand
from farmenv._model.prices import allowed_prices, table_shape
from farmenv._model.scenario import Scenario, ScenarioLike, units_billed
from farmenv._plumbing.checks import Floats, frozen, non_negative
from farmenv._plumbing.errors import InputError, NotExactError
from farmenv.baselines._solvers.base import has_exponential_service
from farmenv.baselines._solvers.choose import exact_model


@dataclass(frozen=True, eq=False)
class UniformPrice:
    """One `price` in every state, repeated for each in `prices`, and what it earns exactly."""

    price: float
    prices: Floats
    revenue_rate: float
    blocking: float


def _revenue(scenario: Scenario, prices: Floats) -> Floats:
    model, accept = exact_model(scenario), scenario.valuation.survival(prices)
    served = accept * expit(model.log_odds_free(np.maximum(accept, 1e-200)))
    return np.asarray(model.billing_rate * prices * served)


def uniform(scenario: ScenarioLike, price: float) -> UniformPrice:
    """R = λ·p·P[V ≥ p]·(1 − π_K), with π_K from Palm's formula (Erlang B for Poisson arrivals)."""
    scenario = Scenario.load(scenario)
    prices = allowed_prices(scenario, [non_negative("price", price)])
    accept = scenario.valuation.survival(prices)
    blocking = 0.0
    if accept[0] > 1e-200:
        blocking = float(expit(-exact_model(scenario).log_odds_free(accept))[0])
    revenue_rate = float(_revenue(scenario, prices)[0])
    repeated = frozen(np.repeat(prices, table_shape(scenario)[-1]))
    return UniformPrice(float(prices[0]), repeated, revenue_rate, blocking)


def best_uniform(scenario: ScenarioLike) -> UniformPrice:
    """The single price that earns most (the paper's p*_K)."""
    farm = Scenario.load(scenario)
    demand = Demand(farm.valuation, farm.max_price)
    return uniform(farm, demand.maximise(lambda prices: _revenue(farm, prices)))


def infinite_farm(scenario: ScenarioLike) -> UniformPrice:
    """The price that would be best with no shortage of servers (p*_∞), played on this farm."""
    scenario = Scenario.load(scenario)
    prices, _ = Demand(scenario.valuation, scenario.max_price).best(np.zeros(1))
    return uniform(scenario, prices[0])


def fluid(scenario: ScenarioLike) -> UniformPrice:
    """The price that maximises p·min(λ·P[V ≥ p], Kμ), as if jobs were a steady flow."""
    farm = Scenario.load(scenario)
    room = farm.servers * farm.service_rate / farm.arrival_rate
    demand = Demand(farm.valuation, farm.max_price)
    return uniform(
        farm, demand.maximise(lambda p: p * np.minimum(farm.valuation.survival(p), room))
    )


def scaled_price(scenario: ScenarioLike) -> UniformPrice:
    """The price with P[V ≥ p] = 1/λ, whose revenue grows without bound as λ does.

    It admits one job per unit of time, so unlike the others it depends on that unit.
    """
    scenario = Scenario.load(scenario)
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
    """The paper's bounds on θ* in terms of R, the best uniform revenue rate."""

    #: R.
    lower: float
    #: R / (1 − π_K(p*_∞)).
    by_blocking: float
    #: R·(1 + 1/(β₁K)), which is R·(1 + ρ/K) for Poisson arrivals.
    by_load: float


def _renewal_load(scenario: Scenario) -> float:
    if not scenario.arrivals.independent:
        raise NotExactError("this result of the paper's needs independent gaps, and not regimes")
    return arrivals_during_job(scenario.arrivals, scenario.service.expectation)


def uniform_bounds(scenario: ScenarioLike) -> UniformBounds:
    scenario = Scenario.load(scenario)
    lower = best_uniform(scenario).revenue_rate
    if math.isinf(scenario.servers):
        return UniformBounds(lower, lower, lower)
    accept = scenario.valuation.survival(infinite_farm(scenario).prices[:1])
    free = float(expit(exact_model(scenario).log_odds_free(accept))[0])
    load = _renewal_load(scenario)
    return UniformBounds(lower, lower / free, lower * (1 + load / scenario.servers))


def heavy_traffic(scenario: ScenarioLike, price: float) -> float:
    """μ̃·p·K, with μ̃ = λ·(1 − φ(μ)) taken at this scenario's λ.

    Along a family of scenarios whose λ grows, this and the revenue rate of the uniform price p
    have the same limit.
    """
    scenario = Scenario.load(scenario)
    if not has_exponential_service(scenario):
        raise NotExactError("the heavy-traffic limit needs exponential service times")
    load = _renewal_load(scenario)
    turnover = scenario.arrival_rate / (1 + load)
    return turnover * non_negative("price", price) * scenario.servers * units_billed(scenario)
