"""How long a simulated farm must run before it has forgotten its start."""

import math
from collections.abc import Callable

import numpy as np

from farmenv._distributions import Distribution
from farmenv._farm.farm import Farm, State
from farmenv._model.scenario import (
    Scenario,
    farm_of,
)
from farmenv._plumbing.checks import Ints
from farmenv._plumbing.errors import InputError

#: Mean durations that a replication runs before it counts, to forget its empty start.
_WARM_UP = 20
_LONGEST_WARM_UP = 10**9
_LONGEST_RELAXATION = 10**6
#: The most of a steady farm's work that may belong to jobs older than the warm-up.
_MOST_MISSING = 0.02
#: Coupling times in a warm-up, and the fewest that each farm's run and all together must span.
_COUPLINGS_IN_WARM_UP, _COUPLINGS_IN_EACH, _COUPLINGS_IN_ALL = 7, 5, 100
_PAIRS = 8

#: From a seed, the jobs of each class at the start, and some numbers of arrivals, to the `tally`
#: after each of those stretches. Its axes are the stretch, the farm and the count.
Tallies = Callable[[int, list[int], list[int]], Ints]


class TwoStableModes(InputError):
    """The prices keep the farm in one mode for longer than it can be simulated."""


class WarmUp:
    """The `arrivals` after which a farm has forgotten that it started empty.

    A steady farm holds jobs that began long ago. The warm-up lasts until all but `missing` of their
    work could have begun, or for `most` arrivals. It then spans several times the `coupling` time.
    """

    def __init__(
        self, scenario: Scenario, coupling: float = 0, missing: float = 3e-4, most: int = 20_000_000
    ) -> None:
        farm = farm_of(scenario)
        # Slower jobs meet more arrivals.
        peak_rate = farm.arrivals.peak_rate * farm.slowdowns.max()
        by_class = (_warm_up(each, peak_rate, missing, most) for each in set(farm.services))
        lengths, lacking = zip(*by_class, strict=True)
        relaxation = min(2 * relaxation_arrivals(farm), _LONGEST_RELAXATION)
        self.arrivals: int = max(lengths) + relaxation + math.ceil(_COUPLINGS_IN_WARM_UP * coupling)
        #: The share of a steady farm's work that is left out because `most` cuts the warm-up short.
        self.lacking = float(max(lacking))
        self._coupling = coupling

    def unseen(self, arrivals: int) -> float:
        """The share of the revenue that may be wrong for what so many arrivals never met.

        That is the work of the oldest jobs, and, by the rule of three, three visits to another
        mode, each of one coupling time.
        """
        return self.lacking + 3 * self._coupling / arrivals

    def correlation(self, arrivals: int) -> float:
        """That of the means over two neighbouring stretches, if the mode is a Markov chain."""
        if not self._coupling:
            return 0.0
        span = arrivals / self._coupling
        return math.expm1(-span) ** 2 / (2 * (span + math.expm1(-span)))


def relaxation_arrivals(farm: Farm) -> int:
    """About how many arrivals the farm needs to forget its start, beyond a few durations.

    Where a further job adds little throughput, their number wanders as in a queue.
    """
    jobs = np.arange(1, farm.most_jobs + 1)
    is_flat = np.diff(farm.throughput) * farm.slowdown(jobs) < 0.5
    arrivals_per_departure = farm.arrivals.mean_rate * farm.mean_duration / farm.throughput.max()
    return math.ceil(int(is_flat.sum()) ** 2 * max(arrivals_per_departure, 1))


