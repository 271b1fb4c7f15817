"""The top of the action space, from the distributions and the load: never from the optimum."""

import math
from collections.abc import Sequence

import numpy as np

from farmenv._arrivals import ArrivalProcess
from farmenv._disciplines import Discipline, State
from farmenv._disciplines.classes import JobClass
from farmenv._distributions import Distribution
from farmenv._model.demand import PAST_THE_TOP, Demand
from farmenv._plumbing.checks import Floats

#: A class is as good as shut out at a price that so small a share of its jobs would pay, or a
#: smaller one under a very heavy load.
_NEGLIGIBLE = 1e-9


def price_bounds(
    classes: Sequence[JobClass], process: ArrivalProcess, discipline: Discipline, per_time: bool
) -> list[float]:
    """One for each class."""
    if discipline.largest_slowdown > 1:
        empty = State(np.zeros(1), np.zeros((1, len(classes))), np.arange(len(classes)))
        pairs = zip(classes, np.asarray(discipline.delay_cost(empty)), strict=True)
        return [_bound_with_slowdown(*pair, process, discipline) for pair in pairs]
    if len(classes) > 1:
        return class_price_bounds(classes, process, per_time)
    valuation, load = classes[0].valuation, process.peak_load(classes[0].service.expectation)
    if not discipline.has_delay:
        return [default_price_bound(valuation, load)]
    delay_costs = np.asarray(discipline.delay_cost(State(np.arange(discipline.capacity))))
    return [price_bound_with_delays(valuation, load, delay_costs)]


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


def class_price_bounds(
    classes: Sequence[JobClass], process: ArrivalProcess, per_time: bool
) -> list[float]:
    """For each class, twice its best price if each of its servers cost the most that one can earn.

    No bound lies past the price that shuts its class out.
    """
    durations = np.array([each.service.expectation for each in classes])
    shares = np.array([each.share for each in classes]) / sum(each.share for each in classes)
    loads = shares * [process.peak_load(duration) for duration in durations]
    bounds = [
        default_price_bound(c.valuation, load) for c, load in zip(classes, loads, strict=True)
    ]
    finite = [n for n, each in enumerate(classes) if math.isfinite(each.valuation.expectation)]
    demands = [Demand(classes[n].valuation, may_refuse=True) for n in finite]
    # The time on a server that one unit of a price pays for.
    times = np.ones(len(finite)) if per_time else durations[finite]
    earned = _most_that_a_server_earns(demands, loads[finite], times)
    for n, demand, time in zip(finite, demands, times, strict=True):
        price = demand.best(np.array([classes[n].size * earned * time]))[0][0]
        bound = min(
            2 * price, _seldom_paid(demand.distribution, _NEGLIGIBLE / max(loads[n] / 100, 1))
        )
        bounds[n] = _rounded_up(bound, demand.distribution.expectation)
    return bounds


def price_bound_with_delays(dist: Distribution, load: float, delay_costs: Floats) -> float:
    """With a queue a server is seldom idle, so a job can cost all that one earns in its time."""
    bound = default_price_bound(dist, load)
    if math.isinf(dist.expectation):
        return bound
    demand = Demand(dist, may_refuse=True)
    cost = _most_that_a_server_earns([demand], np.array([load]), np.ones(1))
    highest = min(
        float((demand.best(cost + delay_costs)[0] - delay_costs).max()), dist.support()[1]
    )
    return max(bound, _rounded_up(PAST_THE_TOP * highest, dist.expectation))


def _bound_with_slowdown(
    job: JobClass, first_delay_cost: float, process: ArrivalProcess, discipline: Discipline
) -> float:
    """A job that slows all others may cost more than any would pay, and must then be shut out."""
    dist, load = job.valuation, process.peak_load(job.service.expectation)
    usual = default_price_bound(dist, load)
    if math.isinf(dist.expectation):
        return usual
    willing = max(float(dist.survival(np.array([first_delay_cost]))[0]), _NEGLIGIBLE)
    pressure = max(load * discipline.largest_slowdown / 100, 1)
    bound = _seldom_paid(dist, _NEGLIGIBLE * willing / pressure)
    if process.is_poisson and not discipline.classes:
        demand, jobs = Demand(dist, may_refuse=True), np.arange(discipline.capacity + 1)
        delay_costs = np.asarray(discipline.delay_cost(State(jobs[:-1])))
        cost = _highest_cost(demand, load, discipline.departure_rates(jobs), delay_costs)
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
