"""How long a simulated farm must run before it has forgotten its start."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from farmenv._distributions import Distribution
from farmenv._model.scenario import Scenario, arrival_process, discipline_of, job_classes
from farmenv._plumbing.checks import Ints
from farmenv._plumbing.errors import InputError

#: Mean durations that a replication runs before it counts, to forget its empty start.
_WARM_UP = 20
_LONGEST_WARM_UP = 10**9
_LONGEST_RELAXATION = 10**6
#: Coupling times in a warm-up, and the fewest that each farm's run and all together must span.
_COUPLINGS_IN_WARM_UP, _COUPLINGS_IN_EACH, _COUPLINGS_IN_ALL = 7, 5, 100
_PAIRS = 8

#: From a seed, the jobs of each class at the start, and some numbers of arrivals, to the jobs
#: present after each of those stretches. It has a column for each farm that it plays.
JobCounts = Callable[[int, list[int], list[int]], Ints]


def warm_up_arrivals(scenario: Scenario, missing: float = 3e-4, most: int = 20_000_000) -> int:
    """Arrivals after which a farm has forgotten that it started empty.

    A steady farm holds jobs that began long ago. The warm-up lasts until all but `missing` of their
    work could have begun, or for `most` arrivals.
    """
    discipline = discipline_of(scenario)
    # Slower jobs meet more arrivals.
    peak_rate = arrival_process(scenario).peak_rate * discipline.largest_slowdown
    dists = {each.service for each in job_classes(scenario)}
    longest = max(_warm_up_for(dist, peak_rate, missing, most) for dist in dists)
    relaxation = discipline.relaxation_arrivals(scenario.arrival_rate)
    return longest + min(2 * relaxation, _LONGEST_RELAXATION)


def _warm_up_for(service: Distribution, peak_rate: float, missing: float, most: int) -> int:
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
    if needed > max(most, least):
        warnings.warn(
            f"durations have so long a tail that the farm needs {needed:.1e} arrivals to warm up; "
            "with fewer, the estimate of revenue is too high",
            stacklevel=5,
        )
    return max(least, min(needed, most))


class StableModes:
    """A farm may stay lightly loaded for ages, or jammed for ages, and look steady in either mode.

    So empty and full farms are played side by side. Their mean *coupling time* is the arrivals
    until the full one has no more jobs than the other.
    """

    def __init__(self, coupling: float = 0.0) -> None:
        self._coupling = coupling

    @classmethod
    def of(cls, scenario: Scenario, play: JobCounts, farms: int, arrivals: int) -> "StableModes":
        """Refuse if this many `arrivals`, shared among `farms`, are too few."""
        ordinary = warm_up_arrivals(scenario) // _COUPLINGS_IN_WARM_UP
        longest = max(arrivals // max(_COUPLINGS_IN_ALL, _COUPLINGS_IN_EACH * farms), ordinary)
        for horizon in (2 * longest // 4**power for power in reversed(range(6))):
            coupling = _coupling_time(play, _fullest(scenario), max(horizon, 16))
            if math.isfinite(coupling):
                break
        if coupling > longest:
            raise InputError(
                f"under these prices the farm has two stable modes: after {longest:,} arrivals it "
                "still matters whether it began empty or full, and each simulated farm gets only "
                f"{arrivals // farms:,}; score the prices with evaluate, or give farmenv.simulate "
                "far more arrivals"
            )
        is_ordinary = coupling <= ordinary and not discipline_of(scenario).can_collapse
        return cls() if is_ordinary else cls(coupling)

    @property
    def warm_up(self) -> int:
        """The arrivals to add."""
        return math.ceil(_COUPLINGS_IN_WARM_UP * self._coupling)

    def unseen(self, arrivals: int) -> float:
        """The share of time that may belong to a mode which so many arrivals never met.

        By the rule of three, they may have missed three visits, each of one coupling time.
        """
        return 3 * self._coupling / arrivals

    def correlation(self, arrivals: int) -> float:
        """That of the means over two neighbouring stretches, if the mode is a Markov chain."""
        if not self._coupling:
            return 0.0
        span = arrivals / self._coupling
        return math.expm1(-span) ** 2 / (2 * (span + math.expm1(-span)))


def _fullest(scenario: Scenario) -> list[int]:
    """As many jobs as can run, of the smallest class. Among those, of the longest."""
    discipline, classes = discipline_of(scenario), job_classes(scenario)
    if not discipline.sizes:
        return [discipline.capacity]
    chosen = min(classes, key=lambda each: (each.size, -each.service.expectation))
    return [discipline.most_jobs * (each is chosen) for each in classes]


def _coupling_time(play: JobCounts, full: list[int], horizon: int) -> float:
    """As the mean of an exponential, censored at the horizon. Infinite unless most pairs couple."""
    ends = np.unique(np.geomspace(4, horizon, 40).round().astype(int))
    stretches, coupled = np.diff(ends, prepend=0).tolist(), np.zeros((len(ends), 0), dtype=bool)
    while (pairs := coupled.shape[1]) < _PAIRS:
        more = play(pairs, full, stretches) <= play(pairs, [0], stretches)
        coupled = np.hstack([coupled, more])
    has_coupled = coupled.any(axis=0)
    if has_coupled.mean() < 0.75:
        return math.inf
    times = np.where(has_coupled, ends[coupled.argmax(axis=0)], horizon)
    return float(times.sum() / has_coupled.sum())
