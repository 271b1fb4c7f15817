"""Independent interarrival times of any distribution, with exponential durations."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse, special

from farmenv._distributions.quadrature import interarrival_rule
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.birth_death import BusyCountModel
from farmenv.baselines._solvers.model import FixedPriceResults, UniformisedChain, Values


class RenewalModel(BusyCountModel):
    """The chain at arrivals, with dense matrices."""

    most_servers, arrivals_in_words = 4_000, "renewal arrivals"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        duration = scenario.service.expectation
        #: Interarrival times, in mean durations, and their chances.
        self._interarrivals, self._chances = interarrival_rule(
            scenario.arrivals, duration, self.servers
        )

    @cached_property
    def staying(self) -> Floats:
        """[k, j]: the chance that j of k jobs are still running after an interarrival time."""
        top = self.servers
        stay = np.arange(top + 1)
        ways = -special.betaln(stay + 1, top - stay + 1) - math.log(top + 1)
        table = np.zeros((top + 1, top + 1))
        for start in range(0, len(self._interarrivals), 512):
            interarrivals = self._interarrivals[start : start + 512, None]
            with np.errstate(divide="ignore"):
                log_left = np.maximum(np.log(-np.expm1(-interarrivals)), -1e4)
            binomial = np.exp(ways - stay * interarrivals + (top - stay) * log_left)
            binomial /= binomial.sum(axis=1, keepdims=True)
            table[top] += self._chances[start : start + 512] @ binomial
        # Forgetting one of k jobs at random gives row k − 1, as a sum of positive terms.
        for k in range(top, 0, -1):
            j = stay[:k]
            table[k - 1, :k] = ((k - j) * table[k, :k] + (j + 1) * table[k, 1 : k + 1]) / k
        return table

    @cached_property
    def at_most(self) -> Floats:
        """[k, j] for j < k: the chance that at most j of k jobs stay (the paper's a_kj)."""
        return np.tril(np.cumsum(self.staying[:, :-1], axis=1), -1)

    @cached_property
    def outlasting(self) -> Floats:
        """[k, j]: the chance that a new job and j of k others stay until the next arrival."""
        count = np.arange(1, self.servers + 1)
        return self.staying[1:, 1:] * count / count[:, None]

    def values(self, accept: Floats, income: Floats) -> Values:
        # With Δ_k = h(k) − h(k+1):  b = outlasting·Δ,  and
        # Δ_k = income_k − income_{k+1} + (1 − accept_k)·b_k + accept_{k+1}·b_{k+1}.
        outlasting, drop = self.outlasting, -np.diff(income, append=0.0)
        system = outlasting * (accept - 1)
        system[:, 1:] -= outlasting[:, :-1] * accept[1:]
        # 1 − outlasting[k, k] would cancel in heavy traffic; at_most holds it as a positive sum.
        diagonal = np.diagonal(self.at_most, -1) + np.diagonal(outlasting) * accept
        diagonal[1:] -= np.diagonal(outlasting, -1) * accept[1:]
        np.fill_diagonal(system, diagonal)
        costs = np.linalg.solve(system, outlasting @ drop)
        return self.from_differences(drop + costs + np.diff(accept * costs, append=0.0))

    def from_differences(self, differences: Floats) -> Values:
        """From the reward differences Δ."""
        return Values(self.outlasting @ differences, self.at_most @ differences)

    def occupancy(self, accept: Floats) -> Floats:
        # The count rises by at most one, so the flow up across each cut equals a sum of flows
        # down, all positive. `after[i]` is the chance of i busy just after an arrival.
        accept = np.moveaxis(accept, -1, 0)
        pi, after = np.zeros((2, self.servers + 1, *accept.shape[1:]))
        pi[-1] = after[-1] = 1.0
        for k in range(self.servers - 1, -1, -1):
            down = self.at_most[k + 1 :, k] @ after[k + 1 :] + 1e-300
            up = accept[k] * self.staying[k + 1, k + 1]
            pi[k + 1 :] *= up / (up + down)
            after[k + 1 :] *= up / (up + down)
            pi[k] = down / (up + down)
            after[k + 1] += pi[k] * accept[k]
            after[k] = pi[k] * (1 - accept[k])
        return np.asarray(np.moveaxis(pi, 0, -1))

    def uniformised_chain(self) -> UniformisedChain:
        # Staying put half of the time keeps the chain from being periodic.
        half = sparse.eye_array(self.servers + 1, format="csr") / 2
        return UniformisedChain(half, sparse.csr_array(self.staying / 2), steps_per_arrival=2.0)

    @cached_property
    def _palm_terms(self) -> Floats:
        """log(C(K, j)·β_j) for j = 1..K."""
        j = np.arange(1, self.servers + 1)
        ratios = [
            np.log(self._chances @ -np.expm1(-m * self._interarrivals))
            - special.logsumexp(-m * self._interarrivals, b=self._chances)
            for m in j
        ]
        return np.asarray(np.cumsum(np.log((self.servers + 1 - j) / j) + ratios))

    def fixed(self, prices: Floats) -> FixedPriceResults:
        return self._fixed_by_formula(prices, self._palm)

    def _palm(self, accept: Floats) -> Floats:
        powers = np.multiply.outer(np.log(accept), np.arange(1, self.servers + 1))
        return np.asarray(special.logsumexp(self._palm_terms - powers, axis=-1))
