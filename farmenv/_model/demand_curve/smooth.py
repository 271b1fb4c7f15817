"""Demand that is smooth but for a few steps, in the form that has the most evidence."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import entr, softmax

from farmenv._model.demand_curve.base import Answers, draws_near
from farmenv._model.demand_curve.fit import CurveFit, Form, fitted, process
from farmenv._plumbing.checks import Floats

#: The choices of each part of a form. The first is plain, and another must earn its place.
_CORNERS, _BOUNDS, _REACHES = (0.1, 0.004), (0.0, 0.4, 1.0), (1.0, 0.25)
_MOST_STEPS = 8
#: The log evidence that is charged for having chosen the bend, for each other choice that is not
#: plain, for each step besides its place, and for the first step once more. A false step does
#: harm, since it puts a price on a cliff that is only a slope.
_FOR_BEND, _FOR_CHOICE, _FOR_STEP, _FOR_FIRST_STEP = 2.0, 1.0, 2.0, 6.0


class Smooth:
    def __init__(self, answers: Answers, earlier: "Smooth | None", rethink: bool) -> None:
        self._answers = answers
        self._processes: dict[float, Floats] = {}
        if earlier:
            self._fit = self._like(earlier)
        else:
            self._fit = self._fitted(Form(), np.full(len(answers.x), 0.5), 1.0)
            self._rethink()  # Twice in all, since steps change which other choices are best.
        if rethink:
            self._rethink()

    @property
    def evidence(self) -> float:
        return self._merit(self._fit)

    @property
    def chance(self) -> Floats:
        return self._fit.chance

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        fit, answers, link = self._fit, self._answers, self._fit.form.link
        rows, yes, no = (each[answers.seen] for each in (fit.design, answers.yes, answers.no))

        def log_likelihood(normals: Floats) -> Floats:
            return np.asarray(link.log_likelihood(normals @ rows.T, yes, no).sum(axis=1))

        drawn = draws_near(fit.mode, fit.precision, log_likelihood, rng, count)
        return np.exp(-link.hazard(drawn @ fit.design.T))

    def _merit(self, fit: CurveFit) -> float:
        (corner, bound), reach, steps = fit.form
        choices = (corner != _CORNERS[0]) + (bound != _BOUNDS[0]) + (reach != _REACHES[0])
        for_steps = sum(_FOR_STEP - log_width(self._answers, step) for step in steps)
        for_steps += _FOR_FIRST_STEP * bool(steps)
        return fit.evidence - _FOR_BEND - _FOR_CHOICE * choices - for_steps

    def _fitted(self, form: Form, guess: Floats, bend: float) -> CurveFit:
        if form.reach not in self._processes:
            self._processes[form.reach] = process(self._answers, form.reach)
        return fitted(self._answers, form, self._processes[form.reach], guess, bend)

    def _like(self, earlier: "Smooth") -> CurveFit:
        def here(values: Floats) -> Floats:
            return np.asarray(np.interp(self._answers.prices, earlier._answers.prices, values))

        old = earlier._fit
        form = old.form._replace(steps=tuple(map(here, old.form.steps)))
        return self._settled(self._fitted(form, here(old.chance), old.bend))

    def _changed(self, fit: CurveFit, **changes: Any) -> CurveFit:
        return self._fitted(fit.form._replace(**changes), fit.chance, fit.bend)

    def _settled(self, fit: CurveFit) -> CurveFit:
        """With its steps moved to where they fit best."""
        return self._changed(fit, steps=relocated(self._answers, fit)) if fit.form.steps else fit

    def _consider(self, fit: CurveFit) -> bool:
        is_better = self._merit(fit) > self._merit(self._fit) and bool((fit.step_heights > 0).all())
        if is_better:
            self._fit = fit
        return is_better

    def _rethink(self) -> None:
        """Try each change of one part of the form, and keep those that the evidence favours."""

        def attempt(**changes: Any) -> None:
            self._consider(self._changed(self._fit, **changes))

        for bound in sorted(set(_BOUNDS) - {self._fit.form.link.bound}):
            attempt(link=self._fit.form.link._replace(bound=bound))
        for corner in set(_CORNERS) - {self._fit.form.link.corner}:
            attempt(link=self._fit.form.link._replace(corner=corner))
        for index in reversed(range(len(self._fit.form.steps))):
            steps = self._fit.form.steps
            attempt(steps=steps[:index] + steps[index + 1 :])
        while len(self._fit.form.steps) < _MOST_STEPS and self._add_step():
            pass
        for reach in set(_REACHES) - {self._fit.form.reach}:
            attempt(reach=reach)

    def _add_step(self) -> bool:
        if (step := most_wanted_step(self._answers, self._fit)) is None:
            return False
        trial = self._changed(self._fit, steps=(*self._fit.form.steps, step))
        return self._consider(self._settled(self._settled(trial)))


# Steps in a demand curve: the prices that many jobs share as their valuation.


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
