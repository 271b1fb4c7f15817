"""The ways in which a log of sales fails to tell how demand goes with the price."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from farmenv._logs.estimating.exposure import Exposure
from farmenv._logs.estimating.price_effect import PriceEffect
from farmenv._logs.estimating.valuations import Valuations
from farmenv._logs.log import JobLog
from farmenv._plumbing.time_units import DAY, HOURS

#: In the logarithm of the rate of sales: the standard error of a difference that nothing tells.
_UNTOLD = 2.0
#: In standard errors: a rise that is no accident, and a fall that is none.
_CLEAR_RISE, _CLEAR_FALL = 3.5, 2.5
#: A curve that was given is refuted below this p-value, or if it sells to fewer than this share.
_REFUTED, _FEWEST_BUYERS = 1e-3, 0.01
#: A log with no times may have sold out on this share of its days.
_MOST_SOLD_OUT = 0.1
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
            "who did not buy. If its prices are totals for the time used, log the rate instead, "
            "and pass --per."
        )
    if not exposure.calendar.has_times:
        is_full = exposure.occupancy.at(exposure.edges[:-1] + 1) >= exposure.capacity
        if is_full.mean() > _MOST_SOLD_OUT:
            return Obstacle(
                f"The farm filled up on {is_full.mean():.0%} of the days, and dates alone do not "
                "show how soon. Log the time of each sale.",
                needs_experiment=False,
            )
    return None


def of_the_prices(exposure: Exposure, effect: PriceEffect) -> Obstacle | None:
    if len(exposure.posted.prices) == 1:
        return Obstacle("The log has one price, so it does not show what another would sell.")
    if effect.dispersion is None or exposure.seconds.sum() < _FEWEST_DAYS * DAY:
        return Obstacle("The log is too short to tell a price's effect from that of the day.")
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
