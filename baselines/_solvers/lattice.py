"""Poisson arrivals of several classes with exponential durations: a chain on their counts."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import softmax

from farmenv._compile import compiled
from farmenv._farm.farm import Farm
from farmenv._model.demand import Responder, Response
from farmenv._model.scenario import Scenario
from farmenv._model.state_spaces import Lattice
from farmenv._plumbing.checks import Floats, Ints, frozen
from farmenv._plumbing.errors import ConvergenceError, InputError
from farmenv.baselines._solvers.model import (
    ITERATED,
    SIMULATE_PRICES,
    Earnings,
    ExactModel,
    FixedPriceResults,
    Greedy,
    Solution,
    UniformisedChain,
    Values,
    uniformised,
)
from farmenv.baselines._solvers.multilevel import Equations, Moves, summed

#: The search for fixed prices on a shared farm solves for hundreds of stationary distributions.
MOST_SHARED_STATES = 100_000
_ROUGH_SWEEPS, _DAMPING = 10, 0.1
#: The most operations for which dense algebra on each level is used, and the cost of a level's
#: calls.
_MOST_WORK, _OVERHEAD = 1e9, 1e5
#: Up to so many for each state, it is also the quicker way.
_QUICK_WORK = 10_000
#: The share of a move by which the product form's own slope is found.
_NUDGE = 1e-6


class LatticeModel(ExactModel):
    """Its states are those of the lattice with the slowest class first, as `Equations` needs."""

    _enough_if_rough, _enough, _rounding = 1e-3, 1e-9, ITERATED
    #: The latest prices, since their stationary distribution took long to find.
    _remembered: tuple[Floats, Earnings] | None = None

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        farm, lattice = self.farm, self.layout.space
        assert isinstance(lattice, Lattice)
        if farm.is_shared and lattice.count > MOST_SHARED_STATES:
            raise InputError(
                f"these classes have {lattice.count:,} states, past the limit of "
                f"{MOST_SHARED_STATES:,} for exact answers with a slowdown; merge classes or use "
                f"fewer servers, or {SIMULATE_PRICES}"
            )
        self._lattice, self._loads = lattice, scenario.arrival_rate * farm.durations
        # Delays put off some classes more than others, which breaks the product form.
        self.is_slow = farm.has_delay and len(farm.sizes) > 1

    @cached_property
    def _chain(self) -> "_Reordered":
        return _Reordered(self._lattice, 1 / self._loads, self.farm)

    @cached_property
    def _levels(self) -> "QuasiBirthDeath":
        return QuasiBirthDeath(self._chain.moves, self._chain.classes)

    def _start(self, rough: Response, exact: Response) -> tuple[Values, bool]:
        return self._with_values(np.zeros(self._lattice.count)), False

    def _with_values(self, relative: Floats) -> Values:
        moves = self._chain.moves
        costs = relative[moves.lower] - relative[moves.upper]
        worth = summed(moves.upper, moves.down * costs, len(relative))
        # A price is for one unit of what is billed, and so is the cost that it is set against.
        return Values(costs / self._chain.units, worth, relative)

    def _best(
        self, responders: list[Responder], rough: bool, costs: Floats
    ) -> tuple[Floats, Floats]:
        prices, accept = np.empty((2, len(costs)))
        for responder, theirs in zip(responders, self._chain.of_class, strict=True):
            prices[theirs], accept[theirs] = responder.best(costs[theirs], rough)
        return prices, accept

    def bellman_rates(self, margins: Floats, worth: Floats) -> Floats:
        return worth + self._chain.per_arrival(margins)

    def _values_under(self, greedy: Greedy, sweep: int) -> Values:
        """Only as exactly as is useful. Rough steps can go in circles, so they grow more exact."""
        chain, width, roughness = self._chain, greedy.width, 0.7 ** max(sweep - _ROUGH_SWEEPS, 0)
        reduction = max(min(max(width, 1e-5), 1e-2) * roughness, 1e-9)
        damping = _DAMPING * min(width, 1) * roughness
        equations = Equations(chain.moves, chain.shares * greedy.accept, damping)
        income = chain.per_arrival(greedy.prices * greedy.accept)
        return self._with_values(
            equations.relative_values(income, greedy.values.relative, reduction)
        )

    def _tables(self, responders: list[Responder], greedy: Greedy) -> tuple[Floats, Floats]:
        prices, costs = np.zeros((2, *self.layout.shape))
        prices.put(self._chain.entries, greedy.prices)
        costs.put(self._chain.entries, greedy.costs)
        return prices, costs

    def solution_from(self, responders: list[Responder], greedy: Greedy) -> Solution:
        states = self._lattice.counts.view()
        states.flags.writeable = False
        return replace(super().solution_from(responders, greedy), states=states)

    def earnings(self, table: Floats) -> Earnings:
        if not (self._remembered and np.array_equal(table, self._remembered[0])):
            self._remembered = table.copy(), super().earnings(table)
        return self._remembered[1]

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        chain, accept = self._chain, accept.take(self._chain.entries)
        income = chain.per_arrival(paid.take(chain.entries) * accept)
        pi = self._stationary(chain.shares * accept, income)
        by_state = np.empty_like(pi)
        by_state[chain.state_indices] = pi
        occupancy = np.bincount(self._lattice.busy, by_state, self._lattice.capacity + 1)
        blocking = float(self.farm.shares @ (~self.layout.fits @ by_state))
        revenue_rate = self.farm.billing_rate * float(pi @ income)
        return Earnings(revenue_rate, frozen(occupancy), blocking, by_state)

    def _stationary(self, joining: Floats, income: Floats) -> Floats:
        """Balanced flows prove nothing if the farm has two stable modes and seldom changes them."""
        is_shared = self.farm.is_shared
        if is_shared and self._levels.work <= _QUICK_WORK * len(income) + _MOST_WORK / 100:
            return self._levels.stationary(joining)
        try:
            equations = Equations(self._chain.moves, joining)
            pi = equations.stationary(tolerance=1e-11)
            if is_shared:
                equations.require_gain(income, float(pi @ income))
        except ConvergenceError:
            if not is_shared or self._levels.work > _MOST_WORK:
                raise
            return self._levels.stationary(joining)
        return pi

    def fixed(self, prices: Floats) -> FixedPriceResults:
        return super().fixed(prices) if self.is_slow else self._by_product_form(prices)

    def rough_revenue(self, prices: Floats) -> Floats:
        return self._by_product_form(prices).revenue_rate

    def revenue_near(self, prices: Floats) -> Callable[[Floats], Floats]:
        """The true revenue and slope at these fixed prices, with the product form's curvature."""
        farm, chain, moves = self.farm, self._chain, self._chain.moves
        accept = self._chances(prices[None])
        income, levels = prices * accept, moves.jobs[moves.lower]
        earned = self.earnings(np.repeat(prices[:, None], self._lattice.count, axis=1))
        assert earned.by_state is not None
        values = Equations(moves, chain.shares * accept[0, levels, chain.classes]).relative_values(
            chain.per_arrival(income[0, levels, chain.classes]), np.zeros(len(moves.line)), 1e-7
        )
        # By jobs and class: what a unit of income brings, and what a unit of acceptance costs.
        visits = earned.by_state[chain.state_indices[moves.lower]] * chain.shares
        cells, costs = levels * len(prices) + chain.classes, self._with_values(values).costs
        brings, loses = (
            farm.billing_rate * summed(cells, visits * chain.units * each, accept.size)
            for each in (1.0, costs)
        )
        here = self._of_chances(accept, income).revenue_rate

        def revenue(rows: Floats) -> Floats:
            their_accept = self._chances(rows)
            more_accept, more_income = their_accept - accept, rows[:, None] * their_accept - income
            share = np.array([1, _NUDGE])[:, None, None, None]
            moved = np.vstack(accept + share * more_accept), np.vstack(income + share * more_income)
            whole, nudged = self._of_chances(*moved).revenue_rate.reshape(2, -1) - here
            slope = more_income.reshape(len(rows), -1) @ brings
            slope -= more_accept.reshape(len(rows), -1) @ loses
            return np.asarray(earned.revenue_rate + slope + whole - nudged / _NUDGE)

        return revenue

    def _chances(self, prices: Floats) -> Floats:
        """Of a sale, by the row of prices, the jobs present (if they matter), and the class."""
        farm, totals = self.farm, prices[:, None]
        if farm.is_shared or farm.has_delay:
            jobs = np.arange(farm.most_jobs + 1)[:, None]
            totals = totals + farm.waiting_costs * farm.delays.take(jobs, mode="clip")
        return farm.chance_by_class(totals)

    def _by_product_form(self, prices: Floats) -> FixedPriceResults:
        """Exact unless the model `is_slow`."""
        accept = self._chances(prices)
        return self._of_chances(accept, prices[:, None] * accept)

    def _of_chances(self, accept: Floats, income: Floats) -> FixedPriceResults:
        farm, loads = self.farm, self.farm.shares * accept * self._loads
        if farm.is_shared or farm.has_delay:
            jobs = np.arange(farm.most_jobs + 1)[:, None]
            with_room = self._levels.product_form(loads * farm.slowdown(jobs + 1))
        else:  # Then it is enough to follow the busy count.
            with_room, common = np.empty_like(loads), np.gcd.reduce(farm.sizes)
            reduced = farm.sizes // common, farm.capacity // common
            _kaufman_roberts(loads[:, 0], *reduced, with_room[:, 0])
        mean_income = (with_room * income).sum(axis=1) @ (farm.shares * farm.units)
        blocking = np.maximum(1 - with_room.sum(axis=1), 0) @ farm.shares
        return FixedPriceResults(farm.billing_rate * mean_income, blocking)

    def uniformised_chain(self) -> UniformisedChain:
        indices, moves = self._chain.state_indices, self._chain.moves
        ends = moves.down, (indices[moves.upper], indices[moves.lower])
        return uniformised(sparse.csr_array(ends, (len(indices), len(indices))))


