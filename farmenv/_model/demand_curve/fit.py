"""The posterior of a demand curve of one given form, by Laplace's approximation.

The link's g is a trend in p and log p, plus a Gaussian process in log p, plus steps. The size of
the process, its bend, is the one with the most evidence.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from farmenv._model.demand_curve.base import Answers
from farmenv._plumbing.checks import Floats

# From a smooth function g of the price to the chance of a sale, with a demand curve's corners.
#
# With h the positive part of g, the chance is (1 − ξ·h)^(1/ξ) while that is positive, and exp(−h)
# for ξ = 0. So a straight g gives an exponential distribution for ξ = 0, and a uniform one, with
# its sudden top, for ξ = 1. Both corners are rounded a little. The log likelihood is concave in g.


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


_KNOTS, _CLOSEST_KNOTS = 44, 0.01
_BENDS = np.geomspace(0.003, 300, 21)
_TREND_SPREAD = 10.0
_MOST_ITERATIONS = 100


class Form(NamedTuple):
    link: Link = Link()
    #: The distance in log p over which the process changes.
    reach: float = 1.0
    #: Each rises from 0 to 1 over the prices.
    steps: tuple[Floats, ...] = ()


def process(answers: Answers, reach: float) -> Floats:
    """Columns which, times independent standard normals, make a Matérn-5/2 process."""

    def covariance(first: Floats, second: Floats) -> Floats:
        distance = np.sqrt(5) / reach * np.abs(np.subtract.outer(first, second))
        return np.asarray((1 + distance + distance**2 / 3) * np.exp(-distance))

    knots = _knots(answers)
    root = np.linalg.cholesky(covariance(knots, knots) + 1e-11 * np.eye(len(knots)))
    return np.asarray(covariance(answers.x, knots) @ np.linalg.inv(root).T)


def _knots(answers: Answers) -> Floats:
    """Closer together where there are more answers, since finer detail can be seen there."""
    x = answers.x
    span = max(x[-1] - x[0], _CLOSEST_KNOTS)
    counts, edges = np.histogram(x, 100, (x[0], x[0] + span), weights=answers.quotes)
    density = np.cbrt(np.convolve(counts / counts.sum(), [1, 2, 3, 2, 1], "same") + 2e-4)
    places, count = np.append(0, np.cumsum(density)), min(_KNOTS, int(span / _CLOSEST_KNOTS) + 1)
    return np.asarray(np.interp(np.linspace(0, places[-1], count), places, edges))


@dataclass(frozen=True)
class CurveFit:
    form: Form
    bend: float
    #: Maps numbers that are independent standard normals under the prior to g.
    design: Floats
    #: The posterior's mode of those numbers, and the lower Cholesky factor of their precision.
    mode: Floats
    precision: Floats
    g: Floats
    evidence: float

    @property
    def chance(self) -> Floats:
        return np.exp(-self.form.link.hazard(self.g))

    @property
    def step_heights(self) -> Floats:
        return _TREND_SPREAD * self.mode[len(self.mode) - len(self.form.steps) :]


def fitted(answers: Answers, form: Form, process: Floats, guess: Floats, bend: float) -> CurveFit:
    """In turn, the mode for a given bend and the best bend near that mode.

    The search starts from `bend`, and from a `guess` at the chance of a sale at each price.
    """
    link, x, seen = form.link, answers.x, answers.seen
    trend = _TREND_SPREAD * np.column_stack([np.ones_like(x), x, np.exp(x), *form.steps])
    design, knots = np.hstack([process, trend]), process.shape[1]
    rows, yes, no = design[seen], answers.yes[seen], answers.no[seen]

    def spread_of(bend: float) -> Floats:
        return np.where(np.arange(design.shape[1]) < knots, bend, 1.0)

    def posterior(weights: Floats) -> float:
        fit = link.log_likelihood(rows @ weights, yes, no).sum()
        return float(fit - np.sum((weights / spread) ** 2) / 2)

    def quadratic(g: Floats, yes: Floats, no: Floats) -> tuple[Floats, Floats]:
        """The log likelihood near g is pull·w − w·curvature·w / 2, in the weights w."""
        slope, weight = link.score(g, yes, no)
        return (rows.T * weight) @ rows, (slope + weight * g) @ rows

    def newton(curvature: Floats, pull: Floats) -> tuple[Floats, Floats]:
        lower: Any = np.linalg.cholesky(np.eye(len(pull)) + curvature * np.outer(spread, spread))
        return spread * lapack.dpotrs(lower, spread * pull, lower=True)[0], lower

    spread, tried, start = spread_of(bend), {bend}, np.clip(guess[seen], 1e-5, 1 - 1e-5)
    weights, _ = newton(
        *quadratic(link.inverse(start), (yes + no) * start, (yes + no) * (1 - start))
    )
    reached = posterior(weights)
    for _ in range(_MOST_ITERATIONS):
        curvature, pull = quadratic(rows @ weights, yes, no)
        target, lower = newton(curvature, pull)
        before, move = reached, target - weights
        for _ in range(30):
            if (trial := posterior(weights + move)) >= before:
                weights, reached = weights + move, trial
                break
            move /= 3
        if reached < before + 0.03:
            if (better := _best_bend(curvature, pull, knots)) in tried:
                break
            bend, spread = better, spread_of(better)
            reached = posterior(weights)
            tried.add(bend)
    evidence = reached - float(np.log(np.diag(lower)).sum())
    return CurveFit(
        form, bend, design * spread, weights / spread, lower, design @ weights, evidence
    )


def _best_bend(curvature: Floats, pull: Floats, knots: int) -> float:
    """The size of the process with the most evidence, if the log likelihood were quadratic."""
    fixed = np.eye(len(pull) - knots) + curvature[knots:, knots:]
    coupling = np.linalg.solve(fixed, curvature[knots:, :knots]).T
    values, vectors = np.linalg.eigh(
        curvature[:knots, :knots] - coupling @ curvature[knots:, :knots]
    )
    along = vectors.T @ (pull[:knots] - coupling @ pull[knots:])
    growth = 1 + np.outer(_BENDS**2, np.maximum(values, 0))
    evidence = (np.outer(_BENDS, along) ** 2 / growth - np.log(growth)).sum(axis=1)
    return float(_BENDS[evidence.argmax()])
