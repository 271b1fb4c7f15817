"""What every exact model provides. Scoring, regret and the benchmark ask no more of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from farmenv._distributions import Exponential
from farmenv._model.buyers import Buyers
from farmenv._model.demand import Demand, Responder
from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario, discipline_of, job_classes, units_billed
from farmenv._model.waiting import FixedPriceWithWaits, WaitingDemand
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import NotExactError
from farmenv.baselines._solvers.iteration import Brackets, Greedy, Progress, ignore_progress
from farmenv.baselines._solvers.solution import Earnings, Solution
from farmenv.baselines._solvers.tabulation import FullTabulation, PriceQuery, Tabulation

_MOST_CLASSES = 12
#: A cost of more than what the farm earns in so many of the longest jobs' lives is out of scale.
_LIFETIMES = 100
SIMULATE_PRICES = (
    "estimate the revenue of given prices with farmenv.simulate (farmenv evaluate --simulate)"
)
#: A search that takes the place of a model's own.
Method = Callable[[Scenario, Demand], tuple[Greedy, Brackets]]


class PolicyClass(Enum):
    """The policies of which a solution is the best. Each value is shown to users."""

    ALL = "all policies"
    BUSY_COUNT = "policies of the busy count"
    LOCAL_SEARCH = "the policies of the busy count that a local search reached"

    @property
    def brackets_optimum(self) -> bool:
        """Whether the solution's upper bound holds for all policies."""
        return self is not PolicyClass.BUSY_COUNT


class Search(NamedTuple):
    """What `solve` was asked for."""

    #: One for each class.
    demands: list[Demand]
    method: Method | None = None
    progress: Progress = ignore_progress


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


