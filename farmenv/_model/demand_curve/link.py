"""From a smooth function g of the price to the chance of a sale, with a demand curve's corners.

With h the positive part of g, the chance is (1 − ξ·h)^(1/ξ) while that is positive, and exp(−h) for
ξ = 0. So a straight g gives an exponential distribution for ξ = 0, and a uniform one, with its
sudden top, for ξ = 1. Both corners are rounded a little. The log likelihood is concave in g.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from farmenv._plumbing.checks import Floats

_TOP_CORNER = 0.004
#: Beyond this many widths from a corner, an exponential would underflow.
_FAR = 300


def _rounded(value: Floats, width: float) -> Floats:
    """The positive part."""
    scaled = np.maximum(value / width, -_FAR)
    return np.asarray(width * (np.maximum(scaled, 0) + np.log1p(np.exp(-np.abs(scaled)))))


class Link(NamedTuple):
    #: The width in g of the corner at the lowest valuation.
    corner: float = 0.1
    #: ξ.
    bound: float = 0.0

    def hazard(self, g: Floats) -> Floats:
        """−log P[V ≥ p]."""
        h = _rounded(g, self.corner)
        if not self.bound:
            return h
        left = 1 - self.bound * h
        past_far = np.maximum(-left / _TOP_CORNER - _FAR, 0)
        # Near h = 0 the logarithm would lose h's digits, and the top corner plays no part.
        near_top = (past_far - np.log(_rounded(left, _TOP_CORNER))) / self.bound
        return np.where(h < 1e-8, h, near_top)

    def inverse(self, chance: Floats) -> Floats:
        """The g of a chance strictly between 0 and 1, leaving the top corner aside."""
        h = (1 - chance**self.bound) / self.bound if self.bound else -np.log(chance)
        return np.asarray(h + self.corner * np.log(-np.expm1(-h / self.corner)))

    def log_likelihood(self, g: Floats, yes: Floats, no: Floats) -> Floats:
        hazard = self.hazard(g)
        return np.asarray(no * np.log(-np.expm1(-hazard)) - yes * hazard)

    def score(self, g: Floats, yes: Floats, no: Floats) -> tuple[Floats, Floats]:
        """The log likelihood's slope in g, and its curvature with the sign turned."""
        # The hazard's slope in g, and that slope's own relative slope.
        rise = expit(np.maximum(g / self.corner, -_FAR))
        growth = (1 - rise) / self.corner
        if self.bound:
            left = np.maximum(1 - self.bound * _rounded(g, self.corner), -_FAR * _TOP_CORNER)
            inside = expit(left / _TOP_CORNER)
            steepness = inside / _rounded(left, _TOP_CORNER)
            growth += self.bound * rise * (steepness - (1 - inside) / _TOP_CORNER)
            rise *= steepness
        odds = rise / np.expm1(np.minimum(self.hazard(g), 2 * _FAR))
        slope = no * odds - yes * rise
        return slope, np.maximum(no * odds * (odds + rise) - slope * growth, 0)
