"""The exact model of a farm: its Markov chain, and the policy iteration that solves it.

A *move* of the chain is a job's joining. Its opportunity cost b is the later revenue that it loses,
and m(b) is the best margin against that cost. The *worth* of a state is what its departures are
expected to save, per arrival. For the costs and worths of any relative values, θ*/λ lies between
the least and the largest, over the states, of the worth plus the margins of the moves from there.
That is the Bellman bracket, and policy iteration narrows it until it proves θ*.

With one class, and d_k departures per arrival among k jobs, the worth of state k is d_k·b_{k−1},
and its *Bellman rate* is  d_k·b_{k−1} + m(b_k).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from farmenv._model.demand import Demand, Responder, Response
from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario, farm_of
from farmenv._model.waiting import WaitingDemand
from farmenv._plumbing.checks import Floats, Ints, frozen
from farmenv._plumbing.errors import ConvergenceError

SIMULATE_PRICES = (
    "estimate the revenue of given prices with farmenv.simulate (farmenv evaluate --simulate)"
)
#: The widest Bellman bracket, relative to θ*, that counts as a solution.
TOLERANCE = 1e-7
_MOST_SWEEPS = 500
_LAST_DIGITS = 8 * float(np.finfo(float).eps)
#: Against this cost the best price is the lowest. Beyond its size, costs have overflowed.
VAST = 1e100
#: Brackets on the revenue per arrival, θ/λ, one for each iteration.
Brackets = list[tuple[float, float]]
#: Is told the relative width of the bracket on θ*, as a long search narrows it.
Progress = Callable[[float], None]
#: A cost of more than what the farm earns in so many of the longest jobs' lives is out of scale.
_LIFETIMES = 100
#: Rounding in the sums behind a bracket, relative to θ*.
_ROUNDING = 1e-12
#: The same where a policy's earnings come from an iteration, and not a direct solve.
ITERATED = 1e-10


@dataclass(frozen=True, eq=False)
class Solution:
    """The best prices for a farm, with bounds that bracket θ*."""

    #: θ*, the mean revenue per unit of time.
    revenue_rate: float
    #: The price for each busy count below K; one on an infinite farm. It has a row for each regime
    #: that is observed, for each class, or for each of many equal parts of a cycle's period. Where
    #: there are `states`, it has a column for each, with 0 for a class that has no room there.
    prices: Floats
    #: A bracket on θ* from the Bellman residual. `prices` earn at least its lower end. With a
    #: hidden regime it runs from what they earn to the optimum with the regime shown. On a
    #: cycle the upper end includes an estimate, and is no proof.
    bounds: tuple[float, float]
    #: b_k, the future revenue lost by admitting a job in state k, in the unit of prices.
    opportunity_costs: Floats
    #: The chance that an arrival finds each busy count; None on an infinite farm.
    occupancy: Floats | None
    #: The chance that an arrival finds no room.
    blocking: float
    #: The policies that this one is the best of.
    optimal_among: str
    #: For the paper's methods, the bracket on θ* at each iteration.
    brackets: tuple[tuple[float, float], ...] = ()
    #: Where the running jobs of each class are counted, those counts for each column of `prices`.
    states: Ints | None = None


class Earnings(NamedTuple):
    revenue_rate: float
    #: The chance that an arrival finds each busy count; None on an infinite farm.
    occupancy: Floats | None
    blocking: float
    #: The chance that it finds each state, where those are not the busy counts.
    by_state: Floats | None = None


def widened(low: float, high: float, error: float = _ROUNDING) -> tuple[float, float]:
    """A bracket that holds in spite of rounding."""
    return low * (1 - error), high * (1 + error)


class PolicyClass(Enum):
    """The policies of which a solution is the best. Each value is shown to users."""

    ALL = "all policies"
    BUSY_COUNT = "policies of the busy count"
    LOCAL_SEARCH = "the policies of the busy count that a local search reached"

    @property
    def brackets_optimum(self) -> bool:
        """Whether the solution's upper bound holds for all policies."""
        return self is not PolicyClass.BUSY_COUNT


class FixedPriceResults(NamedTuple):
    """What each of many choices of fixed prices comes to."""

    revenue_rate: Floats
    blocking: Floats


class UniformisedChain(NamedTuple):
    """The farm between two arrivals, as a chain in steps over its levels of demand and states."""

    #: The chances of each next state, without an arrival and with one. Together they sum to 1.
    quiet: sparse.csr_array
    arriving: sparse.csr_array
    steps_per_arrival: float


class Values(NamedTuple):
    """What a policy's linear equations give."""

    #: By move, and by state.
    costs: Floats
    worth: Floats
    #: The relative values themselves, where a solver goes on from the last ones.
    relative: Any = None


