"""How far a log is from the model fitted to it, in numbers and in warnings."""

import math
from collections.abc import Iterator

import numpy as np

from farmenv._logs.clock import UTC
from farmenv._logs.log import clock_of
from farmenv._plumbing.checks import Floats
from farmenv.baselines._advice.estimates import Estimates


def diagnostics(estimates: Estimates) -> dict[str, float | None]:
    log, gaps, durations = estimates.log, estimates.gaps, estimates.durations
    return {
        "mean_gap": 1 / gaps.rate,
        "gap_cv": gaps.cv,
        "gap_correlation": gaps.correlation,
        "tied_share": gaps.ties,
        "daily_cycle": gaps.daily_cycle,
        "still_running": int(log.running.sum()),
        "unknown_durations": len(log)
        if log.durations is None
        else int(np.isnan(log.durations).sum()),
        "duration_cv": durations.cv if durations else None,
        "distance_from_exponential": durations.distance if durations else None,
    }


def traffic_warnings(estimates: Estimates) -> Iterator[str]:
    log, gaps, durations = estimates.log, estimates.gaps, estimates.durations
    model, jobs = estimates.model, len(log)
    if jobs < 200:
        yield f"{jobs} jobs are too few to say much."
    if jobs >= 20 and (longest := np.diff(log.arrivals).max() / log.arrivals[-1]) > 0.5:
        yield f"One gap is {longest:.0%} of the whole log. If a time is wrong, so is the rate."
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
    if model.assumes_poisson_gaps and abs(gaps.cv - 1) > 0.05 + 3 / math.sqrt(jobs):
        yield f"Gaps have a cv of {gaps.cv:.2f}, and Poisson arrivals have 1."
    if model.assumes_independent_gaps and abs(gaps.correlation) > 0.05 + 3 / math.sqrt(jobs):
        yield f"Neighbouring gaps have a correlation of {gaps.correlation:.2f}."
    if model.assumes_independent_gaps and gaps.rate_error > 2 * max(gaps.cv, 1) / math.sqrt(jobs):
        yield "The arrival rate drifts over the log more than independent gaps would let it."
    if gaps.daily_cycle and gaps.daily_cycle > 1.25 + 4 * math.sqrt(24 / jobs):
        yield f"There is a daily cycle, with a peak of {gaps.daily_cycle:.1f} times the mean rate."
        if clock_of(log).zone == UTC:
            yield "The log's times are in UTC, and so are the hours shown; --timezone gives yours."
    if (
        durations
        and model.assumes_exponential_durations
        and durations.distance > 0.03 + 1.5 / math.sqrt(jobs)
    ):
        yield (
            f"The model takes durations to be exponential, but their cv is {durations.cv:.2f} "
            f"and the two distributions differ by up to {durations.distance:.2f}."
        )
    if durations and durations.extrapolated > 0.02:
        yield (
            f"{log.running.sum():,} jobs are still running, so the mean duration is uncertain: "
            f"{durations.extrapolated:.0%} of it is extrapolated beyond the log."
        )


def price_warnings(estimates: Estimates, prices: Floats | None) -> Iterator[str]:
    valuations = estimates.valuations
    if valuations is None or prices is None:
        yield (
            "The log says nothing of valuations, so there are no prices and no scenario file. Give "
            "--value, or --price with --accepted, or --quotes, or a law with --valuation."
        )
    elif valuations.known_range:
        low, high = valuations.known_range
        outside = prices[(prices < low) | (prices > high)]
        if len(outside):
            yield (
                f"{len(outside):,} recommended prices ({outside.min():.4g} to {outside.max():.4g}) "
                f"lie outside the prices ever quoted ({low:.4g} to {high:.4g}). Demand there is a "
                "guess: quote such prices to some jobs first, or set --max-price."
            )
