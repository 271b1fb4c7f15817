"""A mixture of many distributions, evaluated without asking each of them about every point."""

import numpy as np

from farmenv._distributions.base import Continuous
from farmenv._plumbing.checks import Floats

#: Up to this many components, the plain sum over all of them is quick.
MANY = 16
#: Below the first of these quantiles a piece's survival is 1 in floating point. Above the second
#: it is far smaller than any chance that a price is searched for at.
_LOG_ODDS = np.array([-40.0, 300.0])


class LargeMixture:
    """All atoms are looked up in one table, and each piece only sees the points in its range."""

    def __init__(
        self, values: Floats, chances: Floats, pieces: list[tuple[float, Continuous]]
    ) -> None:
        self._pieces = pieces
        ranges = np.array([piece.at_log_odds(_LOG_ODDS) for _, piece in pieces]).reshape(-1, 2)
        supports = np.array([piece.support() for _, piece in pieces]).reshape(-1, 2)
        # Some of scipy's distributions have no quantiles so far out.
        self._lows, self._highs = np.where(np.isfinite(ranges), ranges, supports).T
        # Below its range, a piece counts like an atom at the range's start.
        starts = np.concatenate([values, np.nextafter(self._lows, -np.inf)])
        order = np.argsort(starts)
        mass = np.concatenate([chances, [weight for weight, _ in pieces]])[order]
        self._starts, self._mass_from = starts[order], np.append(np.cumsum(mass[::-1])[::-1], 0.0)

    def survival(self, x: Floats) -> Floats:
        wholly_above = self._mass_from[np.searchsorted(self._starts, x)]
        return np.asarray(np.minimum(wholly_above + self._sum("survival", x), 1.0))

    def density(self, x: Floats) -> Floats:
        return self._sum("density", x)

    def _sum(self, function: str, x: Floats) -> Floats:
        """The weighted sum of a function of the pieces, each taken as 0 outside its range."""
        order = np.argsort(x, axis=None)
        rising = np.ravel(x)[order]
        firsts = np.searchsorted(rising, self._lows)
        ends = np.searchsorted(rising, self._highs, side="right")
        total = np.zeros(len(rising))
        for index in np.flatnonzero(firsts < ends).tolist():
            (weight, piece), inside = self._pieces[index], slice(firsts[index], ends[index])
            total[inside] += weight * getattr(piece, function)(rising[inside])
        unsorted = np.empty_like(total)
        unsorted[order] = total
        return unsorted.reshape(np.shape(x))
