"""Arrivals whose rate shifts between regimes, with exponential durations."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from farmenv._arrivals.regimes import Regimes, stationary
from farmenv._model.demand import Responder
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.birth_death import BusyCountModel
from farmenv.baselines._solvers.model import (
    Greedy,
    PolicyClass,
    Solution,
    UniformisedChain,
    Values,
    uniformised,
    widened,
)

_MOST_CLIMBS = 2000


class RegimeModel(BusyCountModel):
    """The chain of regime and busy count. Policies have a row for each regime, or one for all."""

    most_servers, arrivals_in_words = 1_000, "regimes"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        process = scenario.arrivals
        assert isinstance(process, Regimes)
        self._shape, self._weights = (process.levels, self.servers), process.weights[:, None]
        self._flows = process.flows * process.expectation
        self._generator = process.generator * process.expectation

    @property
    def regimes(self) -> int:
        return len(self._flows)

    @property
    def policy_class(self) -> PolicyClass:
        return PolicyClass.ALL if self.layout.has_levels else PolicyClass.LOCAL_SEARCH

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

    def solution_from(self, responders: list[Responder], greedy: Greedy) -> Solution:
        self._aware_costs = greedy.costs
        if self.layout.has_levels:
            return super().solution_from(responders, greedy)
        starts = [self._averaged(greedy.accept, greedy.costs), *greedy.costs]
        _, costs = max((self._climb(responders[0], each) for each in starts), key=itemgetter(0))
        blind = self._solution_with(responders[0].best(costs)[0], costs)
        # No policy beats the one that sees the regime, but only these prices are within reach.
        highest = self.farm.billing_rate * greedy.high
        return replace(blind, bounds=widened(blind.revenue_rate, highest))

    def costs_in_proof(self, solution: Solution) -> Floats:
        return self._aware_costs

    def _climb(self, demand: Responder, costs: Floats) -> tuple[float, Floats]:
        """The gain and the costs of a local optimum among the policies of the busy count.

        The revenue's slope in one price is that of the margin against the opportunity cost,
        averaged over the regimes in which that busy count is found. So each sweep moves the costs
        towards those averages, as far as raises the exact revenue.
        """

        def tried(costs: Floats) -> tuple[float, Floats]:
            prices, accept = demand.best(costs)
            return self.gain(accept, prices * accept)[0], costs

        gain, _ = tried(costs)
        for _ in range(_MOST_CLIMBS):
            prices, accept = demand.best(costs)
            direction = self._averaged(accept, self.values(accept, prices * accept).costs) - costs
            steps = (tried(costs + 0.5**halvings * direction) for halvings in range(8))
            if not (better := next((s for s in steps if s[0] > gain * (1 + 1e-12)), None)):
                return gain, costs
            gain, costs = better
        raise ConvergenceError(f"the search for prices did not settle in {_MOST_CLIMBS} sweeps")

    def _averaged(self, accept: Floats, costs: Floats) -> Floats:
        return np.asarray(np.average(costs, 0, self._joint(accept)[:, :-1] + 1e-300))

    def values(self, accept: Floats, income: Floats) -> Values:
        # Each regime has the Poisson equations, joined by the switches. Taken busy count by busy
        # count, the system is banded, and LAPACK keeps its entry (i, j) at [regimes + i − j, j].
        regimes = len(self._flows)
        joining = np.broadcast_to(self._weights * accept, self._shape)
        earning = np.broadcast_to(self._weights * income, self._shape)
        bands = np.zeros((2 * regimes + 1, self.servers, regimes))
        for (source, target), rate in np.ndenumerate(self._generator):
            bands[regimes + source - target, :, target] = -rate
        bands[0] = -joining.T
        bands[regimes] += joining.T + self.leaving[:, None]
        bands[-1] = -self.leaving[:, None]
        right = -np.diff(earning, append=0.0).T.ravel()
        solved = solve_banded((regimes, regimes), bands.reshape(len(bands), -1), right)
        costs = solved.reshape(self.servers, regimes).T
        # On an empty farm the switches must make up each regime's difference from the mean gain.
        empty = earning[:, 0] - joining[:, 0] * costs[:, 0]
        at_empty = stationary(self._flows) @ empty - empty
        worth = self.leaving * costs - np.cumsum(self._generator @ costs, axis=1)
        return Values(costs, at_empty[:, None] + np.insert(worth, 0, 0.0, axis=1))

    def _joint(self, accept: Floats) -> Floats:
        """The chance that an arrival finds each regime and busy count, for `accept[..., r, k]`."""
        joining = np.moveaxis(self._weights * accept, -1, 0)
        eye = np.eye(len(self._flows))
        # From the top down, fold each level into the one below. `flows` are the rates between
        # regimes within a level, by way of those above it too.
        flows, lifts = np.broadcast_to(self._flows, (*joining.shape[1:], len(eye))), []
        for busy in reversed(range(self.servers)):
            leaving = eye * (flows.sum(axis=-1, keepdims=True) + self.leaving[busy]) - flows
            lifts.append(joining[busy][..., None] * np.maximum(np.linalg.inv(leaving), 0))
            flows = (self._flows + lifts[-1] * self.leaving[busy]) * (1 - eye)
        levels, logs = [stationary(flows)], [np.zeros(joining.shape[1:-1])]
        for lift in reversed(lifts):
            level = (levels[-1][..., None, :] @ lift)[..., 0, :]
            size = level.sum(axis=-1) + 1e-300
            levels.append(level / size[..., None])
            logs.append(logs[-1] + np.log(size))
        sizes = np.exp(np.array(logs) - np.max(logs, axis=0))
        pi = np.moveaxis(np.array(levels) * sizes[..., None], 0, -1) * self._weights
        return np.asarray(pi / pi.sum(axis=(-2, -1), keepdims=True))

    def occupancy(self, accept: Floats) -> Floats:
        return np.asarray(self._joint(accept[..., None, :]).sum(axis=-2))

    def gain(self, accept: Floats, income: Floats) -> tuple[float, Floats]:
        joint = self._joint(accept)
        return float((joint[:, :-1] * income).sum()), joint.sum(axis=0)

    def uniformised_chain(self) -> UniformisedChain:
        ends = sparse.diags_array(self.leaving, offsets=-1)
        changes = sparse.kronsum(ends, sparse.csr_array(self._flows), format="csr")
        return uniformised(sparse.csr_array(changes), np.repeat(self._weights, self.servers + 1))
