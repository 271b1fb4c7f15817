"""Demand from a few segments of customers, each with lognormal valuations of its own.

A segment has three numbers, which are standard normal under the prior and stand for its log odds
against the jobs that never buy, its log median, and the log of its spread.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import gammaln, ndtr

from farmenv._model.demand_curve.base import Answers, draws_near
from farmenv._plumbing.checks import Floats

_PRIOR_MEAN, _PRIOR_SPREAD = np.array([[1.0, 0.0, np.log(0.2)], [4.0, 1.3, 0.7]])[..., None]
_MOST_SEGMENTS, _MOST_ITERATIONS = 6, 40
#: The spread with which a new segment starts, and the places at which one is considered.
_NEW_SPREAD, _PLACES = 0.15, 60
#: The log evidence that is charged for each segment after the first.
_FOR_SEGMENT = 2.0
#: And for having only one: a lognormal distribution is close to many others, and too sure of its
#: tails.
_FOR_LOGNORMAL = 5.0
_FLOOR = 1e-12


def _parts(normals: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each segment's share and spread, and by how many spreads its median lies above each x."""
    values = _PRIOR_MEAN + _PRIOR_SPREAD * normals.reshape(*normals.shape[:-1], 3, -1).clip(-8, 8)
    odds, medians, spreads = np.exp(values[..., 0, :]), values[..., 1, :], np.exp(values[..., 2, :])
    shares = odds / (1 + odds.sum(axis=-1, keepdims=True))
    return shares[..., None], spreads[..., None], (medians[..., None] - x) / spreads[..., None]


def _chance(normals: Floats, x: Floats) -> Floats:
    shares, _, above = _parts(normals, x)
    return np.asarray((shares * ndtr(above)).sum(axis=-2).clip(_FLOOR, 1 - _FLOOR))


def _chance_and_slopes(normals: Floats, x: Floats) -> tuple[Floats, Floats]:
    shares, spreads, above = _parts(normals, x)
    willing, density = shares * ndtr(above), shares * np.exp(-(above**2) / 2) / np.sqrt(2 * np.pi)
    chance = willing.sum(axis=0)
    slopes = np.array([willing - shares * chance, density / spreads, -density * above])
    return chance.clip(_FLOOR, 1 - _FLOOR), (slopes * _PRIOR_SPREAD[..., None]).reshape(-1, len(x))


class _Fit(NamedTuple):
    mode: Floats
    #: The lower Cholesky factor of the curvature at the mode.
    precision: Floats
    evidence: float


class Segments:
    def __init__(self, answers: Answers, earlier: "Segments | None", rethink: bool) -> None:
        self._answers, seen = answers, answers.seen
        self._x, self._yes, self._no = answers.x[seen], answers.yes[seen], answers.no[seen]
        start = np.array([[0.0], [0.0], [1.0]])
        if earlier:
            start = earlier._fit.mode.reshape(3, -1).copy()
            start[1] += (earlier._answers.centre - answers.centre) / _PRIOR_SPREAD[1]
        self._fit: _Fit = self._fitted(start)
        if rethink:
            self._rethink()

    @property
    def evidence(self) -> float:
        return self._fit.evidence - _FOR_LOGNORMAL * (len(self._fit.mode) == 3)

    @property
    def chance(self) -> Floats:
        return _chance(self._fit.mode, self._answers.x)

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        mode, precision, _ = self._fit
        drawn = draws_near(mode, precision, self._log_likelihood, rng, count)
        return _chance(drawn, self._answers.x)

    def _log_likelihood(self, normals: Floats) -> Floats:
        chance = _chance(normals, self._x)
        return np.asarray(np.log(chance) @ self._yes + np.log1p(-chance) @ self._no)

    def _score(self, chance: Floats) -> tuple[Floats, Floats]:
        """The log likelihood's slope in each chance, and the information on it."""
        slope = self._yes / chance - self._no / (1 - chance)
        return slope, (self._yes + self._no) / (chance * (1 - chance))

    def _fitted(self, start: Floats) -> _Fit:
        """By Fisher's scoring, with short steps, since the likelihood has many peaks."""

        def posterior(normals: Floats) -> float:
            return float(self._log_likelihood(normals) - normals @ normals / 2)

        mode = start.ravel()
        reached, damping = posterior(mode), 1.0
        for _ in range(_MOST_ITERATIONS):
            chance, slopes = _chance_and_slopes(mode, self._x)
            slope, information = self._score(chance)
            curvature = np.eye(len(mode)) + (slopes * information) @ slopes.T
            before, pull = reached, slopes @ slope - mode
            for _ in range(10):
                move = lapack.dposv(curvature + damping * np.eye(len(mode)), pull)[1]
                if (trial := posterior(mode + move)) > reached:
                    mode, reached, damping = mode + move, trial, damping / 4
                    break
                damping = 8 * damping + 1
            if reached < before + 0.01:
                break
        lower: Any = np.linalg.cholesky(curvature + 1e-13 * np.diag(curvature.diagonal()))
        count = len(mode) // 3
        orders = gammaln(count + 1)  # Each order of the segments is a peak of its own.
        evidence = reached - np.log(lower.diagonal()).sum() + orders - _FOR_SEGMENT * (count - 1)
        return _Fit(mode, lower, float(evidence))

    def _consider(self, starts: list[Floats]) -> bool:
        before = self._fit
        self._fit = max([before, *map(self._fitted, starts)], key=lambda fit: fit.evidence)
        return self._fit is not before

    def _rethink(self) -> None:
        while len(self._fit.mode) < 3 * _MOST_SEGMENTS and self._consider(self._with_one_more()):
            pass
        segments = self._fit.mode.reshape(3, -1)
        if (count := segments.shape[1]) > 1:
            self._consider([np.delete(segments, index, axis=1) for index in range(count)])

    def _with_one_more(self) -> list[Floats]:
        """A new segment where the score test most wants one, or else the widest split in two."""
        segments = self._fit.mode.reshape(3, -1)
        chance, slopes = _chance_and_slopes(self._fit.mode, self._x)
        slope, information = self._score(chance)
        medians = np.linspace(self._x[0], self._x[-1], _PLACES)
        changes = ndtr((medians[:, None] - self._x) / _NEW_SPREAD) - chance
        overlap = solve_triangular(
            self._fit.precision, slopes * information @ changes.T, lower=True
        )
        unexplained = np.maximum(changes**2 @ information - (overlap**2).sum(axis=0), 0) + 1
        best = (changes @ slope / np.sqrt(unexplained)).argmax()
        share = 0.3 * np.interp(medians[best], self._x, chance) + 1e-3
        all_odds = 1 + np.exp(_PRIOR_MEAN[0] + _PRIOR_SPREAD[0] * segments[0]).sum()
        new = np.array([[np.log(share * all_odds)], [medians[best]], [np.log(_NEW_SPREAD)]])

        widest = segments[2].argmax()
        spread = np.exp(_PRIOR_MEAN[2, 0] + _PRIOR_SPREAD[2, 0] * segments[2, widest])
        moves = np.array([[0.0, -2.0], [-0.5 * spread, 1.2 * spread], [-0.5, -0.5]])
        halves = segments[:, [widest]] + moves / _PRIOR_SPREAD
        return [
            np.hstack([segments, (new - _PRIOR_MEAN) / _PRIOR_SPREAD]),
            np.hstack([np.delete(segments, widest, axis=1), halves]),
        ]
