"""The best policy of the busy count that can be found when the regime is hidden."""

from typing import NamedTuple, Protocol

import numpy as np

from farmenv._model.demand import Demand
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.iteration import Chain, Greedy

_MOST_SWEEPS = 2000


class RegimeChain(Chain, Protocol):
    def joint(self, accept: Floats) -> Floats:
        """The chance that an arrival finds each regime and busy count."""

    def gain(self, accept: Floats, income: Floats) -> tuple[float, Floats]:
        """A policy's mean income per arrival, and its occupancy."""


class _Candidate(NamedTuple):
    """The best prices against some costs, and what they earn per arrival."""

    gain: float
    prices: Floats
    accept: Floats
    costs: Floats


def blind_search(chain: RegimeChain, demand: Demand, aware: Greedy) -> tuple[Floats, Floats]:
    """Prices and opportunity costs for each busy count, climbing from the regime-aware optimum.

    The revenue's slope in one price is that of the margin against the opportunity cost, averaged
    over the regimes in which that busy count is found. So each sweep moves the costs towards those
    averages, as far as raises the exact revenue. The end is a local optimum.
    """

    def averaged(accept: Floats, costs: Floats) -> Floats:
        found = chain.joint(accept)[:, :-1] + 1e-300
        return np.asarray((found * costs).sum(axis=0) / found.sum(axis=0))

    def tried(costs: Floats) -> _Candidate:
        prices, accept = demand.best(costs)
        return _Candidate(chain.gain(accept, prices * accept)[0], prices, accept, costs)

    def climb(start: Floats) -> _Candidate:
        best = tried(start)
        for _ in range(_MOST_SWEEPS):
            costs_by_regime = chain.costs(best.accept, best.prices * best.accept)[0]
            direction = averaged(best.accept, costs_by_regime) - best.costs
            steps = (tried(best.costs + 0.5**halvings * direction) for halvings in range(8))
            better = next((step for step in steps if step.gain > best.gain * (1 + 1e-12)), None)
            if better is None:
                return best
            best = better
        raise ConvergenceError(f"the search for prices did not settle in {_MOST_SWEEPS} sweeps")

    starts = [averaged(aware.accept, aware.costs), *aware.costs]
    best = max(map(climb, starts), key=lambda candidate: candidate.gain)
    return best.prices, best.costs