class _Reordered:
    """The lattice with its slowest class first."""

    def __init__(self, lattice: Lattice, service_rates: Floats, farm: Farm) -> None:
        order = np.argsort(service_rates, kind="stable")
        reordered = Lattice(lattice.capacity, tuple(lattice.sizes[order]))
        slowdown = farm.slowdown if farm.is_shared else None
        self.moves = moves = Moves(reordered, service_rates[order], slowdown)
        #: Each state's index in the scenario's own lattice.
        self.state_indices = lattice.state_index(reordered.counts[:, np.argsort(order)])
        #: Each move's class, and its entry in a flattened table of prices.
        self.classes = order[moves.job_class]
        self.entries = self.classes * lattice.count + self.state_indices[moves.lower]
        self.shares, self.units = farm.shares[self.classes], farm.units[self.classes]
        #: Each class's moves, in the order of the table.
        self.of_class = np.split(np.argsort(self.entries), np.bincount(self.classes).cumsum()[:-1])

    def per_arrival(self, by_move: Floats) -> Floats:
        """For each state, the mean of these amounts over the jobs that arrive there."""
        return summed(self.moves.lower, self.shares * self.units * by_move, len(self.state_indices))


@compiled
def _kaufman_roberts(loads: Floats, sizes: Ints, servers: int, with_room: Floats) -> None:
    """The chance of room for each class, by  j·q(j) = Σ_c load_c·size_c·q(j − size_c)."""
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
            with_room[row, number] = weights[: servers - sizes[number] + 1].sum() / total


