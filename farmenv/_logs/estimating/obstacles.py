"""The ways in which a log of sales fails to tell how demand goes with the price."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from farmenv._logs.estimating.exposure import Exposure
from farmenv._logs.estimating.price_effect import PriceEffect
from farmenv._logs.estimating.valuations import Valuations
from farmenv._logs.log import JobLog, clock_of
from farmenv._plumbing.time_units import DAY, HOURS

#: In the logarithm of the rate of sales: the standard error of a difference that nothing tells.
_UNTOLD = 2.0
#: In standard errors: a rise that is no accident, and a fall that is none.
_CLEAR_RISE, _CLEAR_FALL = 3.5, 2.5
#: A curve that was given is refuted below this p-value, or if it sells to fewer than this share.
_REFUTED, _FEWEST_BUYERS = 1e-3, 0.01
#: A log with no times may have sold out on this share of its days.
_MOST_SOLD_OUT = 0.1
#: Past this share of sales at one or two times of day, or of no length, its times tell nothing.
_DATES_ALONE = 0.5
#: Two prices can be compared if this share of the rarer one's sales are in hours of both.
_LEAST_SHARED = 0.3
_FEWEST_DAYS = 12


class Obstacle(NamedTuple):
    #: In whole sentences.
    reason: str
    #: Whether prices that are set at random, day by day, would remove it.
    needs_experiment: bool = True


NO_REFUSALS = Obstacle("Nobody in the log refused a price, so it does not show who would.")


def of_the_log(log: JobLog, exposure: Exposure) -> Obstacle | None:
    if log.sizes is not None:
        return Obstacle(
            "Demand cannot be learned from the sales of jobs of several sizes. Log the refusals "
            "too, or keep one size with --where.",
            needs_experiment=False,
        )
    if not exposure.posted.is_known:
        return Obstacle(
            "The price changes every few sales, so the log does not show what was asked of those "
            "who did not buy. Log the price that was posted: before any discount, and as a rate "
            "with --per if it goes by the time used."
        )
    if _share_at_two_times_of_day(log) > _DATES_ALONE:
        return _of_dates_alone(log, exposure)
    return None


def _share_at_two_times_of_day(log: JobLog) -> float:
    """A hotel's export may give every stay the official time of check-in."""
    counts = np.unique(clock_of(log).at(log.arrivals) % DAY, return_counts=True)[1]
    return float(np.sort(counts)[-2:].sum() / max(len(log), 10))


def _of_dates_alone(log: JobLog, exposure: Exposure) -> Obstacle | None:
    filled = np.mean(exposure.occupancy.at(np.unique(log.arrivals) + 1) >= exposure.capacity)
    if log.durations is not None and np.mean(log.durations == 0) > _DATES_ALONE:
        problem = "Most sales end on their own day, and dates alone do not show when"
    elif filled > _MOST_SOLD_OUT:
        problem = (
            f"The farm filled up on {filled:.0%} of the days, and the log does not show how soon"
        )
    else:
        return None
    return Obstacle(f"{problem}. Log the true time of each sale.", needs_experiment=False)


def of_the_prices(exposure: Exposure, effect: PriceEffect) -> Obstacle | None:
    if len(exposure.posted.prices) == 1:
        return Obstacle("The log has one price, so it does not show what another would sell.")
    if effect.dispersion is None or exposure.seconds.sum() < _FEWEST_DAYS * DAY:
        return Obstacle("The log is too short to tell a price's effect from that of the day.")
    if exposure.posted.times_changed <= len(exposure.posted.prices):
        return Obstacle(
            "The price changed too seldom for its effect to be told from that of the season."
        )
    if not _share_their_hours(exposure):
        return Obstacle(
            "The price went by the hour or the weekday, so its effect cannot be told from theirs."
        )
    if effect.errors.max() > _UNTOLD * np.sqrt(effect.dispersion):
        return Obstacle("The price's effect cannot be told from a drift in demand.")
    if effect.rises.max() > _CLEAR_RISE:
        return Obstacle(
            "Sales rise with the price, as they do where prices were raised to meet demand."
        )
    if effect.rises.min() > -_CLEAR_FALL:
        return Obstacle("The log does not show that sales fall as the price rises.")
    return None


def _share_their_hours(exposure: Exposure) -> bool:
    """Whether each price sold in the same hours of the week as some other, and so on to all.

    It goes by the sales, since the price in an hour without any is only inferred.
    """
    sales = np.zeros((len(exposure.posted.prices), 7 * HOURS))
    np.add.at(sales, (exposure.prices, exposure.hours_of_week), exposure.sales)
    shared, totals = np.minimum(sales, sales[:, None]).sum(axis=-1), sales.sum(axis=1)
    are_linked = shared >= _LEAST_SHARED * np.minimum(totals, totals[:, None])
    return bool(connected_components(are_linked)[0] == 1)


def of_a_given_curve(
    valuations: Valuations, exposure: Exposure, effect: PriceEffect
) -> Obstacle | None:
    """For valuations that were named, or are from a survey."""
    accepting = valuations.distribution.survival(exposure.posted.prices)
    if accepting.min() < _FEWEST_BUYERS:
        problem = f"almost nobody would pay {exposure.posted.prices[-1]:g}, and the log's jobs did"
    elif effect.p_value(accepting) < _REFUTED:
        problem = "sales would change with the price otherwise than the log's do"
    else:
        return None
    flag = "--valuation" if valuations.is_named else "--quotes"
    return Obstacle(
        f"By the valuations of {flag}, {problem}. Correct them, or leave them out.",
        needs_experiment=False,
    )
