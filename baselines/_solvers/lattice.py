"""Poisson arrivals of several classes with exponential durations: a chain on their counts."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from farmenv._compile import compiled
from farmenv._disciplines import Discipline
from farmenv._disciplines.classes import JobClass
from farmenv._model.demand import Responder
from farmenv._model.scenario import Scenario, arrival_process, sizes_counted
from farmenv._model.state_spaces import Lattice
from farmenv._plumbing.checks import Floats, Ints, frozen
from farmenv.baselines._solvers.base import (
    ExactModel,
    FixedPriceResults,
    Search,
    UniformisedChain,
    has_exponential_service,
    limit_classes,
    uniformised,
)
from farmenv.baselines._solvers.iteration import has_settled, relative_width, require_converged
from farmenv.baselines._solvers.moves import Moves, summed
from farmenv.baselines._solvers.multilevel import Equations
from farmenv.baselines._solvers.solution import ITERATED, Earnings, Solution, widened

_ROUGH_SWEEPS, _MOST_SWEEPS = 10, 100
#: The widths of the bracket at which the cheap search for prices ends, and the exact one.
_ROUGH, _FINE = 1e-3, 1e-9
_DAMPING = 0.1


@compiled
def _blocking_by_class(loads: Floats, sizes: Ints, servers: int, blocking: Floats) -> None:
    """Kaufman and Roberts:  j·q(j) = Σ_c load_c·size_c·q(j − size_c),  for each row of `loads`."""
    weights = np.empty(servers + 1)
    for row in range(len(loads)):
        weights[0] = total = 1.0
        first = 0  # The weights below it have become 0.
        for busy in range(1, servers + 1):
            weight = 0.0
            for number in range(len(sizes)):
                if sizes[number] <= busy:
                    weight += loads[row, number] * sizes[number] * weights[busy - sizes[number]]
            weights[busy] = weight / busy
            total += weights[busy]
            if total > 1e100:
                weights[first : busy + 1] /= total
                total = 1.0
                while weights[first] == 0:
                    first += 1
        for number in range(len(sizes)):
            blocking[row, number] = weights[servers - sizes[number] + 1 :].sum() / total


class _Chain:
    """The lattice with its slowest class first, as the linear solver needs it."""

    def __init__(self, lattice: Lattice, service_rates: Floats, discipline: Discipline) -> None:
        order = np.argsort(service_rates, kind="stable")
        reordered = Lattice(lattice.capacity, tuple(lattice.sizes[order]))
        slowdown = discipline.slowdown if discipline.largest_slowdown > 1 else None
        self.moves = moves = Moves(reordered, service_rates[order], slowdown)
        #: Each state's index in the scenario's own lattice.
        self.state_indices = lattice.state_index(reordered.counts[:, np.argsort(order)])
        #: Each move's class, and its entry in a flattened table of prices.
        self.classes = order[moves.job_class]
        self.entries = self.classes * lattice.count + self.state_indices[moves.lower]
        self.of_class = [np.flatnonzero(self.classes == number) for number in range(len(order))]

    def by_state(self, by_move: Floats) -> Floats:
        """For each state, over the moves that start from it."""
        return summed(self.moves.lower, by_move, len(self.state_indices))


class LatticeModel(ExactModel):
    handles: ClassVar[tuple[type, ...]] = (JobClass,)
    #: The prices of the latest solution, whose stationary distribution took long to find.
    _solved: tuple[Floats, Earnings] | None = None

    def __init__(self, scenario: Scenario) -> None:
        limit_classes(scenario)
        super().__init__(scenario)
        assert isinstance(self.layout.space, Lattice)
        self._lattice = self.layout.space
        self._rates = scenario.arrival_rate * self.buyers.shares
        #: The mean payment of a job of each class, for each unit of its price.
        self._units = self.buyers.units * self.billing_rate / scenario.arrival_rate

    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        is_markov = arrival_process(scenario).is_poisson and has_exponential_service(scenario)
        return bool(sizes_counted(scenario)) and is_markov

    @cached_property
    def _chain(self) -> _Chain:
        return _Chain(self._lattice, 1 / self.buyers.durations, self.discipline)

    def earnings(self, table: Floats) -> Earnings:
        if self._solved and table is self._solved[0]:
            return self._solved[1]
        return super().earnings(table)

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        chain = self._chain
        joining = self._rates[chain.classes] * accept.take(chain.entries)
        income = chain.by_state(joining * self._units[chain.classes] * paid.take(chain.entries))
        pi = self._stationary(joining, income)
        by_state = np.empty_like(pi)
        by_state[chain.state_indices] = pi
        occupancy = np.bincount(self._lattice.busy, by_state, self._lattice.capacity + 1)
        blocking = self.buyers.shares @ (~self.layout.fits @ by_state)
        return Earnings(float(pi @ income), frozen(occupancy), float(blocking), by_state)

    def _stationary(self, joining: Floats, income: Floats) -> Floats:
        return Equations(self._chain.moves, joining).stationary(tolerance=1e-11)

    def _delay_costs(self, job_class: int) -> Floats:
        """In the order of that class's moves."""
        return self.layout.delay_costs.take(self._chain.entries[self._chain.of_class[job_class]])

    def solve(self, search: Search) -> Solution:
        """Policy iteration on the relative values h, each time solving only as well as is useful.

        For any h, θ* lies between the least and the largest of a state's best gain,
        Σ_c λ_c·m_c(h(n) − h(n + e_c)) + Σ_c d_c(n)·(h(n − e_c) − h(n)),
        where d_c(n) is the rate at which jobs of class c end.
        """
        chain, moves = self._chain, self._chain.moves
        rates, units = self._rates[chain.classes], self._units[chain.classes]
        values = np.zeros(self._lattice.count)
        demands = [self.responder(each, number) for number, each in enumerate(search.demands)]
        for stage, enough in ((0, _ROUGH), (-1, _FINE)):
            previous = math.inf
            for sweep in range(_MOST_SWEEPS):
                costs = values[moves.lower] - values[moves.upper]
                prices, accept = self._best(demands, stage, costs / units)
                joining = rates * accept
                gains = chain.by_state(joining * (units * prices - costs))
                gains += np.bincount(moves.upper, moves.down * costs, len(values))
                low, high = float(gains.min()), float(gains.max())
                search.progress(width := relative_width(low, high))
                if width <= enough or has_settled(width, previous):
                    break
                income, previous = chain.by_state(joining * units * prices), width
                # Rough steps are cheap but can go round in circles, so they grow ever more exact.
                roughness = 0.7 ** max(sweep - _ROUGH_SWEEPS, 0)
                reduction = max(min(max(width, 1e-5), 1e-2) * roughness, 1e-9)
                equations = Equations(moves, joining, _DAMPING * min(width, 1) * roughness)
                values = equations.relative_values(income, values, reduction)
        require_converged(width, _MOST_SWEEPS)
        return self._solution(prices, costs / units, widened(low, high, ITERATED))

    def _best(self, demands: list[Responder], stage: int, costs: Floats) -> tuple[Floats, Floats]:
        prices, accept = np.empty((2, len(costs)))
        for demand, theirs in zip(demands, self._chain.of_class, strict=True):
            prices[theirs], accept[theirs] = demand.stages()[stage](costs[theirs])
        return prices, accept

    def _solution(self, prices: Floats, costs: Floats, bounds: tuple[float, float]) -> Solution:
        price_table, cost_table = np.zeros((2, *self.layout.shape))
        price_table.put(self._chain.entries, prices)
        cost_table.put(self._chain.entries, costs)
        optimal_prices, earned = frozen(price_table), self.earnings(price_table)
        self._solved = optimal_prices, earned
        states = self._lattice.counts.view()
        states.flags.writeable = False
        return Solution(
            revenue_rate=earned.revenue_rate,
            prices=optimal_prices,
            bounds=bounds,
            opportunity_costs=frozen(cost_table),
            occupancy=earned.occupancy,
            blocking=earned.blocking,
            optimal_among=self.policy_class.value,
            states=states,
        )

    def fixed(self, prices: Floats) -> FixedPriceResults:
        joining = self._rates * self.buyers.chance_by_class(prices)
        sizes, common = self._lattice.sizes, int(np.gcd.reduce(self._lattice.sizes))
        loads = joining * self.buyers.durations
        blocking = np.empty_like(loads)
        _blocking_by_class(loads, sizes // common, self._lattice.capacity // common, blocking)
        revenue = (joining * (1 - blocking) * prices) @ self._units
        return FixedPriceResults(revenue, blocking @ self.buyers.shares)

    def uniformised_chain(self) -> UniformisedChain:
        state_indices, moves, count = (
            self._chain.state_indices,
            self._chain.moves,
            self._lattice.count,
        )
        ends = moves.down, (state_indices[moves.upper], state_indices[moves.lower])
        rate = self.scenario.arrival_rate
        return uniformised(sparse.csr_array(ends, (count, count)), np.full(count, rate), rate)
