"""Estimates of when jobs come and go, from the times and the counts that an agent sees."""

import numpy as np
import scipy
from scipy.special import xlogy

from farmenv._arrivals.cycle import Cycle
from farmenv._distributions import Discrete
from farmenv._plumbing.checks import Floats, Ints

_BINS_PER_OCTAVE, _BINS = 6, 8192
#: The minutes of a week. Most numbers of slots that people choose divide it.
_MOMENTS, _MOST_SLOTS = 10_080, 336


def interarrival_bins(interarrivals: Floats) -> Ints:
    """Interarrival times of about the same length share a bin."""
    octaves = np.log2(np.clip(interarrivals, 1e-200, 1e200))
    return np.asarray(octaves * _BINS_PER_OCTAVE + _BINS // 2).astype(np.int64)


class InterarrivalEstimator:
    def __init__(self) -> None:
        self._count, self._time = np.zeros((2, _BINS))

    def add(self, interarrivals: Floats) -> None:
        bins = interarrival_bins(interarrivals)
        self._count += np.bincount(bins, None, _BINS)
        self._time += np.bincount(bins, interarrivals, _BINS)

    @property
    def time(self) -> float:
        return float(self._time.sum())

    @property
    def rate(self) -> float:
        return float(self._count.sum()) / self.time

    def distribution(self) -> Discrete:
        used = self._count > 0
        return Discrete(tuple(self._time[used] / self._count[used]), tuple(self._count[used]))


class Departures:
    """Of one class of jobs, or of all."""

    def __init__(self) -> None:
        self._running, self._exposure = np.zeros((2, _BINS))
        self._ended = 0

    def add(self, interarrivals: Floats, running: Ints, left: Ints) -> None:
        bins = interarrival_bins(interarrivals)
        self._running += np.bincount(bins, running, _BINS)
        self._exposure += np.bincount(bins, running * interarrivals, _BINS)
        self._ended += int((running - left).sum())

    def service_rate(self) -> float | None:
        """The μ at which exponential jobs would have ended as often as these did."""
        if not (used := self._exposure > 0).any():
            return None
        running, lengths = self._running[used], self._exposure[used] / self._running[used]
        # Half a job keeps μ finite when all end before the next arrival, and positive when none
        # does.
        ended = abs(self._ended - 0.5)
        least = ended / self._exposure.sum()
        factor = scipy.optimize.brentq(
            lambda x: running @ -np.expm1(-least * np.exp(x) * lengths) - ended, -1, 200
        )
        return float(least * np.exp(factor))


class Sizes:
    """The busy count is the sum of the running jobs' sizes."""

    def __init__(self, servers: int, most_running: Ints) -> None:
        self._range = servers // (most_running + 1) + 1, servers // most_running
        # A class that has never run keeps the largest size that it could have.
        self._gram, self._moments = 1e-3 * np.eye(len(most_running)), 1e-3 * self._range[1]

    def add(self, running: Ints, busy: Ints) -> None:
        self._gram += running.T @ (1.0 * running)
        self._moments += running.T @ (1.0 * busy)

    def estimate(self) -> list[int]:
        sizes = np.rint(np.linalg.solve(self._gram, self._moments))
        return list(map(int, np.clip(sizes, *self._range)))


class Clocks:
    """The moments of the period at which jobs have come."""

    def __init__(self, period: float) -> None:
        self._period, self._counts = period, np.zeros(_MOMENTS)

    def add(self, clocks: Floats) -> None:
        moments = np.minimum(clocks * (_MOMENTS / self._period), _MOMENTS - 1)
        self._counts += np.bincount(moments.astype(np.int64), None, _MOMENTS)

    def cycle(self, mean_rate: float) -> Cycle:
        """With the number of slots that Akaike's criterion prefers."""

        def merit(counts: Floats) -> float:
            return float(xlogy(counts, counts * len(counts)).sum() - len(counts))

        divisors = (slots for slots in range(1, _MOST_SLOTS + 1) if _MOMENTS % slots == 0)
        counts = max((self._counts.reshape(n, -1).sum(axis=1) for n in divisors), key=merit) + 0.5
        return Cycle(self._period, tuple(mean_rate * counts / counts.mean()))
