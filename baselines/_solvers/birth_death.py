"""Chains whose state is the busy count, and the one for Poisson arrivals: a birth-death chain.

Classes that run alike share its moves. A policy then enters as `accept[k]`, the chance that a job
of any class joins when it finds k busy, and `income[k]`, the mean payment, with 0 if it declines.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from farmenv._compile import compiled
from farmenv._model.demand import Demand, Responder, Response
from farmenv._model.scenario import Scenario, server_count
from farmenv._plumbing.checks import Floats, frozen
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.model import (
    VAST,
    Earnings,
    ExactModel,
    FixedPriceResults,
    Greedy,
    UniformisedChain,
    Values,
    uniformised,
)

#: Prices are scored this many entries of their tables at a time.
_MOST_AT_ONCE = 1 << 20
#: As shares of the lowest rate of departures.
_DISCOUNTS, _SWEEPS_AT_EACH = np.array([1, 0.03, 1e-3, 1e-5]), 30
_HUGE = 1e200
#: The second pass of shooting adds the exact best prices against this many of the first one's
#: costs.
_REFINED = 1000


class BusyCountModel(ExactModel):
    #: The largest K, and the arrivals that it applies to, in words.
    most_servers: ClassVar[int]
    arrivals_in_words: ClassVar[str]
    #: Each regime's arrival rate over the mean rate, by which its margins count.
    _weights: Floats | float = 1.0

    def __init__(self, scenario: Scenario) -> None:
        purpose = f"exact results with {self.arrivals_in_words}"
        self.servers = server_count(scenario, self.most_servers, purpose)
        super().__init__(scenario)
        #: The shape of an array with an entry for each move.
        self._shape: tuple[int, ...] = (self.farm.capacity,)
        self.load = scenario.arrival_rate * self.farm.mean_duration
        #: Departures per arrival, with each number of jobs present from 1 up.
        self.leaving = self.farm.throughput[1:] / self.load

    @abstractmethod
    def values(self, accept: Floats, income: Floats) -> Values: ...

    @abstractmethod
    def occupancy(self, accept: Floats) -> Floats:
        """The stationary distribution of the busy count at arrivals, along the last axis."""

    def _start(self, rough: Response, exact: Response) -> tuple[Values, bool]:
        prices, accept = rough(np.zeros(self._shape))
        return self.values(accept, prices * accept), False

    def _best(
        self, responders: list[Responder], rough: bool, costs: Floats
    ) -> tuple[Floats, Floats]:
        by_class = [each.best(costs, rough) for each in responders]
        if len(by_class) == 1:
            return by_class[0]
        prices, accept = np.stack(by_class, axis=1)
        chance = self.farm.shares @ accept
        return self.farm.shares @ (prices * accept) / np.maximum(chance, 1e-300), chance

    def bellman_rates(self, margins: Floats, worth: Floats) -> Floats:
        rates = worth.copy()
        rates[..., :-1] += self._weights * margins
        return rates

    def _values_under(self, greedy: Greedy, sweep: int) -> Values:
        return self.values(greedy.accept, greedy.prices * greedy.accept)

    def _tables(self, responders: list[Responder], greedy: Greedy) -> tuple[Floats, Floats]:
        if not self.farm.has_classes:
            return greedy.prices, greedy.costs
        prices = np.array([each.best(greedy.costs)[0] for each in responders])
        return prices, np.broadcast_to(greedy.costs, prices.shape)

    def _states_in_reach(self, best: Response) -> int | None:
        """Up to the first in which the delay puts every job off, even at the lowest price."""
        if not self.farm.has_delay:
            return None
        return int(np.append(best(np.full(self._shape, -VAST))[1] > 0, False).argmin()) + 1

    def gain(self, accept: Floats, income: Floats) -> tuple[float, Floats]:
        """One policy's mean income per arrival, and its occupancy."""
        occupancy = self.occupancy(accept)
        return float(occupancy[:-1] @ income), occupancy

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        income = paid * accept
        if self.farm.has_classes:
            accept, income = self.farm.shares @ accept, self.farm.shares @ income
        gain, occupancy = self.gain(accept, income)
        return Earnings(self.farm.billing_rate * gain, frozen(occupancy), float(occupancy[-1]))

    def fixed(self, prices: Floats) -> FixedPriceResults:
        shares, found, count = self.farm.shares, [], self.farm.capacity
        parts = 1 + prices.size * count // _MOST_AT_ONCE
        for rows in np.array_split(prices, min(parts, len(prices))):
            accept = self.layout.chance(np.broadcast_to(rows[..., None], (*rows.shape, count)))
            occupancy = self.occupancy(shares @ accept)
            sold = (occupancy[:, None, :-1] * accept).sum(axis=2)
            found.append((self.farm.billing_rate * (rows * sold) @ shares, occupancy[:, -1]))
        return FixedPriceResults(*np.hstack(found))

    def _fixed_by_formula(
        self, prices: Floats, log_odds_free: Callable[[Floats], Floats]
    ) -> FixedPriceResults:
        """The formula gives log((1 − π_K) / π_K), for one chance of a sale in all states."""
        by_class = self.farm.chance_by_class(prices)
        accept, income = by_class @ self.farm.shares, (prices * by_class) @ self.farm.shares
        odds = log_odds_free(np.maximum(accept, 1e-200))
        revenue_rates = self.farm.billing_rate * income * special.expit(odds)
        return FixedPriceResults(revenue_rates, special.expit(-odds) * (accept > 1e-200))


