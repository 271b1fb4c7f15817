"""The opportunity costs of a birth-death chain by shooting, as a start for policy iteration.

With the gain g, the delay costs w and the departure rates d, state n has the equation

    g = m(b_n + w_n) + d_n·b_{n−1}.

Bisection finds the g at which the recursion from the full farm down ends rightly. That recursion is
stable above the most likely state, and the one from the empty farm up is stable below it, so the
two are joined where they agree. Policy iteration alone can need a sweep for each state where the
best price jumps from one peak of demand to another.
"""

import numpy as np

from farmenv._compile import compiled
from farmenv._model.demand import Demand
from farmenv._plumbing.checks import Floats

_HUGE = 1e100
#: The second pass adds the exact best prices against this many of the first one's costs.
_REFINED = 1000


@compiled
def _downwards(
    gain: float,
    prices: Floats,
    accept: Floats,
    switches: Floats,
    delay_costs: Floats,
    leaving: Floats,
    costs: Floats,
) -> float:
    """Fill in `costs`, and return what is left of the empty farm's equation. It rises with g."""
    left = gain
    for state in range(len(costs) - 1, -1, -1):
        costs[state] = min(max(left / leaving[state], -_HUGE), _HUGE)
        total = costs[state] + delay_costs[state]
        best = np.searchsorted(switches, total)
        left = gain - (prices[best] - total) * accept[best]
    return left


@compiled
def _upwards(
    gain: float,
    prices: Floats,
    accept: Floats,
    switches: Floats,
    delay_costs: Floats,
    leaving: Floats,
    costs: Floats,
) -> None:
    losses, margin = (switches - prices[:-1]) * accept[:-1], gain
    for state in range(len(costs)):
        best = np.searchsorted(losses, -margin)
        total = prices[best] - margin / max(accept[best], 1 / _HUGE)
        costs[state] = min(max(total - delay_costs[state], -_HUGE), _HUGE)
        margin = gain - leaving[state] * costs[state]


def costs_by_shooting(demand: Demand, delay_costs: Floats, leaving: Floats) -> Floats:
    """`leaving` is per arrival, from one job up."""
    rough = _among_candidates(demand, delay_costs, leaving)
    totals = np.quantile(rough + delay_costs, np.linspace(0, 1, _REFINED))
    menu = np.union1d(demand.candidates, demand.best(totals)[0])
    return _among_candidates(Demand(demand.distribution, menu=menu), delay_costs, leaving)


def _among_candidates(demand: Demand, delay_costs: Floats, leaving: Floats) -> Floats:
    chain = *demand.envelope, np.array(delay_costs), leaving
    above, below = np.empty((2, len(leaving)))
    low, high = 0.0, float(demand.margin(np.zeros(1))[0])
    for _ in range(54):
        gain = (low + high) / 2
        low, high = (low, gain) if _downwards(gain, *chain, above) > 0 else (gain, high)
    _downwards(high, *chain, above)
    _upwards(high, *chain, below)
    meeting = np.abs(above - below).argmin()
    return np.concatenate([below[:meeting], above[meeting:]])
