"""What the models share whose state is the busy count that arrivals find: a Markov chain.

A policy enters as `accept[k]`, the chance that a job that finds k busy servers joins, and
`income[k]`, the mean payment from such a job, with 0 for one that declines.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit

from farmenv._model.demand import Response
from farmenv._model.scenario import Scenario, server_count
from farmenv._plumbing.checks import Floats, frozen
from farmenv.baselines._solvers.base import ExactModel, FixedPriceResults, Search
from farmenv.baselines._solvers.iteration import Brackets, Greedy, policy_iteration
from farmenv.baselines._solvers.solution import Earnings, Solution, widened

#: Prices are scored this many entries of their tables at a time.
_MOST_AT_ONCE = 1 << 20


class ChainModel(ExactModel):
    #: The largest K, and the arrivals that it applies to, in words.
    most_servers: ClassVar[int]
    arrivals_in_words: ClassVar[str]
    #: Each state's arrival rate over the mean rate, by which its margin m counts.
    weights: Floats | float = 1.0

    def __init__(self, scenario: Scenario) -> None:
        purpose = f"exact results with {self.arrivals_in_words}"
        self.servers = server_count(scenario, self.most_servers, purpose)
        super().__init__(scenario)
        #: The shape of the most general policy.
        self.shape: tuple[int, ...] = (self.discipline.capacity,)

    @abstractmethod
    def costs(self, accept: Floats, income: Floats) -> tuple[Floats, Floats]:
        """A policy's opportunity costs b_k, and for k = 0..K the worth of departures per arrival.

        That worth is what the servers freed before the next arrival are expected to save.
        For any such pair, θ*/λ lies between the least and the largest of m(b_k) + worth_k, with
        no m for k = K.
        """

    def start(self, stages: list[Response]) -> tuple[Floats, list[Response]]:
        """The costs from which policy iteration starts, and the stages that it still needs."""
        return np.zeros(self.shape), stages

    @abstractmethod
    def occupancy(self, accept: Floats) -> Floats:
        """The stationary distribution of the busy count at arrivals, along the last axis."""

    @property
    def has_blocking_formula(self) -> bool:
        """Whether `log_odds_free` holds, which spares a fixed price the whole chain."""
        return True

    @abstractmethod
    def log_odds_free(self, accept: Floats) -> Floats:
        """log((1 − π_K) / π_K) for each fixed price's positive chance of acceptance."""

    def fixed(self, prices: Floats) -> FixedPriceResults:
        accept = self.scenario.valuation.survival(prices[:, 0])
        return self.fixed_from(accept, prices[:, 0] * accept)

    def fixed_from(self, accept: Floats, income: Floats) -> FixedPriceResults:
        """For policies that have one chance of acceptance, and one income, in all states."""
        odds = self.log_odds_free(np.maximum(accept, 1e-200))
        return FixedPriceResults(
            self.billing_rate * income * expit(odds), expit(-odds) * (accept > 1e-200)
        )

    def gain(self, accept: Floats, income: Floats) -> tuple[float, Floats]:
        """One policy's mean income per arrival, and its occupancy."""
        occupancy = self.occupancy(accept)
        return float(occupancy[:-1] @ income), occupancy

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        gain, occupancy = self.gain(accept, paid * accept)
        return Earnings(self.billing_rate * gain, frozen(occupancy), float(occupancy[-1]))

    def solve(self, search: Search) -> Solution:
        greedy, brackets = self._search(search)
        return self.solution(greedy.prices, greedy.accept, greedy.costs, greedy, brackets)

    def _search(self, search: Search) -> tuple[Greedy, Brackets]:
        if search.method:
            return search.method(self.scenario, search.demands[0])
        return policy_iteration(self, self.responder(search.demands[0]), search.progress), []

    def solution(
        self, prices: Floats, accept: Floats, costs: Floats, proof: Greedy, brackets: Brackets
    ) -> Solution:
        rate, earned = self.billing_rate, self.evaluate(prices, accept)
        # A cost is truly negative only where a further job shortens the others' delays.
        is_rounding = costs > -1e-9 * prices.max()
        return Solution(
            revenue_rate=earned.revenue_rate,
            prices=frozen(prices),
            bounds=widened(rate * proof.low, rate * proof.high),
            opportunity_costs=frozen(np.where(is_rounding, np.maximum(costs, 0.0), costs)),
            occupancy=earned.occupancy,
            blocking=earned.blocking,
            optimal_among=self.policy_class.value,
            brackets=tuple((rate * low, rate * high) for low, high in brackets),
        )


def fixed_by_state(model: ExactModel, chain: ChainModel, prices: Floats) -> FixedPriceResults:
    """For fixed prices whose chance of a sale differs by state, on the busy count's `chain`."""
    shares, found = model.buyers.shares, []
    parts = 1 + prices.size * chain.shape[0] // _MOST_AT_ONCE
    for rows in np.array_split(prices, min(parts, len(prices))):
        table = np.broadcast_to(rows[..., None], (*rows.shape, *chain.shape))
        accept = model.buyers.chance_in_table(table)
        occupancy = chain.occupancy(shares @ accept)
        sold = (occupancy[:, None, :-1] * accept).sum(axis=2)
        found.append((model.billing_rate * (rows * sold) @ shares, occupancy[:, -1]))
    return FixedPriceResults(*np.hstack(found))