class BirthDeathModel(BusyCountModel):
    """All takes time and memory linear in K. Unless jobs wait, only their mean duration matters."""

    most_servers, arrivals_in_words = 5_000_000, "Poisson arrivals"

    def values(self, accept: Floats, income: Floats) -> Values:
        if not self.farm.is_shared:
            return self.with_costs(self._by_differences(accept, income))
        # Between two stable modes the costs are huge, and their equations would lose the gain. So
        # the gain comes from the stationary distribution, and the costs follow from it.
        (gain, occupancy), costs = self.gain(accept, income), np.empty(len(accept))
        _costs_towards(int(occupancy.argmax()), gain, accept, income, self.leaving, costs)
        return self.with_costs(costs)

    def with_costs(self, costs: Floats) -> Values:
        return Values(costs, np.concatenate([[0.0], self.leaving * costs]))

    def _by_differences(self, accept: Floats, income: Floats, discount: float = 0.0) -> Floats:
        """Subtracting neighbouring Bellman equations removes θ, and leaves a tridiagonal system.

        It is diagonally dominant when prices rise, so it is stable from either end.
        """
        diagonal, right = accept + self.leaving + discount, -np.diff(income, append=0.0)
        if len(diagonal) == 1:
            return right / diagonal
        *_, costs, failed = lapack.dgtsv(-self.leaving[:-1], diagonal, -accept[1:], right)
        if failed:
            raise ConvergenceError("the equations for the opportunity costs are singular")
        return np.asarray(costs)

    def _start(self, rough: Response, exact: Response) -> tuple[Values, bool]:
        """Poor prices can jam a shared farm for so long that their costs have no right digit."""
        if not self.farm.is_shared:
            return super()._start(rough, exact)
        valuation, top, costs = (
            self.scenario.valuation,
            self.scenario.max_price,
            np.zeros(self._shape),
        )
        if top or math.isfinite(valuation.expectation):  # If not, only a grid has a best price.
            delay_costs = self.farm.shares @ self.layout.delay_costs[:, :-1]
            demand = Demand(valuation, top and top + delay_costs.max(), may_refuse=True)
            costs = _costs_by_shooting(demand, delay_costs, self.leaving)
            # Shooting knows nothing of a grid, of classes, or of where a max_price binds.
            prices, accept = exact(costs)
            values = self.values(accept, prices * accept)
            if Greedy(self, exact, values).width < 1e-3:
                return values, True
        for discount in self.leaving.min() * _DISCOUNTS:  # Policy iteration, as it vanishes.
            for _ in range(_SWEEPS_AT_EACH):
                prices, accept = rough(costs)
                before, costs = costs, self._by_differences(accept, prices * accept, discount)
                if np.allclose(costs, before, rtol=1e-3, atol=1e-3 * prices.min()):
                    break
        return self.with_costs(costs), False

    def occupancy(self, accept: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            steps = np.log(accept / self.leaving)
        logs = np.cumsum(np.insert(steps, 0, 0.0, axis=-1), axis=-1)
        if logs.ndim == 1:
            # Sums taken from the mode keep their digits where the probability is.
            mode = int(logs.argmax())
            below = -np.cumsum(steps[:mode][::-1])[::-1]
            logs = np.concatenate([below, [0.0], np.cumsum(steps[mode:])])
        return np.asarray(special.softmax(logs, axis=-1))

    def fixed(self, prices: Floats) -> FixedPriceResults:
        if self.farm.waiting_places or self.farm.is_shared or self.farm.has_delay:
            return super().fixed(prices)
        return self._fixed_by_formula(prices, self._erlang)

    def _erlang(self, accept: Floats) -> Floats:
        # Erlang B: by the incomplete gamma function up to full load, and beyond it by a series
        # whose terms fall too fast to matter after about 10√K of them.
        servers, offered = self.servers, accept * self.load
        light = offered <= servers
        odds = np.empty_like(offered)
        a = offered[light]
        log_full = servers * np.log(a) - a - math.lgamma(servers + 1)
        odds[light] = np.log(special.gammaincc(servers, a)) - log_full
        falling = servers - np.arange(min(servers, int(10 * math.sqrt(servers)) + 50))
        odds[~light] = np.log(np.cumprod(falling / offered[~light, None], axis=1).sum(axis=1))
        return odds

    def uniformised_chain(self) -> UniformisedChain:
        return uniformised(sparse.diags_array(self.leaving, offsets=-1).tocsr())


@compiled
def _costs_towards(
    mode: int, gain: float, accept: Floats, income: Floats, leaving: Floats, costs: Floats
) -> None:
    """Solve  gain = income_n − accept_n·b_n + d_n·b_{n−1}  from each end up to the `mode`."""
    worth = 0.0
    for state in range(mode):
        costs[state] = min(max((income[state] - gain + worth) / accept[state], -_HUGE), _HUGE)
        worth = leaving[state] * costs[state]
    margin = 0.0
    for state in range(len(costs) - 1, mode - 1, -1):
        costs[state] = min(max((gain - margin) / leaving[state], -_HUGE), _HUGE)
        margin = income[state] - accept[state] * costs[state]


def _costs_by_shooting(demand: Demand, delay_costs: Floats, leaving: Floats) -> Floats:
    """A start for policy iteration.

    With the gain g, the delay costs w and the departure rates d, state n has the equation

        g = m(b_n + w_n) + d_n·b_{n−1}.

    Bisection finds the g at which the recursion from the full farm down ends rightly. That
    recursion is stable above the most likely state, and the one from the empty farm up is stable
    below it, so the two are joined where they agree. Policy iteration alone can need a sweep for
    each state where the best price jumps from one peak of demand to another.
    """
    rough = _among_candidates(demand, delay_costs, leaving)
    totals = np.quantile(rough + delay_costs, np.linspace(0, 1, _REFINED))
    menu = np.union1d(demand.candidates, demand.best(totals)[0])
    return _among_candidates(Demand(demand.distribution, menu=menu), delay_costs, leaving)


def _among_candidates(demand: Demand, delay_costs: Floats, leaving: Floats) -> Floats:
    chain = *demand.envelope, np.array(delay_costs), leaving
    above, below = np.empty((2, len(leaving)))
    low, high = 0.0, float(demand.margin(np.zeros(1))[0])
    for _ in range(54):
        gain = (low + high) / 2
        low, high = (low, gain) if _downwards(gain, *chain, above) > 0 else (gain, high)
    _downwards(high, *chain, above)
    _upwards(high, *chain, below)
    meeting = np.abs(above - below).argmin()
    return np.concatenate([below[:meeting], above[meeting:]])


@compiled
def _downwards(
    gain: float,
    prices: Floats,
    accept: Floats,
    switches: Floats,
    delay_costs: Floats,
    leaving: Floats,
    costs: Floats,
) -> float:
    """Fill in `costs`, and return what is left of the empty farm's equation. It rises with g."""
    left = gain
    for state in range(len(costs) - 1, -1, -1):
        costs[state] = min(max(left / leaving[state], -VAST), VAST)
        total = costs[state] + delay_costs[state]
        best = np.searchsorted(switches, total)
        left = gain - (prices[best] - total) * accept[best]
    return left


@compiled
def _upwards(
    gain: float,
    prices: Floats,
    accept: Floats,
    switches: Floats,
    delay_costs: Floats,
    leaving: Floats,
    costs: Floats,
) -> None:
    losses, margin = (switches - prices[:-1]) * accept[:-1], gain
    for state in range(len(costs)):
        best = np.searchsorted(losses, -margin)
        total = prices[best] - margin / max(accept[best], 1 / VAST)
        costs[state] = min(max(total - delay_costs[state], -VAST), VAST)
        margin = gain - leaving[state] * costs[state]
