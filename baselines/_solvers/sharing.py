"""Processor sharing with Poisson arrivals: n jobs each end at the rate μ/f(n)."""

import math
from functools import cached_property

import numpy as np

from farmenv._compile import compiled
from farmenv._disciplines.classes import JobClass
from farmenv._disciplines.processor_sharing import ProcessorSharing
from farmenv._model.demand import Demand, Response
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv.baselines._solvers.base import SIMULATE_PRICES, FixedPriceResults
from farmenv.baselines._solvers.iteration import Greedy
from farmenv.baselines._solvers.lattice import LatticeModel
from farmenv.baselines._solvers.levels import QuasiBirthDeath
from farmenv.baselines._solvers.multilevel import Equations
from farmenv.baselines._solvers.poisson import PoissonModel
from farmenv.baselines._solvers.pooled import PooledModel
from farmenv.baselines._solvers.shooting import costs_by_shooting

#: The search for fixed prices solves for hundreds of stationary distributions.
MOST_STATES = 100_000
#: As shares of the lowest rate of departures.
_DISCOUNTS, _MOST_SWEEPS = np.array([1, 0.03, 1e-3, 1e-5]), 30
_HUGE = 1e200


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


class SharingModel(PoissonModel):
    """A birth-death chain. Like the loss system, it is insensitive to the distribution of work."""

    handles = (ProcessorSharing,)
    most_servers, arrivals_in_words = 1_000_000, ProcessorSharing.in_words

    def costs(self, accept: Floats, income: Floats, discount: float = 0.0) -> tuple[Floats, Floats]:
        """Between two stable modes the costs are huge, and their equations would lose the gain.

        So the gain comes from the stationary distribution, and the costs follow from it.
        """
        if discount:
            return super().costs(accept, income, discount)
        (gain, occupancy), costs = self.gain(accept, income), np.empty(len(accept))
        _costs_towards(int(occupancy.argmax()), gain, accept, income, self._leaving, costs)
        return costs, np.concatenate([[0.0], self._leaving * costs])

    def start(self, stages: list[Response]) -> tuple[Floats, list[Response]]:
        farm, delay_costs = self.scenario, self._delay_costs(0)
        if math.isinf(farm.valuation.expectation) and not farm.max_price:  # Only a grid has a best.
            return self._discounted(stages[0], np.zeros(self.shape)), stages
        highest_total = farm.max_price and farm.max_price + float(delay_costs.max())
        demand = Demand(farm.valuation, highest_total, may_refuse=True)
        costs = costs_by_shooting(demand, delay_costs, self._leaving)
        # Shooting knows nothing of a grid, of classes, or of which states a max_price binds in.
        prices, accept = stages[-1](costs)
        greedy = Greedy(stages[-1], *self.costs(accept, prices * accept))
        if greedy.width < 1e-3:
            return greedy.costs, stages[-1:]
        return self._discounted(stages[0], costs), stages

    def _discounted(self, best: Response, costs: Floats) -> Floats:
        """By policy iteration with a vanishing discount.

        Without one, poor prices can jam the farm for so long that their costs have no right digit.
        """
        for discount in self._leaving.min() * _DISCOUNTS:
            for _ in range(_MOST_SWEEPS):
                prices, accept = best(costs)
                before, costs = costs, self.costs(accept, prices * accept, discount)[0]
                if np.allclose(costs, before, rtol=1e-3, atol=1e-3 * prices.min()):
                    break
        return costs


class PooledSharingModel(PooledModel):
    handles = (JobClass, ProcessorSharing)
    chains = (SharingModel,)


class LatticeSharingModel(LatticeModel):
    handles = (JobClass, ProcessorSharing)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if (states := self._lattice.count) > MOST_STATES:
            raise InputError(
                f"these classes have {states:,} states, past the limit of {MOST_STATES:,} for "
                "exact answers with a slowdown; merge classes or use fewer servers, or "
                f"{SIMULATE_PRICES}"
            )
        # Delays put off some classes more than others, which breaks the product form.
        self.is_slow = self.discipline.has_delay and self.layout.classes > 1

    @cached_property
    def _levels(self) -> QuasiBirthDeath:
        return QuasiBirthDeath(self._chain.moves, self._chain.classes)

    def _stationary(self, joining: Floats, income: Floats) -> Floats:
        """Balanced flows prove nothing if the farm has two stable modes and seldom changes them."""
        if self._levels.are_narrow:
            return self._levels.stationary(joining)
        equations = Equations(self._chain.moves, joining)
        pi = equations.stationary(tolerance=1e-11)
        equations.require_gain(income, float(pi @ income))
        return pi

    def fixed(self, prices: Floats) -> FixedPriceResults:
        if not self.is_slow:
            return self._by_product_form(prices)
        earned = [self.earnings(np.broadcast_to(row[:, None], self.layout.shape)) for row in prices]
        return FixedPriceResults(
            *np.array([(each.revenue_rate, each.blocking) for each in earned]).T
        )

    def rough_revenue(self, prices: Floats) -> Floats:
        return self._by_product_form(prices).revenue_rate

    def _by_product_form(self, prices: Floats) -> FixedPriceResults:
        """Exact unless the model `is_slow`. The axes are the row, the jobs and the class."""
        levels = self._levels
        delay_costs = self.layout.delay_costs[:, self._chain.state_indices[levels.firsts]].T
        joining = self._rates * self.buyers.chance_by_class(prices[:, None] + delay_costs)
        slowdowns = self.discipline.slowdown(np.arange(1, len(levels.firsts) + 1))
        with_room = levels.product_form(joining * self.buyers.durations * slowdowns[:, None])
        revenue = ((with_room * joining).sum(axis=1) * prices) @ self._units
        blocking = np.maximum(1 - with_room.sum(axis=1), 0) @ self.buyers.shares
        return FixedPriceResults(revenue, blocking)