class QuasiBirthDeath:
    """The chain in levels, by the number of jobs."""

    def __init__(self, moves: Moves, classes: Ints) -> None:
        """`classes` numbers each move's class as the caller does."""
        self._moves, self._classes, jobs = moves, classes, moves.jobs
        self._widths = widths = np.bincount(jobs)
        #: The operations that `stationary` takes.
        self.work = float((widths**3.0 + _OVERHEAD).sum())
        self._by_level = np.argsort(jobs, kind="stable")
        starts = np.cumsum(widths) - widths
        #: Each state's number within its level.
        self._places = np.argsort(self._by_level) - starts[jobs]
        order = np.argsort(jobs[moves.lower], kind="stable")
        #: For each level but the top one, the moves up from it.
        self._rising = np.split(order, np.flatnonzero(np.diff(jobs[moves.lower][order])) + 1)

    def stationary(self, up: Floats) -> Floats:
        """By linear level reduction. It keeps its digits even in levels that are hardly visited."""
        shapes, logs = [np.ones(1)], [0.0]
        for ratio in self._ratios(up):
            weights = shapes[-1] @ ratio
            total = max(weights.sum(), 1e-300)
            shapes.append(weights / total)
            logs.append(logs[-1] + np.log(total))
        pi = np.empty(len(self._by_level))
        pi[self._by_level] = np.concatenate(shapes) * np.repeat(softmax(logs), self._widths)
        return np.asarray(pi / pi.sum())

    def _ratios(self, up: Floats) -> list[Floats]:
        """The matrices R for which π(level + 1) = π(level)·R, found from the top level down."""
        ratios: list[Floats] = []
        # The rates at which the upper level's states lead to each other by way of higher levels.
        returns = np.zeros((self._widths[-1], self._widths[-1]))
        for level, moves in reversed(list(enumerate(self._rising))):
            ends = self._places[self._moves.lower[moves]], self._places[self._moves.upper[moves]]
            rising, falling = np.zeros((2, *self._widths[level : level + 2]))
            rising[ends], falling[ends] = up[moves], self._moves.down[moves]
            # The diagonal is a sum and not a difference, as in Grassmann, Taksar and Heyman.
            np.fill_diagonal(returns, 0)
            leaving = np.diag(falling.sum(axis=0) + returns.sum(axis=1)) - returns
            ratios.append(np.maximum(np.linalg.solve(leaving.T, rising.T).T, 0))
            returns = ratios[-1] @ falling.T
        return ratios[::-1]

    def product_form(self, loads: Floats) -> Floats:
        """The chance of each level with room for each class, if the chain is reversible.

        `loads[row, n, c]` is class c's rate of joining at level n, over a job's rate of ending at
        level n + 1. Then  (n + 1)·π(s) = Σ_c loads[n, c]·π(s less a job of c).
        """
        totals = np.maximum(loads.sum(axis=2), 1e-300)
        masses, with_room = np.zeros(totals.shape), np.zeros(loads.shape)
        moves, shares = self._moves, loads / totals[..., None]
        _spread(moves.first, moves.upper, self._classes, moves.jobs, shares, masses, with_room)
        # Each level's scale is kept apart, as a logarithm.
        steps = np.log(totals[:, :-1] / np.arange(1, totals.shape[1]))
        masses = np.maximum(masses, 1e-300)
        logs = np.log(masses) + np.cumsum(np.insert(steps, 0, 0.0, axis=1), axis=1)
        logs[masses == 1e-300] = -np.inf
        return np.asarray(with_room / masses[..., None] * softmax(logs, axis=1)[..., None])


@compiled
def _spread(
    first: Ints,
    upper: Ints,
    classes: Ints,
    jobs: Ints,
    shares: Floats,
    masses: Floats,
    with_room: Floats,
) -> None:
    """Pass each state's weight up by the classes' shares, and total the weights of each level."""
    for row in range(len(shares)):
        weights = np.zeros(len(jobs))
        weights[0] = 1.0
        for state in range(len(jobs)):
            weight, level = weights[state], jobs[state]
            masses[row, level] += weight
            for move in range(first[state], first[state + 1]):
                with_room[row, level, classes[move]] += weight
                weights[upper[move]] += weight * shares[row, level, classes[move]]
