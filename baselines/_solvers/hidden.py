"""The best policy of the busy count that can be found when the regime is hidden."""

import numpy as np

from farmenv._model.demand import Demand
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.iteration import Greedy
from farmenv.baselines._solvers.regimes import RegimeChain

_MOST_SWEEPS = 2000


def blind_search(chain: RegimeChain, demand: Demand, aware: Greedy) -> tuple[Floats, Floats]:
    """Prices and opportunity costs for each busy count, climbing from the regime-aware optimum.

    The revenue's slope in one price is that of the margin against the opportunity cost, averaged
    over the regimes in which that busy count is found. So each sweep moves the costs towards those
    averages, as far as raises the exact revenue. The end is a local optimum.
    """

    def averaged(accept: Floats, costs: Floats) -> Floats:
        found = chain.joint(accept)[:, :-1] + 1e-300
        return np.asarray((found * costs).sum(axis=0) / found.sum(axis=0))

    def tried(costs: Floats) -> tuple[float, Floats, Floats, Floats]:
        prices, accept = demand.best(costs)
        return chain.gain(accept, prices * accept)[0], prices, accept, costs

    def climb(start: Floats) -> tuple[float, Floats, Floats]:
        gain, prices, accept, costs = tried(start)
        for _ in range(_MOST_SWEEPS):
            target = averaged(accept, chain.costs(accept, prices * accept)[0])
            steps = (tried(costs + 0.5**halvings * (target - costs)) for halvings in range(8))
            better = next((step for step in steps if step[0] > gain * (1 + 1e-12)), None)
            if better is None:
                return gain, prices, costs
            gain, prices, accept, costs = better
        raise ConvergenceError(f"the search for prices did not settle in {_MOST_SWEEPS} sweeps")

    starts = [averaged(aware.accept, aware.costs), *aware.costs]
    return max(map(climb, starts), key=lambda found: found[0])[1:]