def _warm_up(
    service: Distribution, peak_rate: float, missing: float, most: int
) -> tuple[int, float]:
    """Its arrivals and, if `most` cuts it short, the share of the work that it then lacks."""
    service_rate = 1 / service.expectation
    per_duration = peak_rate / service_rate
    least = math.ceil(_WARM_UP * per_duration) + 200
    if least > _LONGEST_WARM_UP:
        raise InputError(
            f"this farm needs {least:.1e} arrivals to warm up, past the limit of "
            f"{_LONGEST_WARM_UP:.0e} for simulation"
        )
    ages = np.geomspace(_WARM_UP, 1e15, 1000)  # In mean durations.
    work = service.survival(ages[:-1] / service_rate) * np.diff(ages)
    work_older = np.append(np.cumsum(work[::-1])[::-1], 0.0)
    needed = math.ceil(ages[np.argmax(work_older <= missing)] * per_duration) + 200
    if needed <= (allowed := max(most, least)):
        return max(least, needed), 0.0
    if (lacking := float(np.interp(allowed / per_duration, ages, work_older))) > _MOST_MISSING:
        raise InputError(
            f"durations have so long a tail that {lacking:.0%} of the work is in jobs which "
            f"outlast a warm-up of {allowed:,} arrivals, so a simulation would show too much "
            "revenue; score prices by the busy count with evaluate, or shorten the tail"
        )
    return allowed, lacking


def tally(state: State) -> Ints:
    """For each farm, the jobs that are present, and then those of each class that is counted."""
    return np.column_stack([state.jobs, *([] if state.counts is None else [state.counts])])


def coupling_time(scenario: Scenario, play: Tallies, farms: int, arrivals: int) -> float:
    """The mean arrivals until a farm that began full holds no more than one that began empty.

    A farm may stay lightly loaded for ages, or jammed, or taken up by one class, and look steady in
    each mode. This refuses if so many `arrivals`, shared among `farms`, are too few to tell. It is
    0 if an ordinary warm-up is enough.
    """
    farm = farm_of(scenario)
    # With no second mode, the last of n jobs seldom stays for log n + 3 mean durations.
    to_drain = (math.log(farm.most_jobs) + 3) * farm.durations.max()
    ordinary = max(
        WarmUp(scenario).arrivals // _COUPLINGS_IN_WARM_UP, int(to_drain * scenario.arrival_rate)
    )
    longest = max(arrivals // max(_COUPLINGS_IN_ALL, _COUPLINGS_IN_EACH * farms), ordinary)
    slowest = 0.0
    # For each class that is counted, as many of its jobs as fit.
    most = farm.capacity // farm.sizes[: None if farm.counts_classes else 1]
    for full in np.diag(most).tolist():
        for horizon in (2 * longest // 4**power for power in reversed(range(6))):
            if math.isfinite(coupling := _censored_mean(play, full, max(horizon, 16))):
                break
        if coupling > longest:
            raise TwoStableModes(
                f"under these prices the farm has two stable modes: after {longest:,} arrivals it "
                "still matters whether it began empty or full. That is too much of the "
                f"{arrivals // farms:,} that each simulated farm gets; score a table of prices "
                "with evaluate, or simulate far more arrivals"
            )
        slowest = max(slowest, coupling)
    return slowest if slowest > ordinary or farm.can_collapse else 0.0


def _censored_mean(play: Tallies, full: list[int], horizon: int) -> float:
    """Of an exponential time, seen up to the horizon. Infinite unless most pairs couple."""
    ends = np.unique(np.geomspace(4, horizon, 40).round().astype(int))
    stretches, coupled = np.diff(ends, prepend=0).tolist(), np.zeros((len(ends), 0), dtype=bool)
    while (pairs := coupled.shape[1]) < _PAIRS:
        no_more = play(pairs, full, stretches) <= play(pairs, [0], stretches)
        # Each count must have crossed, though not all at one time.
        coupled = np.hstack([coupled, np.logical_or.accumulate(no_more).all(axis=2)])
    has_coupled = coupled[-1]
    if has_coupled.mean() < 0.75:
        return math.inf
    times = np.where(has_coupled, ends[coupled.argmax(axis=0)], horizon)
    return float(times.sum() / has_coupled.sum())
