"""The Markov chain of busy counts that arrivals see, for Poisson and for renewal arrivals.

A policy enters as `accept[k]`, the chance that a job that finds k busy servers joins, and
`income[k]`, the mean price that such a job pays.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import lapack

from farmenv._laws import Law
from farmenv._laws.quadrature import gap_rule
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError


class Chain(ABC):
    servers: int
    #: The shape of the most general policy.
    shape: tuple[int, ...]
    #: Each state's arrival rate over the mean rate, by which its margin m counts.
    weights: Floats | float = 1.0

    @abstractmethod
    def costs(self, accept: Floats, income: Floats) -> tuple[Floats, Floats]:
        """A policy's opportunity costs b_k, and for k = 0..K the worth of departures per arrival.

        For any such pair, θ*/λ lies between the least and the largest of m(b_k) + worth_k, with
        no m for k = K.
        """

    @abstractmethod
    def occupancy(self, accept: Floats) -> Floats:
        """The stationary law of the busy count at arrivals, for each policy along the last axis."""

    @abstractmethod
    def log_odds_free(self, accept: Floats) -> Floats:
        """log((1 − π_K) / π_K) for each uniform price's positive chance of acceptance."""

    def gain(self, accept: Floats, income: Floats) -> tuple[float, Floats]:
        """One policy's mean income per arrival, and its occupancy."""
        occupancy = self.occupancy(accept)
        return float(occupancy[:-1] @ income), occupancy

    def carried(self, accept: Floats) -> Floats:
        """The share of arrivals that are served, for each uniform price's chance of acceptance."""
        return np.asarray(accept * special.expit(self.log_odds_free(np.maximum(accept, 1e-200))))


class PoissonChain(Chain):
    """A birth-death chain, so that everything takes time and memory linear in K."""

    def __init__(self, servers: int, load: float) -> None:
        self.servers, self.shape, self.load = servers, (servers,), load
        self._leaving = np.arange(1, servers + 1) / load

    def costs(self, accept: Floats, income: Floats) -> tuple[Floats, Floats]:
        # Subtracting neighbouring Bellman equations removes θ and leaves a tridiagonal system.
        # It is diagonally dominant when prices rise, so it is stable from either end.
        diagonal, right = accept + self._leaving, -np.diff(income, append=0.0)
        if self.servers == 1:
            costs = right / diagonal
        else:
            *_, costs, failed = lapack.dgtsv(-self._leaving[:-1], diagonal, -accept[1:], right)
            if failed:
                raise ConvergenceError("the equations for the opportunity costs are singular")
        return costs, np.concatenate([[0.0], self._leaving * costs])

    def occupancy(self, accept: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            steps = np.log(accept / self._leaving)
        logs = np.cumsum(np.insert(steps, 0, 0.0, axis=-1), axis=-1)
        if logs.ndim == 1:
            # Sums taken from the mode keep their digits where the probability is.
            mode = int(logs.argmax())
            below = -np.cumsum(steps[:mode][::-1])[::-1]
            logs = np.concatenate([below, [0.0], np.cumsum(steps[mode:])])
        return np.asarray(special.softmax(logs, axis=-1))

    def log_odds_free(self, accept: Floats) -> Floats:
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


class RenewalChain(Chain):
    """The chain at arrivals for any law of gaps and exponential service, with dense matrices."""

    def __init__(self, servers: int, gaps: Law, duration: float) -> None:
        self.servers, self.shape = servers, (servers,)
        self._gaps, self._weights = gap_rule(gaps, duration, servers)

    @cached_property
    def staying(self) -> Floats:
        """[k, j]: the chance that j of k jobs are still running after a gap."""
        top = self.servers
        stay = np.arange(top + 1)
        ways = -special.betaln(stay + 1, top - stay + 1) - math.log(top + 1)
        table = np.zeros((top + 1, top + 1))
        for start in range(0, len(self._gaps), 512):
            gaps = self._gaps[start : start + 512, None]
            with np.errstate(divide="ignore"):
                log_left = np.maximum(np.log(-np.expm1(-gaps)), -1e4)
            binomial = np.exp(ways - stay * gaps + (top - stay) * log_left)
            binomial /= binomial.sum(axis=1, keepdims=True)
            table[top] += self._weights[start : start + 512] @ binomial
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
        """[k, j]: the chance that a new job stays for a gap, and so do j of k others."""
        count = np.arange(1, self.servers + 1)
        return self.staying[1:, 1:] * count / count[:, None]

    def costs(self, accept: Floats, income: Floats) -> tuple[Floats, Floats]:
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

    def from_differences(self, differences: Floats) -> tuple[Floats, Floats]:
        """What `costs` returns, from the reward differences Δ."""
        return self.outlasting @ differences, self.at_most @ differences

    def occupancy(self, accept: Floats) -> Floats:
        # The count rises by at most one, so the flow up across each cut equals a sum of flows
        # down, all positive. `after[i]` is the chance of i busy just after an arrival.
        accept = np.moveaxis(accept, -1, 0)
        law, after = np.zeros((2, self.servers + 1, *accept.shape[1:]))
        law[-1] = after[-1] = 1.0
        for k in range(self.servers - 1, -1, -1):
            down = self.at_most[k + 1 :, k] @ after[k + 1 :] + 1e-300
            up = accept[k] * self.staying[k + 1, k + 1]
            law[k + 1 :] *= up / (up + down)
            after[k + 1 :] *= up / (up + down)
            law[k] = down / (up + down)
            after[k + 1] += law[k] * accept[k]
            after[k] = law[k] * (1 - accept[k])
        return np.asarray(np.moveaxis(law, 0, -1))

    @cached_property
    def _palm_terms(self) -> Floats:
        """log(C(K, j)·β_j) for j = 1..K."""
        j = np.arange(1, self.servers + 1)
        ratios = [
            np.log(self._weights @ -np.expm1(-m * self._gaps))
            - special.logsumexp(-m * self._gaps, b=self._weights)
            for m in j
        ]
        return np.asarray(np.cumsum(np.log((self.servers + 1 - j) / j) + ratios))

    def log_odds_free(self, accept: Floats) -> Floats:
        powers = np.multiply.outer(np.log(accept), np.arange(1, self.servers + 1))
        return np.asarray(special.logsumexp(self._palm_terms - powers, axis=-1))
