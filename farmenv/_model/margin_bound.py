"""A proof that the search for the best price missed nothing, by branch and bound.

Between two tried prices a and b, the chance of a sale cannot rise. It falls at least as fast as any
known lower bound φ on the density, so S(p) ≤ S(a) − φ·(p − a). That bounds the margin at every cost
at once. The cells whose bound beats the search are split, until none does or the work is spent.
"""

import numpy as np

from farmenv._distributions import Distribution
from farmenv._plumbing.checks import Floats

_PARTS, _MOST_PRICES, _MOST_ROUNDS = 8, 300_000, 100


class BestMargins:
    """The margins m(c) that a search found, for increasing `costs`."""

    def __init__(self, costs: Floats, prices: Floats, accept: Floats) -> None:
        self._costs, self._falling = costs, -accept
        self._margins = (prices - costs) * accept

    def excess(self, income: Floats, chance: Floats) -> Floats:
        """The most by which an offer with this mean income and chance of a sale beats them.

        m is convex with the slope −P[sale], so that is at a cost where the two chances cross.
        """
        crossing = np.searchsorted(self._falling, -chance)
        near = np.clip([crossing - 1, crossing], 0, len(self._costs) - 1)
        return np.asarray((income - self._costs[near] * chance - self._margins[near]).max(axis=0))


def most_missed(dist: Distribution, tried: Floats, found: BestMargins, enough: float) -> float:
    """The most by which a price between the `tried` ones can beat `found`, or else `enough`."""
    cells = _bounded(dist, found, tried[:-1], tried[1:])
    spent = 0
    for _ in range(_MOST_ROUNDS):
        cells = cells[:, cells[2] > enough]
        low, high, excess = cells
        is_split = excess > excess.max(initial=0) / _PARTS**2
        spent += _PARTS * int(is_split.sum())
        if not is_split.any() or spent > _MOST_PRICES:
            break
        edges = np.linspace(low[is_split], high[is_split], _PARTS + 1)
        parts = _bounded(dist, found, edges[:-1].ravel(), edges[1:].ravel())
        cells = np.hstack([cells[:, ~is_split], parts])
    return float(cells[2].max(initial=enough))


def _bounded(dist: Distribution, found: BestMargins, low: Floats, high: Floats) -> Floats:
    """Rows of each cell's two ends, and of the most by which a price in it can beat `found`."""
    above_low = np.nextafter(low, np.inf)  # An atom at the lower end was tried.
    first = dist.survival(above_low)
    last = np.maximum(first - dist.least_density(above_low, high) * (high - low), 0)
    # Income against chance is then a parabola, which lies under the tangents at its ends.
    at_apex = found.excess((low * last + high * first) / 2, (first + last) / 2)
    return np.array([low, high, np.maximum(at_apex, found.excess(high * last, last))])
