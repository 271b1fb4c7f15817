"""The distributions of a log's interarrival times and durations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from farmenv._distributions import Discrete
from farmenv._logs.log import JobLog
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError

_BLOCKS = 20


def summarised(values: Floats, chances: Floats | None = None) -> Discrete:
    """At most about 200 atoms with the same mean. `values` are in order; tails stay detailed."""
    chances = np.full(len(values), 1 / len(values)) if chances is None else chances
    values, chances = values[chances > 0], chances[chances > 0]
    cuts = np.searchsorted(np.cumsum(chances), expit(np.linspace(-10, 14, 200)))
    # Equal values stay together, and zeros stay apart from the rest: they are batches.
    edges = np.searchsorted(values, [0.0, *values[np.minimum(cuts, len(values) - 1)]], "right")
    starts = np.unique(np.append(0, edges[edges < len(values)]))
    mass = np.add.reduceat(chances, starts)
    means = np.add.reduceat(chances * values, starts) / mass
    return Discrete(short(means), short(mass))


def short(values: Floats) -> tuple[float, ...]:
    """Ten digits, so that rounding noise does not reach a file."""
    return tuple(float(f"{value:.10g}") for value in values)


@dataclass(frozen=True)
class InterarrivalFit:
    distribution: Discrete
    rate: float
    #: The standard error of the log of the rate, from the counts in 20 equal spans of time.
    rate_error: float
    cv: float
    #: The correlation of each interarrival time with the next.
    correlation: float
    #: The share of interarrival times that are 0.
    ties: float


def fit_interarrivals(log: JobLog) -> InterarrivalFit:
    interarrivals, span = np.diff(log.arrivals), np.ptp(log.arrivals)
    if span <= 0:
        raise InputError("the jobs to fit must arrive at two different times or more")
    centred = interarrivals / interarrivals.mean() - 1
    variance = float(centred @ centred) / len(interarrivals)
    counts = np.histogram(log.arrivals, _BLOCKS)[0]
    return InterarrivalFit(
        distribution=summarised(np.sort(interarrivals)),
        rate=float(len(interarrivals) / span),
        rate_error=float(counts.std(ddof=1) / counts.mean() / np.sqrt(_BLOCKS)),
        cv=variance**0.5,
        correlation=float(centred[1:] @ centred[:-1]) / len(interarrivals) / variance
        if variance > 1e-12
        else 0.0,
        ties=float(np.mean(interarrivals == 0)),
    )


@dataclass(frozen=True)
class Durations:
    distribution: Discrete
    mean: float
    #: The standard error of the log of the mean.
    mean_error: float
    cv: float
    #: The largest difference between its distribution function and an exponential's.
    distance: float
    #: The share of the mean that lies beyond the longest time observed.
    extrapolated: float


def fit_durations(log: JobLog) -> Durations:
    """Kaplan and Meier's estimate, in which a job still running counts as at least so long.

    What outlasts every job that ended is given an exponential tail, at the log's rate of endings.
    """
    if log.durations is None:
        unused = {flag: names[:10] for flag, names in log._unused.items() if names}
        raise InputError(
            "the log has no durations; name a column with --duration (and --duration-unit, such as "
            "the seconds per token) or --end, or a distribution with --service."
            + "".join(
                f" For {f}, try {', '.join(map(repr, names))}." for f, names in unused.items()
            )
        )
    known = ~np.isnan(log.durations)
    times, ended = log.durations[known], ~log.running[known]
    if not ended.any() or not times.any():
        raise InputError(
            "no job in the log ran and ended; name a distribution of durations with --service"
        )
    from scipy import stats  # It is slow to import.

    beyond = times.sum() / ended.sum()
    estimate = stats.ecdf(stats.CensoredData.right_censored(times, ~ended)).sf
    times, survival = estimate.quantiles, estimate.probabilities
    chances = -np.diff(survival, prepend=1.0)
    values, chances = np.append(times, times[-1] + beyond), np.append(chances, survival[-1])
    mean = float(values @ chances)
    cv = float(np.sqrt((values / mean - 1) ** 2 @ chances))
    excess = survival - np.exp(-times / mean)
    distance = max(np.abs(excess).max(), np.abs(excess + chances[:-1]).max())
    return Durations(
        summarised(values, chances),
        mean,
        cv / float(np.sqrt(ended.sum())),
        cv,
        float(distance),
        float(survival[-1] * beyond / mean),
    )
