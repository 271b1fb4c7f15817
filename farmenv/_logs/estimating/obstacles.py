"""The ways in which a log of sales fails to tell how demand goes with the price."""

from typing import NamedTuple

import numpy as np

from farmenv._logs.estimating.exposure import Exposure
from farmenv._logs.estimating.price_effect import PriceEffect
from farmenv._logs.estimating.valuations import Valuations
from farmenv._logs.log import JobLog, clock_of
from farmenv._plumbing.time_units import DAY

#: A curve that was given is refuted below this p-value, or if it sells to fewer than this share.
_REFUTED, _FEWEST_BUYERS = 1e-3, 0.01
#: A log with no times may have sold out on this share of its days.
_MOST_SOLD_OUT = 0.1
#: Past this share of sales at one or two times of day, or of no length, its times tell nothing.
_DATES_ALONE = 0.5


class Obstacle(NamedTuple):
    #: In whole sentences.
    reason: str
    #: Whether prices that are set at random, day by day, would remove it.
    needs_experiment: bool = True


NO_REFUSALS = Obstacle("Nobody in the log refused a price, so it does not show who would.")
NO_PLAIN_RATE = Obstacle(
    "Each price is a ticket's total, and no plain rate for each day explains those totals. "
    "farmenv prices only plain fees and rates, with no cap, band or minimum. "
    "If you passed --per, check it.",
    needs_experiment=False,
)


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


def of_the_prices(exposure: Exposure, effect: PriceEffect, is_random: bool) -> Obstacle | None:
    if len(exposure.posted.prices) == 1:
        return Obstacle("The log has one price, so it does not show what another would sell.")
    if not is_random:
        return Obstacle(
            "Sales show demand only if the prices were set at random, since prices that rise for "
            "an event or a season seem to cost few sales. If each day's price was drawn by lot, "
            "pass --randomised."
        )
    if not effect.is_told:
        return Obstacle("The log has too few changes to tell a price's effect from the day's.")
    return None


def of_a_given_curve(
    valuations: Valuations, exposure: Exposure, effect: PriceEffect, is_random: bool
) -> Obstacle | None:
    """For valuations that were named, or are from a survey."""
    accepting = valuations.distribution.survival(exposure.posted.prices)
    if accepting.min() < _FEWEST_BUYERS:
        problem = f"almost nobody would pay {exposure.posted.prices[-1]:g}, and the log's jobs did"
    elif is_random and effect.is_told and effect.p_value(accepting) < _REFUTED:
        problem = "sales would change with the price otherwise than the log's do"
    else:
        return None
    flag = "--valuation or --scenario" if valuations.is_named else "--quotes"
    return Obstacle(
        f"By the valuations of {flag}, {problem}. Correct them, or leave them out.",
        needs_experiment=False,
    )
