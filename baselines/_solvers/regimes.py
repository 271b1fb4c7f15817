"""Arrivals whose rate shifts between regimes, with exponential durations."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from farmenv._arrivals.regimes import Regimes, stationary
from farmenv._model.scenario import Scenario, observed_component
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.base import (
    PolicyClass,
    Search,
    UniformisedChain,
    has_exponential_service,
    uniformised,
)
from farmenv.baselines._solvers.chain import ChainModel
from farmenv.baselines._solvers.hidden import blind_search
from farmenv.baselines._solvers.solution import Solution, widened


class RegimeModel(ChainModel):
    """The chain of regime and busy count. Policies have a row for each regime, or one for all."""

    most_servers, arrivals_in_words = 1_000, "regimes"
    has_process_state = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        pi, duration = scenario.arrivals, scenario.service.expectation
        assert isinstance(pi, Regimes)
        self.shape = pi.levels, self.servers
        self.weights = pi.weights[:, None]
        # Time is counted in mean interarrival times, so that rates are per arrival.
        self._flows, self._generator = (pi.flows * pi.expectation, pi.generator * pi.expectation)
        self._leaving = np.arange(self.servers + 1) * pi.expectation / duration

    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        return isinstance(scenario.arrivals, Regimes) and has_exponential_service(scenario)

    @property
    def policy_class(self) -> PolicyClass:
        shown = observed_component(self.scenario).shows_process_state
        return PolicyClass.ALL if shown else PolicyClass.LOCAL_SEARCH

    @property
    def fully_shown(self) -> Scenario:
        return self.scenario.replace(observe="regime")

    def simplified(self) -> dict[str, Scenario]:
        counting = self.scenario.replace(observe="busy")
        poisson = {"law": "exponential", "rate": self.scenario.arrival_rate}
        return {
            "optimum with the regime shown": self.fully_shown,
            "best of the busy count": counting,
            "optimum for Poisson arrivals": counting.replace(arrivals=poisson),
        }

    def solve(self, search: Search) -> Solution:
        if self.policy_class is PolicyClass.ALL:
            return super().solve(search)
        aware, brackets = self._search(search)
        self._aware_costs = aware.costs
        prices, costs = blind_search(self, search.demands[0], aware)
        accept = self.scenario.valuation.survival(prices)
        blind = self.solution(prices, accept, costs, aware, brackets)
        # No policy beats the one that sees the regime, but only these prices are within reach.
        return replace(blind, bounds=widened(blind.revenue_rate, self.billing_rate * aware.high))

    def costs_in_proof(self, solution: Solution) -> Floats:
        is_aware = self.policy_class is PolicyClass.ALL
        return solution.opportunity_costs if is_aware else self._aware_costs

    def costs(self, accept: Floats, income: Floats) -> tuple[Floats, Floats]:
        # Each regime has the Poisson equations, joined by the switches. Taken busy count by busy
        # count, the system is banded, and LAPACK keeps its entry (i, j) at [regimes + i − j, j].
        regimes = len(self._flows)
        joining = np.broadcast_to(self.weights * accept, self.shape)
        earning = np.broadcast_to(self.weights * income, self.shape)
        bands = np.zeros((2 * regimes + 1, self.servers, regimes))
        for (source, target), rate in np.ndenumerate(self._generator):
            bands[regimes + source - target, :, target] = -rate
        bands[0] = -joining.T
        bands[regimes] += joining.T + self._leaving[1:, None]
        bands[-1] = -self._leaving[1:, None]
        right = -np.diff(earning, append=0.0).T.ravel()
        solved = solve_banded((regimes, regimes), bands.reshape(len(bands), -1), right)
        costs = solved.reshape(self.servers, regimes).T
        # On an empty farm the switches must make up each regime's difference from the mean gain.
        empty = earning[:, 0] - joining[:, 0] * costs[:, 0]
        at_empty = stationary(self._flows) @ empty - empty
        worth = self._leaving[1:] * costs - np.cumsum(self._generator @ costs, axis=1)
        return costs, at_empty[:, None] + np.insert(worth, 0, 0.0, axis=1)

    def joint(self, accept: Floats) -> Floats:
        """The chance that an arrival finds each regime and busy count, for `accept[..., r, k]`."""
        joining = np.moveaxis(self.weights * accept, -1, 0)
        eye = np.eye(len(self._flows))
        # From the top down, fold each level into the one below. `flows` are the rates between
        # regimes within a level, by way of those above it too.
        flows, lifts = np.broadcast_to(self._flows, (*joining.shape[1:], len(eye))), []
        for busy in range(self.servers, 0, -1):
            leaving = eye * (flows.sum(axis=-1, keepdims=True) + self._leaving[busy]) - flows
            lifts.append(joining[busy - 1][..., None] * np.maximum(np.linalg.inv(leaving), 0))
            flows = (self._flows + lifts[-1] * self._leaving[busy]) * (1 - eye)
        levels, logs = [stationary(flows)], [np.zeros(joining.shape[1:-1])]
        for lift in reversed(lifts):
            level = (levels[-1][..., None, :] @ lift)[..., 0, :]
            size = level.sum(axis=-1) + 1e-300
            levels.append(level / size[..., None])
            logs.append(logs[-1] + np.log(size))
        sizes = np.exp(np.array(logs) - np.max(logs, axis=0))
        pi = np.moveaxis(np.array(levels) * sizes[..., None], 0, -1) * self.weights
        return np.asarray(pi / pi.sum(axis=(-2, -1), keepdims=True))

    def occupancy(self, accept: Floats) -> Floats:
        return np.asarray(self.joint(accept[..., None, :]).sum(axis=-2))

    def gain(self, accept: Floats, income: Floats) -> tuple[float, Floats]:
        joint = self.joint(accept)
        return float((joint[:, :-1] * income).sum()), joint.sum(axis=0)

    def uniformised_chain(self) -> UniformisedChain:
        ends = sparse.diags_array(self._leaving[1:], offsets=-1)
        changes = sparse.kronsum(ends, sparse.csr_array(self._flows), format="csr")
        return uniformised(
            sparse.csr_array(changes), np.repeat(self.weights, self.servers + 1), 1.0
        )

    def log_odds_free(self, accept: Floats) -> Floats:
        occupancy = self.occupancy(np.repeat(accept[:, None], self.servers, axis=1))
        return np.asarray(np.log(occupancy[:, :-1].sum(axis=1)) - np.log(occupancy[:, -1] + 1e-300))
