"""Poisson arrivals, with any distribution of durations: only its mean matters to the busy count."""

import math

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from farmenv._disciplines import LossSystem
from farmenv._model.scenario import Scenario, arrival_process
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.base import FixedPriceResults, UniformisedChain, uniformised
from farmenv.baselines._solvers.chain import ChainModel, fixed_by_state


class PoissonModel(ChainModel):
    """A birth-death chain, so that everything takes time and memory linear in K."""

    most_servers, arrivals_in_words = 5_000_000, "Poisson arrivals"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.load = scenario.arrival_rate * scenario.service.expectation
        #: Departures per arrival, with each number of jobs present from 1 up.
        self._leaving = self.discipline.departure_rates(np.arange(1, self.shape[0] + 1)) / self.load

    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        return arrival_process(scenario).is_poisson

    def costs(self, accept: Floats, income: Floats, discount: float = 0.0) -> tuple[Floats, Floats]:
        """With a `discount`, which is a rate per arrival, the costs prove nothing of θ*."""
        # Subtracting neighbouring Bellman equations removes θ and leaves a tridiagonal system.
        # It is diagonally dominant when prices rise, so it is stable from either end.
        diagonal, right = accept + self._leaving + discount, -np.diff(income, append=0.0)
        if len(diagonal) == 1:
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

    @property
    def has_blocking_formula(self) -> bool:
        return isinstance(self.discipline, LossSystem)

    def fixed(self, prices: Floats) -> FixedPriceResults:
        if self.has_blocking_formula:
            return super().fixed(prices)
        return fixed_by_state(self, self, prices)

    def uniformised_chain(self) -> UniformisedChain:
        ends = sparse.diags_array(self._leaving, offsets=-1).tocsr()
        return uniformised(ends, np.ones(len(self._leaving) + 1), 1.0)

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
