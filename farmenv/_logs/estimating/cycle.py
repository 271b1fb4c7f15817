"""The shape of demand over the day or the week, as far as it predicts days that it has not seen.

An hour's expected arrivals are the slowly moving level of its day, times the shape at that hour of
the week. The shape starts flat and is refined in stages: by the hour of the day, then for the
weekend, then for each day. A stage multiplies the shape by (arrivals + k) / (expected + k), both
smoothed over neighbouring hours, so it changes little where there is little to go on. It is kept
only if it predicts held-out days clearly better.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import stdtrit, xlogy

from farmenv._logs.estimating.calendar import Calendar
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.time_units import DAY, HOURS, WEEK

#: Days are held out in turn. Ten is prime to seven, so every weekday is in every part.
_PARTS = 10
#: The level of a day is the mean over the four weeks around it.
_LEVEL_WEIGHTS = np.array([0.5, *[1.0] * 27, 0.5])
#: The smoothing in hours, where infinite means the whole day, and the k of the shrinkage.
_WIDTHS, _SHRINKAGES = (0.0, 0.5, 1.0, 2.0, np.inf), (0.5, 4.0, 30.0)
#: A stage must gain this much log-likelihood, after allowing for bursts, and on most days.
_CLEAR_GAIN, _CONFIDENCE = 8.0, 0.975


@dataclass(frozen=True, eq=False)
class Shape:
    #: A day or a week in seconds, or None for steady demand.
    period: int | None
    #: For each weekday and hour, the arrival rate over its mean.
    weights: Floats
    #: Arrivals per second in each of the calendar's hours, with the level of each day.
    rates: Floats

    @property
    def name(self) -> str:
        return {None: "steady", DAY: "daily", WEEK: "weekly"}[self.period]

    @property
    def by_hour(self) -> Floats:
        """The weight of each hour of the period. Steady demand has one."""
        return self.weights.ravel()[: (self.period or 3600) // 3600]


class _Stage(NamedTuple):
    period: int
    #: For each weekday, the group of days that it is pooled with.
    groups: Ints
    #: The fewest days on which it can be tested.
    days_needed: int


def fit_shape(calendar: Calendar) -> Shape:
    is_open = ~calendar.closed
    while_open = replace(calendar, watched=calendar.watched * is_open[calendar.weekdays])
    days = _Days(while_open)
    weights, period = np.ones((_PARTS + 1, 7, HOURS)), None
    for stage in _stages(while_open):
        if calendar.watched.sum() < (stage.days_needed - 0.1) * DAY:
            continue
        widths = _WIDTHS if calendar.has_times else _WIDTHS[-1:]
        options = [
            days.refined(weights, stage, *each) for each in itertools.product(widths, _SHRINKAGES)
        ]
        best = max(options, key=lambda option: days.log_likelihoods(option).sum())
        if days.is_clearly_better(best, weights):
            weights, period = best, stage.period
    shape = weights[-1] * is_open / (weights[-1] * is_open).mean()
    by_hour = shape[calendar.weekdays]
    rates = by_hour * _levels(calendar.counts, calendar.watched * by_hour)
    return Shape(period if is_open.all() else WEEK, shape, rates)


def _stages(calendar: Calendar) -> list[_Stage]:
    """The weekend is the two days in a row that differ most from the other five."""
    jobs, seconds = (
        np.bincount(calendar.weekdays, each.sum(axis=1), 7)
        for each in (calendar.counts, calendar.watched)
    )
    excess = jobs - seconds * jobs.sum() / max(seconds.sum(), 1e-300)
    first = int(np.abs(excess + np.roll(excess, -1)).argmax())
    is_weekend = np.isin(np.arange(7), [first, (first + 1) % 7])
    return [
        _Stage(DAY, np.zeros(7, dtype=np.int64), days_needed=2),
        _Stage(WEEK, is_weekend.astype(np.int64), days_needed=13),
        _Stage(WEEK, np.arange(7), days_needed=21),
    ]


def _levels(counts: Floats, exposure: Floats) -> Floats:
    near, watched = (
        scipy.ndimage.convolve1d(each.sum(axis=1), _LEVEL_WEIGHTS, mode="constant")
        for each in (counts, exposure)
    )
    return np.asarray(near / np.maximum(watched, 1e-300))[:, None]


class _Days:
    """Weights have a first axis: fitted without each part of the days, and then with all."""

    def __init__(self, calendar: Calendar) -> None:
        used = calendar.watched.any(axis=1)
        exposure = calendar.watched * _levels(calendar.counts, calendar.watched)
        self._counts, self._exposure = calendar.counts[used], exposure[used]
        self._part, self._weekday = np.flatnonzero(used) % _PARTS, calendar.weekdays[used]
        self._sums = self._without_each_part(self._counts), self._without_each_part(self._exposure)

    def _without_each_part(self, values: Floats) -> Floats:
        sums = np.zeros((_PARTS + 1, 7, HOURS))
        np.add.at(sums, (self._part, self._weekday), values)
        return np.asarray(np.maximum(sums.sum(axis=0) - sums, 0))

    def refined(self, weights: Floats, stage: _Stage, width: float, shrinkage: float) -> Floats:
        same_group = (stage.groups[:, None] == stage.groups).astype(np.float64)
        counts, exposure = self._sums
        seen, expected = (
            _smoothed(same_group @ each, width) for each in (counts, exposure * weights)
        )
        return np.asarray(weights * (seen + shrinkage) / (expected + shrinkage))

    def _predicted(self, weights: Floats) -> Floats:
        # The level is a mean over the time that was watched, of which some hours have less.
        watched = np.broadcast_to(self._sums[1][-1] + 1e-300, weights.shape)
        held_out = weights / np.average(weights, (1, 2), watched, keepdims=True)
        return np.asarray(self._exposure * held_out[self._part, self._weekday])

    def log_likelihoods(self, weights: Floats) -> Floats:
        """Of each day's counts, as Poisson numbers, by the weights that did not see that day."""
        predicted = np.maximum(self._predicted(weights), 1e-300)
        return np.asarray((xlogy(self._counts, predicted) - predicted).sum(axis=1))

    def is_clearly_better(self, new: Floats, old: Floats) -> bool:
        gains = self.log_likelihoods(new) - self.log_likelihoods(old)
        predicted = self._predicted(new)
        # Jobs that come in bursts vary more than Poisson numbers, and so prove less.
        dispersion = max(((self._counts - predicted) ** 2).sum() / (predicted.sum() + 1e-300), 1)
        error = gains.std(ddof=1) / np.sqrt(len(gains))
        is_consistent = gains.mean() > stdtrit(len(gains) - 1, _CONFIDENCE) * error
        return bool(is_consistent and gains.sum() > _CLEAR_GAIN * dispersion)


def _smoothed(by_hour: Floats, width: float) -> Floats:
    """Each hour's sum with its neighbours, which count less the further they are."""
    if np.isinf(width):
        return np.asarray(by_hour.sum(axis=-1, keepdims=True))
    if not width:
        return by_hour
    spread = scipy.ndimage.gaussian_filter1d(by_hour, width, axis=-1, mode="wrap")
    return np.asarray(spread * max(width * np.sqrt(2 * np.pi), 1))
