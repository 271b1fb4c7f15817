"""The best policy with a low price below a threshold of busy servers and a high one from it."""

from dataclasses import dataclass

import numpy as np

from farmenv._model.demand import Demand
from farmenv._model.scenario import (
    Scenario,
    ScenarioLike,
    farm_of,
    require_paper_model,
    server_count,
)
from farmenv._plumbing.checks import Floats, frozen
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.birth_death import BusyCountModel
from farmenv.baselines._solvers.solve import exact_model

_SCANNED = 16


@dataclass(frozen=True, eq=False)
class TwoPrice:
    """Quote `low` while fewer than `threshold` servers are busy, and `high` otherwise."""

    low: float
    high: float
    threshold: int
    prices: Floats
    revenue_rate: float


def best_two_price(scenario: ScenarioLike) -> TwoPrice:
    """The best policy that has a low price, and a high one from some busy count on.

    This searches the thresholds, and for each maximises over the two prices in turn.
    Up to K = 17 every threshold is tried; beyond that, a scan closes in on the best one. A
    threshold's two prices are globally best under Poisson arrivals; under others, neither can be
    improved alone.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.

    Example:
        >>> round(best_two_price("paper").revenue_rate, 2)
        7.71
    """
    scenario = Scenario.load(scenario)
    require_paper_model(scenario, "the two-price search", "best_uniform or solve")
    most = 10_000 if farm_of(scenario).arrivals.is_poisson else 200
    servers = server_count(scenario, most, "the two-price search with these arrivals")
    one = best_uniform(scenario)
    found = {0: TwoPrice(one.price, one.price, 0, one.prices, one.revenue_rate)}
    demand = Demand(scenario.valuation, scenario.max_price)
    first, last = 1, servers - 1
    while first <= last:
        spread = np.linspace(first, last, _SCANNED).round().astype(int)
        thresholds = np.unique(spread).tolist()
        for threshold in set(thresholds) - set(found):
            found[threshold] = _best_at(scenario, demand, threshold, one.price)
        if last - first < _SCANNED:
            break
        top = max(range(len(thresholds)), key=lambda i: found[thresholds[i]].revenue_rate)
        first, last = thresholds[max(top - 1, 0)], thresholds[min(top + 1, len(thresholds) - 1)]
    return max(found.values(), key=lambda policy: policy.revenue_rate)


def _best_at(scenario: Scenario, demand: Demand, threshold: int, start: float) -> TwoPrice:
    # Under Poisson arrivals, "earns at least θ" splits into one term for each price, so a pair
    # that neither price alone can improve is the best pair.
    chain = exact_model(scenario)
    assert isinstance(chain, BusyCountModel)  # A threshold needs the busy count to be the state.
    below = np.arange(chain.servers) < threshold

    def gain(low: Floats, high: Floats) -> Floats:
        dist = scenario.valuation
        accept = np.where(below, dist.survival(low)[:, None], dist.survival(high)[:, None])
        income = accept * np.where(below, low[:, None], high[:, None])
        return np.asarray((chain.occupancy(accept)[:, :-1] * income).sum(axis=1))

    pair, best = np.array([start, start]), 0.0
    for _ in range(100):
        pair[1] = demand.maximise(lambda high: gain(pair[:1], high), scenario.price_bound)
        pair[0] = demand.maximise(lambda low: gain(low, pair[1:]), scenario.price_bound)
        previous, best = best, float(gain(pair[:1], pair[1:])[0])
        if best <= previous * (1 + 1e-10):
            break
    low, high = pair.tolist()
    return TwoPrice(
        low, high, threshold, frozen(np.where(below, low, high)), chain.farm.billing_rate * best
    )
