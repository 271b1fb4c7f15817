"""The top of the action space, from the distributions and the load: never from the optimum."""

import math
from collections.abc import Sequence

import numpy as np

from farmenv._distributions import Distribution
from farmenv._farm.farm import Farm
from farmenv._model.demand import PAST_THE_TOP, Demand
from farmenv._plumbing.checks import Floats

#: A class is as good as shut out at a price that so small a share of its jobs would pay, or a
#: smaller one under a very heavy load.
_NEGLIGIBLE = 1e-9


def price_bounds(farm: Farm) -> list[float]:
    """One for each class. An action's meaning depends on them, so they may never change."""
    loads = np.array([farm.arrivals.peak_load(duration) for duration in farm.durations])
    if farm.is_shared:
        return [_bound_with_slowdown(farm, number, load) for number, load in enumerate(loads)]
    if len(loads) > 1:
        return _class_bounds(farm, farm.shares * loads)
    if farm.waiting_places:
        return [_bound_with_queue(farm, loads[0])]
    return [default_price_bound(farm.valuations[0], loads[0])]


def one_server_price(demand: Demand, load: float) -> float:
    """The best price for a lone server that `load` arrivals pass during a job.

    Its opportunity cost solves b = load·m(b). No server of a larger farm costs more.
    """
    cost = np.zeros(1)
    for _ in range(1000):
        price, accept = demand.best(cost)
        improved = price * load * accept / (1 + load * accept)
        if improved[0] <= cost[0] * (1 + 1e-14):
            break
        cost = improved
    return float(price[0])


def default_price_bound(dist: Distribution, load: float) -> float:
    """A price that no optimal price exceeds, where there is one class of jobs."""
    if math.isinf(dist.expectation):
        # No price is optimal; leave room to turn away all but a few jobs.
        return _seldom_paid(dist, 0.01 / (1 + load))
    bound = min(2 * one_server_price(Demand(dist), load), PAST_THE_TOP * dist.support()[1])
    return _rounded_up(bound, dist.expectation)


def _class_bounds(farm: Farm, loads: Floats) -> list[float]:
    """For each class, twice its best price if each of its servers cost the most that one can earn.

    No bound lies past the price that shuts its class out.
    """
    bounds = list(map(default_price_bound, farm.valuations, loads))
    finite = [n for n, each in enumerate(farm.valuations) if math.isfinite(each.expectation)]
    demands = [Demand(farm.valuations[n], may_refuse=True) for n in finite]
    # The time on a server that one unit of a price pays for.
    times = np.ones(len(finite)) if farm.per_time else farm.durations[finite]
    earned = _most_that_a_server_earns(demands, loads[finite], times)
    for n, demand, time in zip(finite, demands, times, strict=True):
        price = demand.best(np.array([farm.sizes[n] * earned * time]))[0][0]
        bound = min(
            2 * price, _seldom_paid(demand.distribution, _NEGLIGIBLE / max(loads[n] / 100, 1))
        )
        bounds[n] = _rounded_up(bound, demand.distribution.expectation)
    return bounds


def _bound_with_queue(farm: Farm, load: float) -> float:
    """With a queue a server is seldom idle, so a job can cost all that one earns in its time."""
    dist, delay_costs = farm.valuations[0], farm.waiting_costs[0] * farm.delays[: farm.capacity]
    bound = default_price_bound(dist, load)
    if math.isinf(dist.expectation):
        return bound
    demand = Demand(dist, may_refuse=True)
    cost = _most_that_a_server_earns([demand], np.array([load]), np.ones(1))
    highest = min(
        float((demand.best(cost + delay_costs)[0] - delay_costs).max()), dist.support()[1]
    )
    return max(bound, _rounded_up(PAST_THE_TOP * highest, dist.expectation))


def _bound_with_slowdown(farm: Farm, job_class: int, load: float) -> float:
    """A job that slows all others may cost more than any would pay, and must then be shut out."""
    dist, delay_costs = farm.valuations[job_class], farm.waiting_costs[job_class] * farm.delays
    usual = default_price_bound(dist, load)
    if math.isinf(dist.expectation):
        return usual
    willing = max(float(dist.survival(delay_costs[:1])[0]), _NEGLIGIBLE)
    pressure = max(load * farm.slowdowns.max() / 100, 1)
    bound = _seldom_paid(dist, _NEGLIGIBLE * willing / pressure)
    if farm.arrivals.is_poisson and not farm.has_classes:
        demand = Demand(dist, may_refuse=True)
        delay_costs = delay_costs.take(np.arange(farm.capacity), mode="clip")
        cost = _highest_cost(demand, load, farm.throughput, delay_costs)
        delay_costs = np.quantile(delay_costs, np.linspace(0, 1, 65))
        highest = float((demand.best(cost + delay_costs)[0] - delay_costs).max())
        bound = min(bound, max(usual, PAST_THE_TOP * highest))
    return _rounded_up(bound, dist.expectation)


def _highest_cost(demand: Demand, load: float, throughput: Floats, delay_costs: Floats) -> float:
    """A bound on the opportunity costs b(n) of a birth-death chain, in which d(n) jobs leave.

    Each Bellman equation gives  b(n) ≤ θ*/d(n + 1).  Where b is largest, two neighbouring ones also
    give  b(n)·(d(n + 1) − d(n)) ≤ load × (the rise in the delay cost).
    """
    most = throughput.max()
    optimum = most * _most_that_a_server_earns([demand], np.array([load / most]), np.ones(1))
    costs, gains = optimum / throughput[1:], np.diff(throughput)[:-1]
    rising = np.flatnonzero(gains > 0)
    by_delay = load * np.diff(delay_costs)[rising] / gains[rising]
    costs[rising] = np.minimum(costs[rising], by_delay)
    return float(costs.max())


def _most_that_a_server_earns(demands: Sequence[Demand], loads: Floats, times: Floats) -> float:
    """A bound on the revenue rate of one server that is offered all classes and need never idle.

    For any rent on its time, it earns at most that rent plus the best margins over it.
    """
    if not demands:
        return 0.0

    def margins(rents: Floats) -> Floats:
        terms = zip(demands, loads, times, strict=True)
        return np.asarray(
            sum(load / time * each.margin(rents * time) for each, load, time in terms)
        )

    rents = margins(np.zeros(1)) * 2.0 ** -np.arange(0, 64, 1 / 8)
    return float((rents + margins(rents)).min())


def _seldom_paid(dist: Distribution, chance: float) -> float:
    """A price that at most this share of jobs would pay."""
    if math.isfinite(top := dist.support()[1]):
        return PAST_THE_TOP * top
    tails = [float(piece.upper_quantile(np.array([chance]))[0]) for _, piece in dist.pieces()]
    if math.isinf(dist.expectation):
        return max(tails)
    return max([*tails, *(PAST_THE_TOP * dist.atoms()[0]).tolist()])


def _rounded_up(bound: float, unit: float) -> float:
    """To two digits, in units of the mean, so that rounding noise cannot move the action space."""
    digit = 10.0 ** (math.floor(math.log10(bound / unit) + 1e-9) - 1)
    return float(f"{math.ceil(bound / unit / digit - 1e-6) * digit * unit:.13g}")
