"""The warnings beside a verdict: on the log, on its demand, on the model and on the prices."""

import math
from collections.abc import Iterator

import numpy as np

from farmenv._logs.clock import UTC
from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.log import clock_of, is_named_as_paid, paying
from farmenv._logs.pricing.advice import Advice
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.tariff import can_follow_the_cycle
from farmenv._logs.pricing.wording import money, price, span
from farmenv._plumbing.time_units import DAY

#: A change in the level of demand that is worth a warning, as a logarithm.
_DRIFT = 0.15
_OFTEN_AT_THE_TOP = 0.25


def on_the_log(completion: Completion, pattern: Pattern) -> Iterator[str]:
    log, kind, holes = completion.kind.log, completion.kind, pattern.calendar.holes
    yield from log.warnings
    unused = list(filter(is_named_as_paid, log._unused.get("--duration", [])))
    if log.quotes or log.valuations is not None:
        unused = [name for name in unused if "paid" in name.lower()]
    if unused:
        yield f"If {' or '.join(map(repr, unused[:5]))} holds prices that were paid, pass --price."
    if refunds := log.left_out.get("negative price"):
        yield f"{refunds:,} rows with a negative price were left out, and not taken as refunds."
    if kind.lacks_refusals and log.quotes and (blank := np.isnan(log.quotes.prices).sum()):
        counts = "count at the price then posted" if completion.exposure else "add no takings"
        yield f"{blank:,} sales have no price, and {counts}."
    if log._free is not None:
        yield (
            f"{log._free.sum():,} sales were free, and are taken to be of customers who pay "
            "nothing at any price. They hold servers under every policy, but a fitted scenario "
            "leaves them out."
        )
    if completion.exposure and (posted := completion.exposure.posted).exceptions:
        yield (
            f"{posted.exceptions:,} sales were not at the price then posted, as with a discount. "
            f"So any policy is taken to collect {posted.share_paid:.1%} of its prices."
        )
    if kind.is_sales and kind.other_capacity:
        yield kind.other_capacity
    if pattern.shape.period and clock_of(log).zone == UTC:
        yield "The log's times are in UTC, and so are the hours shown; --timezone gives yours."
    if len(holes):
        lengths = np.diff(holes).ravel()
        longest = (
            f"{span(lengths.max())} from {pattern.calendar.name_of(holes[lengths.argmax(), 0])}"
        )
        several = f"{len(holes):,} holes, of {span(lengths.sum())} in all. The longest is {longest}"
        yield (
            f"The log has {several if len(holes) > 1 else f'a hole of {longest}'}. A hole has no "
            "jobs where many were expected, and is left out of the tariff and the revenue per day."
        )


def on_the_jobs(estimates: Estimates) -> Iterator[str]:
    """Where a few rows decide an estimate."""
    log, durations = estimates.completion.kind.log, estimates.durations
    if len(log) < 200:
        yield f"{len(log)} jobs are too few to say much."
    if len(log) >= 20 and (longest := np.diff(log.arrivals).max() / log.arrivals[-1]) > 0.5:
        yield (
            f"One interarrival time is {longest:.0%} of the whole log. "
            "If a time is wrong, so is the rate."
        )
    if log.durations is None or durations is None:
        return
    longest = np.nanmax(log.durations)
    if len(log) >= 100 and (share := longest / np.nansum(log.durations)) > 0.3:
        yield (
            f"One job, of {longest:,.0f} seconds, makes {share:.0%} of all running time. If its "
            "time is wrong, so is the mean duration."
        )
    if durations.extrapolated > 0.02:
        yield (
            f"{log.running.sum():,} jobs are still running, so the mean duration is uncertain: "
            f"{durations.extrapolated:.0%} of it is extrapolated beyond the log. If their state "
            "is out of date, it is too long."
        )


