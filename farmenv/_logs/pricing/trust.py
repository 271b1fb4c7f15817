"""How far a log is from the model fitted to it, in numbers and in warnings."""

import math
from collections.abc import Iterator

import numpy as np

from farmenv._logs.clock import UTC
from farmenv._logs.estimating.estimates import Estimates, Group
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.log import clock_of
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.wording import money, span
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import DAY

#: A change in the level of demand that is worth a warning, as a logarithm.
_DRIFT = 0.15


def diagnostics(estimates: Estimates) -> dict[str, float | None]:
    log, interarrivals, durations = estimates.log, estimates.interarrivals, estimates.durations
    return {
        "mean_gap": 1 / interarrivals.rate,
        "gap_cv": interarrivals.cv,
        "gap_correlation": interarrivals.correlation,
        "tied_share": interarrivals.ties,
        "daily_cycle": interarrivals.daily_cycle,
        "still_running": int(log.running.sum()),
        "unknown_durations": len(log)
        if log.durations is None
        else int(np.isnan(log.durations).sum()),
        "duration_cv": durations.cv if durations else None,
        "distance_from_exponential": durations.distance if durations else None,
    }


def log_warnings(estimates: Estimates) -> Iterator[str]:
    """What may be wrong with the log itself."""
    log, durations = estimates.completion.kind.log, estimates.durations
    jobs = len(log)
    if jobs < 200:
        yield f"{jobs} jobs are too few to say much."
    if jobs >= 20 and (longest := np.diff(log.arrivals).max() / log.arrivals[-1]) > 0.5:
        yield (
            f"One interarrival time is {longest:.0%} of the whole log. "
            "If a time is wrong, so is the rate."
        )
    if log.durations is not None and durations:
        ended = np.fmax.reduce(log.durations[~log.running], initial=0)
        if stale := np.count_nonzero(log.durations[log.running] > 3 * ended):
            yield (
                f"{stale:,} jobs that are still running have run far longer than any that ended. "
                "If their state is out of date, the mean duration is too long."
            )
        if jobs >= 100 and (share := ended / np.nansum(log.durations)) > 0.3:
            yield (
                f"One job, of {ended:,.0f} seconds, makes {share:.0%} of all running time. If its "
                "time is wrong, so is the mean duration."
            )
    if durations and durations.extrapolated > 0.02:
        yield (
            f"{log.running.sum():,} jobs are still running, so the mean duration is uncertain: "
            f"{durations.extrapolated:.0%} of it is extrapolated beyond the log."
        )
    if estimates.pattern.shape.period and clock_of(log).zone == UTC:
        yield "The log's times are in UTC, and so are the hours shown; --timezone gives yours."


def hole_warnings(pattern: Pattern) -> Iterator[str]:
    days, holes = pattern.calendar, pattern.calendar.holes
    if len(holes):
        lengths = np.diff(holes).ravel()
        longest = f"{span(lengths.max())} from {days.name_of(holes[lengths.argmax(), 0])}"
        several = f"{len(holes):,} holes, of {span(lengths.sum())} in all. The longest is {longest}"
        yield (
            f"The log has {several if len(holes) > 1 else f'a hole of {longest}'}. A hole has no "
            "jobs where many were expected, and is left out of the tariff and the revenue per day."
        )


def drift_warnings(pattern: Pattern) -> Iterator[str]:
    if pattern.earlier_rate and abs(math.log(pattern.rate / pattern.earlier_rate)) > _DRIFT:
        now, before = (money(rate * DAY, 3) for rate in (pattern.rate, pattern.earlier_rate))
        since = pattern.calendar.name_of(pattern.recent.since)
        yield (
            f"Demand drifts: {now} jobs a day since {since}, and {before} before. The tariff "
            "follows the recent level; fit again when that changes."
        )
    if latest := pattern.latest:
        yield (
            f"Demand has just changed: {money(latest.rate * DAY, 3)} jobs a day since "
            f"{pattern.calendar.name_of(latest.since)}. That is too short to go by, so the tariff "
            f"and the revenue are for {money(pattern.rate * DAY, 3)}. If it lasts, fit again."
        )


def shift_warnings(fitted: Pattern, replayed: Comparison) -> Iterator[str]:
    rate = (replayed.jobs - 1) / replayed.seconds
    if abs(math.log(rate / fitted.rate)) > _DRIFT + 3 / math.sqrt(replayed.jobs):
        yield (
            f"Demand drifts: the replayed jobs came at {money(rate * DAY, 3)} a day, and the "
            f"tariff was set for {money(fitted.rate * DAY, 3)}."
        )


def model_warnings(estimates: Estimates) -> Iterator[str]:
    """Where the log is not what the scenario's model takes it for."""
    fit, durations, model = estimates.interarrivals, estimates.durations, estimates.model
    jobs = len(estimates.log)
    if model.assumes_poisson_interarrivals and abs(fit.cv - 1) > 0.05 + 3 / math.sqrt(jobs):
        yield f"Interarrival times have a cv of {fit.cv:.2f}, and Poisson arrivals have 1."
    if model.assumes_independent_interarrivals:
        if abs(fit.correlation) > 0.05 + 3 / math.sqrt(jobs):
            yield f"Interarrival times have a lag-1 autocorrelation of {fit.correlation:.2f}."
        if fit.rate_error > 2 * max(fit.cv, 1) / math.sqrt(jobs):
            yield "The arrival rate drifts over the log more than renewal arrivals would let it."
    is_peaked = fit.daily_cycle and fit.daily_cycle > 1.25 + 4 * math.sqrt(24 / jobs)
    if is_peaked and not model.follows_the_cycle:
        yield f"There is a daily cycle, with a peak of {fit.daily_cycle:.1f} times the mean rate."
    if (
        durations
        and model.assumes_exponential_durations
        and durations.distance > 0.03 + 1.5 / math.sqrt(jobs)
    ):
        yield (
            f"The model takes durations to be exponential, but their cv is {durations.cv:.2f} "
            f"and the two distributions differ by up to {durations.distance:.2f}."
        )


def price_warnings(group: Group, prices: Floats, whose: str) -> Iterator[str]:
    """`prices` are those of the group's class."""
    if group.valuations and group.valuations.known_range:
        low, high = group.valuations.known_range
        outside = prices[(prices < low) | (prices > high)]
        if len(outside):
            yield (
                f"{len(outside):,} {whose} ({outside.min():.4g} to {outside.max():.4g}) "
                f"lie outside the prices ever quoted ({low:.4g} to {high:.4g}). Demand there is a "
                "guess: quote such prices to some jobs first, or set --max-price."
            )
