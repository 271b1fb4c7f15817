"""A time-of-use tariff: two to four bands of time with one price each, whatever the busy count.

The bands are stretches of the day. Over a week, the quiet days may form one band of their own.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.fixed_prices import CoordinateSearch, menus
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.tariff import postable
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.time_units import DAY, HOURS, WEEK

_MOST_BANDS = 4
_EFFORT = 60_000_000
#: A further band must add this share of what the tariff earns over two bands.
_WORTH_A_BAND = 0.1


class _Form(NamedTuple):
    #: The hours at which the bands of a busy day begin, and which weekdays are quiet.
    starts: tuple[int, ...]
    is_quiet: Flags

    @property
    def bands(self) -> int:
        return len(self.starts) + bool(self.is_quiet.any())

    def band_by_hour(self) -> Ints:
        """For each weekday and hour. The hours before the first start belong to the last band."""
        since = (np.arange(HOURS)[:, None] - np.array(self.starts)) % HOURS
        return np.where(self.is_quiet[:, None], len(self.starts), since.argmin(axis=1))


def fit_time_of_use(backtest: Backtest, tariff: Schedule, weights: Floats) -> Schedule | None:
    """`weights` are the arrivals of each weekday and hour. None if the time does not matter."""
    if tariff.period is None:
        return None
    guide = _Guide(tariff, weights)
    forms = list(guide.forms())
    tries = max(_EFFORT // (backtest.steps * len(forms)), 8)
    tuned = [_tuned(backtest, form, guide, tries) for form in forms]
    simplest = tuned[0][1]
    worth = _WORTH_A_BAND * max(backtest.revenue(tariff) - simplest, 0.005 * simplest)
    merits = [earned - worth * form.bands for form, (_, earned) in zip(forms, tuned, strict=True)]
    return postable(backtest, tuned[int(np.argmax(merits))][0])


class _Guide:
    """The tariff's usual price in each hour, from which the bands and prices start."""

    def __init__(self, tariff: Schedule, weights: Floats) -> None:
        self._is_weekly, self._weights = tariff.period == WEEK, weights + 1e-9
        half_full = tariff.table[..., (tariff.table.shape[-1] - 1) // 2]
        self._has_hours = not tariff.goes_by_the_day
        half_full = half_full if self._has_hours else np.repeat(half_full, HOURS, axis=0)
        logs = np.log(np.maximum(half_full, 1e-9 * half_full.max() + 1e-300))
        #: By weekday, hour and class.
        self._logs = np.resize(logs, (7 * HOURS, logs.shape[-1])).reshape(7, HOURS, -1)

    def prices(self, form: _Form) -> Floats:
        """By band and class."""
        bands = form.band_by_hour()
        inside = (bands == band for band in range(form.bands))
        return np.exp([np.average(self._logs[at], 0, self._weights[at]) for at in inside])

    def forms(self) -> Iterator[_Form]:
        """For each number of bands, the form that follows the tariff most closely."""
        by_day = np.average(self._logs.mean(axis=-1), 1, self._weights)
        ranks = by_day.argsort().argsort()
        quiet_days = [ranks < count for count in range(7 if self._is_weekly else 1)]
        if not self._has_hours:
            yield min(
                (self._closest(1, days) for days in quiet_days[1:]), key=lambda pair: pair[0]
            )[1]
            return
        for count in range(2, _MOST_BANDS + 1):
            fitted = [self._closest(count - bool(days.any()), days) for days in quiet_days]
            yield min(fitted, key=lambda pair: pair[0])[1]

    def _closest(self, stretches: int, is_quiet: Flags) -> tuple[float, _Form]:
        """By least squares, over every way to cut the day. Only the terms that vary are summed."""
        terms = np.stack([self._weights, self._weights * self._logs.mean(axis=-1)])
        sums = np.pad(np.tile(terms[:, ~is_quiet].sum(axis=1), 2).cumsum(axis=1), ((0, 0), (1, 0)))
        starts = np.array(list(itertools.combinations(range(HOURS), stretches)))
        weight, total = np.diff(sums[:, np.column_stack([starts, starts[:, 0] + HOURS])])
        errors = -(total**2 / weight).sum(axis=1)
        quiet_weight, quiet_total = terms[:, is_quiet].sum(axis=(1, 2))
        error = errors.min() - quiet_total**2 / max(quiet_weight, 1e-300)
        return float(error), _Form(tuple(starts[errors.argmin()].tolist()), is_quiet)


def _tuned(backtest: Backtest, form: _Form, guide: _Guide, tries: int) -> tuple[Schedule, float]:
    """With its prices and its hours moved to earn most on the backtest, and what it then earns."""
    offered, guessed = menus(backtest), guide.prices(form)
    on_menu = np.array([np.searchsorted(m, p) for m, p in zip(offered, guessed.T, strict=True)]).T
    longest = np.array([len(menu) - 1 for menu in offered])

    def schedule_of(numbers: Ints) -> Schedule:
        choices, starts = np.split(numbers, [on_menu.size])
        choices = np.clip(choices.reshape(on_menu.shape), 0, longest)
        prices = np.array([m[at] for m, at in zip(offered, choices.T, strict=True)]).T
        bands = form._replace(starts=tuple(starts)).band_by_hour()
        bands, period = (bands.ravel(), WEEK) if form.is_quiet.any() else (bands[0], DAY)
        return Schedule.by_busy_count(backtest.scenario, prices[bands][..., None], period)

    start = np.append(np.minimum(on_menu, longest), form.starts)
    search = CoordinateSearch(lambda numbers: backtest.revenue(schedule_of(numbers)), start, tries)
    for share in (1 / 32, 1 / 64, 1 / 128):
        for coordinate, length in enumerate(np.resize(longest, on_menu.size).tolist()):
            search.climb(coordinate, max(round(share * length), 1))
        for coordinate in range(on_menu.size, len(start) * (len(form.starts) > 1)):
            search.climb(coordinate, 1)
    return schedule_of(search.best), search.height
