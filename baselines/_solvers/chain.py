"""What the models share whose state is the busy count that arrivals find: a Markov chain.

A policy enters as `accept[k]`, the chance that a job that finds k busy servers joins, and
`income[k]`, the mean payment from such a job, with 0 for one that declines.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from farmenv._model.demand import Demand
from farmenv._model.scenario import Scenario, server_count
from farmenv._plumbing.checks import Floats, frozen
from farmenv.baselines._solvers.base import Earnings, ExactModel, Method
from farmenv.baselines._solvers.iteration import Brackets, Greedy, policy_iteration
from farmenv.baselines._solvers.solution import Solution, widened


class ChainModel(ExactModel):
    #: The largest K, and the arrivals that it applies to, in words.
    most_servers: ClassVar[int]
    arrivals_in_words: ClassVar[str]
    #: Each state's arrival rate over the mean rate, by which its margin m counts.
    weights: Floats | float = 1.0

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        purpose = f"exact results with {self.arrivals_in_words}"
        self.servers = server_count(scenario, self.most_servers, purpose)
        #: The shape of the most general policy.
        self.shape: tuple[int, ...] = (self.servers,)

    @abstractmethod
    def costs(self, accept: Floats, income: Floats) -> tuple[Floats, Floats]:
        """A policy's opportunity costs b_k, and for k = 0..K the worth of departures per arrival.

        That worth is what the servers freed before the next arrival are expected to save.
        For any such pair, θ*/λ lies between the least and the largest of m(b_k) + worth_k, with
        no m for k = K.
        """

    @abstractmethod
    def occupancy(self, accept: Floats) -> Floats:
        """The stationary law of the busy count at arrivals, for each policy along the last axis."""

    def gain(self, accept: Floats, income: Floats) -> tuple[float, Floats]:
        """One policy's mean income per arrival, and its occupancy."""
        occupancy = self.occupancy(accept)
        return float(occupancy[:-1] @ income), occupancy

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        gain, occupancy = self.gain(accept, paid * accept)
        return Earnings(self.billing_rate * gain, frozen(occupancy), float(occupancy[-1]))

    def solve(self, demand: Demand, method: Method | None = None) -> Solution:
        greedy, brackets = self._search(demand, method)
        return self._solution(greedy.prices, greedy.costs, greedy, brackets)

    def _search(self, demand: Demand, method: Method | None) -> tuple[Greedy, Brackets]:
        return method(self.scenario, demand) if method else (policy_iteration(self, demand), [])

    def _solution(
        self, prices: Floats, costs: Floats, proof: Greedy, brackets: Brackets
    ) -> Solution:
        rate = self.billing_rate
        earned = self.evaluate(prices, self.scenario.valuation.survival(prices))
        return Solution(
            revenue_rate=earned.revenue_rate,
            prices=frozen(prices),
            bounds=widened(rate * proof.low, rate * proof.high),
            opportunity_costs=frozen(np.maximum(costs, 0.0)),
            occupancy=earned.occupancy,
            blocking=earned.blocking,
            optimal_among=self.among.value,
            brackets=tuple((rate * low, rate * high) for low, high in brackets),
        )