class ExactModel(ABC):
    """The mathematics of one scenario.

    A policy enters as two tables in the shape of `layout`: `accept`, the chance that a job joins if
    it fits, and `paid`, the mean price of those that do.
    """

    #: Those of a scenario's `extensions` that the model can have.
    handles: ClassVar[tuple[type, ...]] = ()
    #: Whether the model's state includes that of the arrival process, as the row of its tables.
    has_process_state: ClassVar[bool] = False
    #: Whether `fixed` takes so long that a search should call it sparingly.
    is_slow = False
    #: False if the upper end of a solution's `bounds` includes an estimate.
    proves_upper_bound: ClassVar[bool] = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.layout = scenario, layout_of(scenario)
        self.discipline = discipline_of(scenario)
        #: Turns a mean income per arrival into a revenue rate.
        self.billing_rate = scenario.arrival_rate * units_billed(scenario)
        #: The optimum over all allowed prices, once it has been found.
        self.optimum: Solution | None = None

    @cached_property
    def buyers(self) -> Buyers:
        return Buyers(self.scenario)

    @classmethod
    @abstractmethod
    def describes(cls, scenario: Scenario) -> bool:
        """Whether the model is exact for this scenario, leaving `handles` and limits aside."""

    @property
    def policy_class(self) -> PolicyClass:
        # With other service distributions, the ages of the running jobs tell a policy more.
        return PolicyClass.ALL if has_exponential_service(self.scenario) else PolicyClass.BUSY_COUNT

    @property
    def costs_follow_info(self) -> bool:
        """Whether a step's `info` fixes what a sale costs, whatever else an agent knows.

        Ages count even where they are not shown, since an agent with a memory can infer them.
        """
        return self.policy_class is PolicyClass.ALL and not self.has_process_state

    @property
    def fully_shown(self) -> Scenario:
        """The same farm, with the whole of the model's state shown to the agent."""
        return self.scenario

    def simplified(self) -> dict[str, Scenario]:
        """Other views of this farm whose optimal prices are worth comparing, by their titles."""
        return {}

    def earnings(self, table: Floats) -> Earnings:
        """Of a table of prices."""
        return self.evaluate(table, self.buyers.chance_in_table(table))

    def earnings_of_random(self, prices: Floats, chances: Floats) -> Earnings:
        """Of a random policy. Both arrays are tables with a further axis, or broadcast to that."""
        accept, income = np.zeros((2, *chances.shape[:-1]))
        for action in range(chances.shape[-1]):
            price = np.broadcast_to(prices[..., action], accept.shape).copy()
            sales = chances[..., action] * self.buyers.chance_in_table(price)
            accept, income = np.minimum(accept + sales, 1), income + price * sales
        return self.evaluate(income / np.maximum(accept, 1e-300), accept)

    def tabulate(self, query: PriceQuery) -> Tabulation:
        """A policy that can only be asked for its prices, as a table that can be evaluated."""
        return FullTabulation(self.layout, self.earnings, query)

    def plan(self, demands: list[Demand]) -> tuple[Floats, Floats]:
        """Prices that are optimal or very nearly so, and their costs. No proof is needed."""
        solution = self.solve(Search(demands))
        return solution.prices, solution.opportunity_costs

    def has_second_mode(self, optimum: Solution) -> bool:
        """Whether a sale can cost far more than the whole farm earns while a job runs.

        That sale then tips the farm into another stable mode. Its cost is paid over more arrivals
        than any run has, so it says nothing of what a run earned.
        """
        longest = self.buyers.durations.max() * self.discipline.largest_slowdown
        payments = np.abs(optimum.opportunity_costs).max() * units_billed(self.scenario)
        return bool(payments > _LIFETIMES * longest * optimum.revenue_rate)

    def costs_in_proof(self, solution: Solution) -> Floats:
        """The opportunity costs at which its upper bound needs the best prices."""
        return solution.opportunity_costs

    def for_fixed_price(self, demand: Demand, job_class: int = 0) -> Demand:
        """The demand whose candidates hold every corner of one fixed price's revenue."""
        if not self.discipline.has_delay:
            return demand
        return FixedPriceWithWaits(demand, self._delay_costs(job_class))

    def responder(self, demand: Demand, job_class: int = 0) -> Responder:
        """The best price in each state in which such a job fits, counting any delay."""
        if not self.discipline.has_delay:
            return demand
        return WaitingDemand(demand, self._delay_costs(job_class))

    def _delay_costs(self, job_class: int) -> Floats:
        return np.asarray(self.layout.delay_costs[job_class, self.layout.fits[job_class]])

    def rough_revenue(self, prices: Floats) -> Floats:
        """That of `fixed`, or a quick approximation that can guide a search."""
        return self.fixed(prices).revenue_rate

    @abstractmethod
    def evaluate(self, paid: Floats, accept: Floats) -> Earnings: ...

    @abstractmethod
    def solve(self, search: Search) -> Solution:
        """The best prices, with their opportunity costs and the proof."""

    @abstractmethod
    def fixed(self, prices: Floats) -> FixedPriceResults:
        """For each row of `prices`, which has a price for each class."""

    def uniformised_chain(self) -> UniformisedChain:
        """For `as_mdp`. A model with infinitely many states has none."""
        raise NotExactError("this farm has infinitely many states")


def has_exponential_service(scenario: Scenario) -> bool:
    return all(isinstance(each.service, Exponential) for each in job_classes(scenario))


def limit_classes(scenario: Scenario) -> None:
    """The search for the best fixed prices tries every subset of the classes."""
    if (count := len(job_classes(scenario))) > _MOST_CLASSES:
        raise NotExactError(
            f"there is no exact answer for more than {_MOST_CLASSES} classes, and this farm has "
            f"{count}; {SIMULATE_PRICES}"
        )


def uniformised(changes: sparse.csr_array, arrivals: Floats, mean_rate: float) -> UniformisedChain:
    """From the rates of all other changes, and each state's rate of arrivals."""
    totals = changes.sum(axis=1) + arrivals
    tick = float(totals.max())
    quiet = (changes + sparse.diags_array(tick - totals)) / tick
    return UniformisedChain(
        quiet.tocsr(), sparse.diags_array(arrivals / tick).tocsr(), tick / mean_rate
    )