class Greedy:
    """The best prices against some values, and the Bellman bracket that they prove."""

    def __init__(
        self, model: "ExactModel", best: Response, values: Values, states: int | None = None
    ) -> None:
        """If no prices can take the farm beyond so many `states`, the others bound nothing."""
        self.values, self.costs = values, values.costs
        self.prices, self.accept = best(self.costs)
        rates = model.bellman_rates((self.prices - self.costs) * self.accept, values.worth)
        # Where costs are huge, a rate is the small difference of two terms. Its rounding is like a
        # change in the last digits of a departure rate, and that moves θ* by as little.
        rounding = _LAST_DIGITS * np.abs(values.worth)
        self.low = float((rates + rounding)[..., :states].min())
        self.high = float((rates - rounding)[..., :states].max())
        self.width = relative_width(self.low, self.high)


def relative_width(low: float, high: float) -> float:
    """Infinite if the bracket is not made of numbers."""
    width = (high - low) / max(abs(high), 1e-300)
    return width if np.isfinite(width) else np.inf


def ignore_progress(width: float) -> None:
    pass


class ExactModel(ABC):
    """Scoring, regret and the benchmark ask no more of a model than this class has.

    A policy enters as two tables in the shape of `layout`: `accept`, the chance that a job joins if
    it fits, and `paid`, the mean price of those that do. Time is counted in mean interarrival
    times, so that rates are per arrival.
    """

    #: Whether `fixed` takes so long that a search should call it sparingly.
    is_slow = False
    #: The widths of the bracket at which the rough search for prices ends, and the exact one.
    _enough_if_rough = _enough = 1e-12
    _rounding = _ROUNDING

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.farm, self.layout = scenario, farm_of(scenario), layout_of(scenario)
        #: The optimum over all allowed prices, once it has been found.
        self.optimum: Solution | None = None

    # The search for the best prices.

    def solve(self, demands: list[Demand], progress: Progress = ignore_progress) -> Solution:
        """The best prices, given a demand for each class, with their costs and the proof."""
        responders = self.responders(demands)
        return self.solution_from(responders, self._policy_iteration(responders, progress))

    def _policy_iteration(self, responders: list[Responder], progress: Progress) -> Greedy:
        """First among a few prices, if that is much quicker, and then among all."""
        rough, exact = partial(self._best, responders, True), partial(self._best, responders, False)
        values, is_near = self._start(rough, exact)
        states = self._states_in_reach(exact if is_near else rough)

        def iterate(best: Response, values: Values, enough: float) -> Greedy:
            previous = math.inf
            for sweep in range(_MOST_SWEEPS):
                greedy = Greedy(self, best, values, states)
                progress(greedy.width)
                # Convergence is quadratic, so a narrow bracket that stops shrinking is rounding.
                if greedy.width <= enough or previous / 2 <= greedy.width <= TOLERANCE:
                    break
                values, previous = self._values_under(greedy, sweep), greedy.width
            return greedy

        if not is_near and any(each.searches for each in responders):
            values = iterate(rough, values, self._enough_if_rough).values
        greedy = iterate(exact, values, self._enough)
        if greedy.width <= TOLERANCE:
            return greedy
        if np.abs(greedy.costs).max() > VAST:
            raise ConvergenceError(
                "even under the best prices this farm has two stable modes, and changes between "
                "them so seldom that its opportunity costs overflow; raise max_price or allow "
                "fewer jobs. evaluate still gives the revenue of any prices"
            )
        raise ConvergenceError(
            f"policy iteration did not converge in {_MOST_SWEEPS} sweeps: its bracket on the "
            f"revenue rate is still {greedy.width:.1e} wide, relative"
        )

    def solution_from(self, responders: list[Responder], greedy: Greedy) -> Solution:
        rate = self.farm.billing_rate
        bounds = widened(rate * greedy.low, rate * greedy.high, self._rounding)
        return self._solution_with(*self._tables(responders, greedy), bounds)

    def _solution_with(
        self, prices: Floats, costs: Floats, bounds: tuple[float, float] | None = None
    ) -> Solution:
        """Without `bounds`, the prices are known to be the best."""
        earned = self.earnings(prices := frozen(prices))
        # A cost is truly negative only where a further job speeds the others.
        is_rounding = costs > -1e-9 * prices.max()
        return Solution(
            revenue_rate=earned.revenue_rate,
            prices=prices,
            bounds=bounds or widened(earned.revenue_rate, earned.revenue_rate),
            opportunity_costs=frozen(np.where(is_rounding, np.maximum(costs, 0.0), costs)),
            occupancy=earned.occupancy,
            blocking=earned.blocking,
            optimal_among=self.policy_class.value,
        )

    def responders(self, demands: list[Demand]) -> list[Responder]:
        """For each class, the best price in each state in which it fits, counting any delay."""
        if not self.farm.has_delay:
            return list(demands)
        return [
            WaitingDemand(each, self.layout.delays_with_room(n)) for n, each in enumerate(demands)
        ]

    def plan(self, demands: list[Demand]) -> tuple[Floats, Floats]:
        """Prices that are optimal or very nearly so, and their costs. No proof is needed."""
        solution = self.solve(demands)
        return solution.prices, solution.opportunity_costs

    def costs_in_proof(self, solution: Solution) -> Floats:
        """The opportunity costs at which its upper bound needs the best prices."""
        return solution.opportunity_costs

    # What policy iteration needs of a chain. A model that has its own `solve` may leave these out.

    def _start(self, rough: Response, exact: Response) -> tuple[Values, bool]:
        """The values to start from, and whether they are too near the best to need rough sweeps."""
        raise NotImplementedError

    def _best(
        self, responders: list[Responder], rough: bool, costs: Floats
    ) -> tuple[Floats, Floats]:
        """For each move, the best price against its cost, and the chance that it sells."""
        raise NotImplementedError

    def bellman_rates(self, margins: Floats, worth: Floats) -> Floats:
        """For each state, its worth and the margins of its moves, per arrival."""
        raise NotImplementedError

    def _values_under(self, greedy: Greedy, sweep: int) -> Values:
        """Solve the linear equations of these prices."""
        raise NotImplementedError

    def _tables(self, responders: list[Responder], greedy: Greedy) -> tuple[Floats, Floats]:
        """Its prices and its costs, in the shape of the layout."""
        raise NotImplementedError

    def _states_in_reach(self, best: Response) -> int | None:
        """How many of the first states some prices can lead to, if not all."""
        return None

    def uniformised_chain(self) -> UniformisedChain:
        """For `as_mdp`, which refuses a farm with infinitely many states."""
        raise NotImplementedError

    # What given prices earn.

    @abstractmethod
    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        """Of any policy, given as its two tables."""

    def earnings(self, table: Floats) -> Earnings:
        """Of a table of prices."""
        return self.evaluate(table, self.layout.chance(table))

    def earnings_of_random(self, prices: Floats, chances: Floats) -> Earnings:
        """Of a random policy. Both arrays are tables with a further axis, or broadcast to that."""
        accept, income = np.zeros((2, *chances.shape[:-1]))
        for action in range(chances.shape[-1]):
            price = np.broadcast_to(prices[..., action], accept.shape).copy()
            sales = chances[..., action] * self.layout.chance(price)
            accept, income = np.minimum(accept + sales, 1), income + price * sales
        return self.evaluate(income / np.maximum(accept, 1e-300), accept)

    def fixed(self, prices: Floats) -> FixedPriceResults:
        """For each row of `prices`, which has a price for each class."""
        tables = (np.repeat(row[:, None], self.layout.space.columns, axis=1) for row in prices)
        earned = [(each.revenue_rate, each.blocking) for each in map(self.earnings, tables)]
        return FixedPriceResults(*np.transpose(earned))

    def rough_revenue(self, prices: Floats) -> Floats:
        """That of `fixed`, or a quick approximation that can guide a search."""
        return self.fixed(prices).revenue_rate

    def revenue_near(self, prices: Floats) -> Callable[[Floats], Floats]:
        """Like `rough_revenue`, but right in its value and its slope at these fixed prices.

        Only a slow model of several classes needs this.
        """
        raise NotImplementedError

    # What the optimum says of an agent.

    @property
    def policy_class(self) -> PolicyClass:
        # With other distributions of durations, the ages of the running jobs tell a policy more.
        ages_matter = math.isfinite(self.farm.servers) and not self.farm.is_memoryless
        return PolicyClass.BUSY_COUNT if ages_matter else PolicyClass.ALL

    @property
    def regimes(self) -> int:
        """How many the model's state has. Neither a step's `info` nor the clock tells which."""
        return 1

    @property
    def fully_shown(self) -> Scenario:
        """The same farm, with the whole of the model's state shown to the agent."""
        return self.scenario

    def simplified(self) -> dict[str, Scenario]:
        """Other views of this farm whose optimal prices are worth comparing, by their titles."""
        return {}

    def has_second_mode(self, optimum: Solution) -> bool:
        """Whether a sale can cost far more than the whole farm earns while a job runs.

        That sale then tips the farm into another stable mode. Its cost is paid over more arrivals
        than any run has, so it says nothing of what a run earned.
        """
        payments = np.abs(optimum.opportunity_costs).max() * self.farm.units_billed
        return bool(payments > _LIFETIMES * self.farm.longest_stay * optimum.revenue_rate)


def uniformised(changes: sparse.csr_array, arrivals: Floats | float = 1.0) -> UniformisedChain:
    """From the rates of all other changes, and each state's rate of arrivals."""
    totals = changes.sum(axis=1) + arrivals
    tick = float(totals.max())
    quiet = (changes + sparse.diags_array(tick - totals)) / tick
    arriving = sparse.diags_array(np.broadcast_to(arrivals / tick, totals.shape))
    return UniformisedChain(quiet.tocsr(), arriving.tocsr(), tick)