def on_drift(pattern: Pattern) -> Iterator[str]:
    now, name_of = money(pattern.rate * DAY, 3), pattern.calendar.name_of
    if pattern.earlier_rate and abs(math.log(pattern.rate / pattern.earlier_rate)) > _DRIFT:
        yield (
            f"Demand drifts: {now} jobs a day since {name_of(pattern.recent.since)}, and "
            f"{money(pattern.earlier_rate * DAY, 3)} before. The tariff follows the recent level; "
            "fit again when that changes."
        )
    if latest := pattern.latest:
        yield (
            f"Demand has just changed: {money(latest.rate * DAY, 3)} jobs a day since "
            f"{name_of(latest.since)}. That is too short to go by, so the tariff and the revenue "
            f"are for {now}. If it lasts, fit again."
        )


def on_a_shift(fitted: Pattern, replayed: Comparison) -> Iterator[str]:
    rate = (paying(replayed.completion.log).arrivals > replayed.times[0]).sum() / replayed.seconds
    if rate and abs(math.log(rate / fitted.rate)) > _DRIFT + 3 / math.sqrt(replayed.jobs):
        yield (
            f"Demand drifts: the replayed jobs came at {money(rate * DAY, 3)} a day, and the "
            f"tariff was set for {money(fitted.rate * DAY, 3)}."
        )


def on_the_model(estimates: Estimates) -> Iterator[str]:
    """Where the log is not what the scenario's model takes it for."""
    fit, durations, model = estimates.interarrivals, estimates.durations, estimates.model
    noise = 1 / math.sqrt(len(estimates.log))
    if model == "poisson" and abs(fit.cv - 1) > 0.05 + 3 * noise:
        yield f"Interarrival times have a cv of {fit.cv:.2f}, and Poisson arrivals have 1."
    if model in ("poisson", "renewal"):
        if abs(fit.correlation) > 0.05 + 3 * noise:
            yield f"Interarrival times have a lag-1 autocorrelation of {fit.correlation:.2f}."
        if fit.rate_error > 2 * max(fit.cv, 1) * noise:
            yield "The arrival rate drifts over the log more than renewal arrivals would let it."
    if model != "cycle" and (peak := estimates.pattern.calendar.peak or 0) > 1.25 + 20 * noise:
        yield f"There is a daily cycle, with a peak of {peak:.1f} times the mean rate."
    is_changed = durations and estimates.service is not durations.distribution
    if durations and is_changed and durations.distance > 0.03 + 1.5 * noise:
        yield (
            f"The model takes durations to be exponential, but their cv is {durations.cv:.2f} "
            f"and the two distributions differ by up to {durations.distance:.2f}."
        )


def on_prices(estimates: Estimates, schedule: Schedule, whose: str) -> Iterator[str]:
    for number, group in enumerate(estimates.groups):
        low, high = (group.valuations and group.valuations.known_range) or (0, np.inf)
        prices = schedule.table[:, number, : -1 if schedule.ways is None else None]
        if len(outside := prices[(prices > 0) & ((prices < low) | (prices > high))]):
            yield (
                f"{len(outside):,} {whose}{f' for {group.name}' * (len(estimates.groups) > 1)} "
                f"({outside.min():.4g} to {outside.max():.4g}) lie outside the prices ever quoted "
                f"({low:.4g} to {high:.4g}). Demand there is a guess: quote such prices to some "
                "jobs first, or set --max-price."
            )


def on_the_tariff(advice: Advice | None) -> Iterator[str]:
    if advice is None:
        return
    tariff, terms, pattern = advice.schedules["tariff"], advice.terms, advice.estimates.pattern
    yield from on_prices(advice.estimates, tariff, "of the tariff's prices")
    if terms.tried is not None and np.mean(tariff.prices >= terms.tried[-1]) > _OFTEN_AT_THE_TOP:
        yield (
            "Many of the tariff's prices are at the highest that was tried, "
            f"{price(terms.tried[-1])}. A higher one may earn more; try it on some days."
        )
    if pattern.shape.period and not can_follow_the_cycle(advice.scenario, pattern):
        yield "The farm is too large for a price at each hour, so the tariff has none."
