"""Steps in a demand curve: the prices that many jobs share as their valuation."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import entr, softmax

from farmenv._model.demand_curve.base import Answers
from farmenv._model.demand_curve.fit import CurveFit
from farmenv._plumbing.checks import Floats

#: The standard errors by which a step must promise to help, to be worth a trial.
_LEAST_PROMISE = 2.5


def _from_each_up(values: Floats) -> Floats:
    return np.cumsum(values[::-1], axis=0)[::-1]


def _log_widths(answers: Answers) -> Floats:
    """Of the stretch of log p just below each price."""
    return np.log(np.diff(answers.x, prepend=answers.x[0] - 1e-9) + 1e-300)


def log_width(answers: Answers, step: Floats) -> float:
    """Of the stretch of log p in which a step may lie. The narrower, the less likely a priori."""
    chances = np.diff(step, prepend=0).clip(0)
    return float(entr(chances).sum() + chances @ _log_widths(answers))


def most_wanted_step(answers: Answers, fit: CurveFit) -> Floats | None:
    """By the score test, which allows for what the fit's other terms could explain."""
    if not answers.show_shape:
        return None
    slope, weight = fit.form.link.score(fit.g, answers.yes, answers.no)
    overlap = _from_each_up(weight[:, None] * fit.design)
    explained = (solve_triangular(fit.precision, overlap.T, lower=True) ** 2).sum(axis=0)
    promise = _from_each_up(slope) / np.sqrt(np.maximum(_from_each_up(weight) - explained, 0) + 1)
    if promise.max() < _LEAST_PROMISE:
        return None
    return np.asarray(1.0 * (np.arange(len(promise)) >= promise.argmax()))


def relocated(answers: Answers, fit: CurveFit) -> tuple[Floats, ...]:
    """Each step spread over the places where it may be, so that a price stays safely below."""
    link, moved = fit.form.link, []
    g, log_widths = fit.g, _log_widths(answers)
    for step, height in zip(fit.form.steps, fit.step_heights, strict=True):
        without = g - height * step
        above, below = (
            link.log_likelihood(without + rise, answers.yes, answers.no) for rise in (height, 0)
        )
        moved.append(np.cumsum(softmax(_from_each_up(above - below) + log_widths)))
        g = without + height * moved[-1]
    return tuple(moved)
