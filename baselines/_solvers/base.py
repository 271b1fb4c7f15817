"""What every exact model provides. Scoring, regret and the benchmark ask no more of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from farmenv._envs.observations import Observations
from farmenv._laws import Exponential
from farmenv._model.demand import Demand
from farmenv._model.scenario import Scenario, units_billed
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.iteration import Brackets, Greedy
from farmenv.baselines._solvers.solution import Solution

#: A search that takes the place of a model's own.
Method = Callable[[Scenario, Demand], tuple[Greedy, Brackets]]


class Among(Enum):
    """The policies of which a solution is the best. Each value is shown to users."""

    ALL = "all policies"
    BUSY_COUNT = "policies of the busy count"
    LOCAL_SEARCH = "the policies of the busy count that a local search reached"

    @property
    def brackets_optimum(self) -> bool:
        """Whether the solution's upper bound holds for all policies."""
        return self is not Among.BUSY_COUNT


class Earnings(NamedTuple):
    revenue_rate: float
    #: The chance that an arrival finds each busy count; None on an infinite farm.
    occupancy: Floats | None
    blocking: float


class ExactModel(ABC):
    """The mathematics of one scenario.

    A policy enters as tables with an entry for each state: `accept`, the chance that a job joins,
    and `paid`, the mean price of those that do.
    """

    #: Whether the model's state includes that of the arrival process, as the row of its tables.
    has_process_state: ClassVar[bool] = False

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        #: Turns a mean income per arrival into a revenue rate.
        self.billing_rate = scenario.arrival_rate * units_billed(scenario)

    @classmethod
    @abstractmethod
    def describes(cls, scenario: Scenario) -> bool:
        """Whether the model is exact for this scenario, leaving limits of size aside."""

    @property
    def among(self) -> Among:
        # With other service laws, the ages of the running jobs tell a policy more.
        return Among.ALL if has_exponential_service(self.scenario) else Among.BUSY_COUNT

    @property
    def costs_follow_busy_count(self) -> bool:
        """Whether the busy count fixes what a sale costs, whatever else an agent knows.

        Ages count even where they are not shown, since an agent with a memory can infer them.
        """
        return self.among is Among.ALL and not self.has_process_state

    @property
    def fully_shown(self) -> Scenario:
        """The same farm, with the whole of the model's state shown to the agent."""
        return self.scenario

    def simplified(self) -> dict[str, Scenario]:
        """Other views of this farm whose optimal prices are worth comparing, by their titles."""
        return {}

    def observations(self, shown: Observations) -> NDArray[Any]:
        """The states in which a job fits, as an agent sees them, in the order of a price table."""
        return shown.listed()

    @abstractmethod
    def evaluate(self, paid: Floats, accept: Floats) -> Earnings: ...

    @abstractmethod
    def solve(self, demand: Demand, method: Method | None = None) -> Solution:
        """The best prices, with their opportunity costs and the proof."""

    @abstractmethod
    def log_odds_free(self, accept: Floats) -> Floats:
        """log((1 − π_K) / π_K) for each uniform price's positive chance of acceptance."""


def has_exponential_service(scenario: Scenario) -> bool:
    return isinstance(scenario.service, Exponential)
