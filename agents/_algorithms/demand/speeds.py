"""Finding how much jobs slow each other, from how many end while so many run."""

from typing import NamedTuple

import numpy as np
import scipy

from farmenv._model.slowdown import Slowdown
from farmenv._plumbing.checks import Floats, Ints
from farmenv.agents._algorithms.demand.timing import interarrival_bins

_MOST_JOBS = 2000
#: Interarrival times go into this many bins around their first mean, each of so many finer ones.
_BINS, _MERGED = 24, 3
#: A number of jobs is used once this many have ended there.
_FEWEST_ENDS = 10
#: The chi-square that a slowdown must add: so much, and so much more for each job that ended.
_EVIDENCE, _EVIDENCE_PER_END = 40.0, 2e-4
#: A throughput differs from a queue's if by this share, plus so many standard errors.
_UNLIKE_A_QUEUE, _ERRORS = 0.08, 5.0
#: The penalty on the curvature of log f, which is expected to be about 0.02 for each job.
_STIFFNESS = 2500.0
_SWEEPS = 30


class Speeds(NamedTuple):
    """At some numbers of `jobs`: their speed over a typical one, and the ends that show it."""

    jobs: Floats
    speeds: Floats
    ends: Floats
    #: Of each class, at the typical speed.
    service_rates: Floats

    @property
    def differ(self) -> bool:
        logs = np.log(self.speeds)
        chi_square = self.ends @ (logs - np.average(logs, weights=self.ends)) ** 2
        return bool(chi_square > 2 * len(logs) + _EVIDENCE + _EVIDENCE_PER_END * self.ends.sum())

    def fit_a_queue(self, servers: int) -> bool:
        errors = np.log(self.speeds * np.maximum(self.jobs / servers, 1))
        errors -= np.average(errors, weights=self.ends)
        return bool((np.abs(errors) <= _UNLIKE_A_QUEUE + _ERRORS / np.sqrt(self.ends)).all())

    def smoothed(self, may_collapse: bool) -> tuple[Slowdown, list[float]]:
        """With each class's service rate at full speed. Beyond what was seen, f is flat."""
        logs = -np.log(self.speeds)
        if len(logs) >= 5:
            logs = scipy.interpolate.make_smoothing_spline(self.jobs, logs, self.ends, _STIFFNESS)(
                self.jobs
            )
        jobs = np.arange(1.0, round(self.jobs[-1]) + 2)
        logs = np.interp(jobs, self.jobs, logs)
        if not may_collapse:
            logs = np.log(jobs) - np.maximum.accumulate(np.log(jobs) - logs)
        factors = np.exp(logs - logs.min())
        rates = self.service_rates * np.exp(-logs.min())
        return Slowdown(tuple(jobs.tolist()), tuple(factors.tolist())), rates.tolist()


class SpeedEstimator:
    """At the speed s(n), a job of class c ends within a time t with chance 1 − exp(−μ_c·s(n)·t)."""

    def __init__(self, classes: int, most_jobs: int) -> None:
        self._first_bin, self._levels = 0, (most_jobs + 1) * (most_jobs <= _MOST_JOBS)
        #: By class, jobs present and bin of time: the jobs at risk, and their total time.
        self._at_risk, self._time = np.zeros((2, classes, self._levels, _BINS))
        self._ends = np.zeros((classes, self._levels))
        #: By jobs present: the time of the intervals, and that times the jobs that ended in them.
        self._length, self._drop = np.zeros((2, self._levels))

    def add(self, interarrivals: Floats, running: Ints, left: Ints) -> None:
        """The last two have a column for each class."""
        if not (self._levels and interarrivals.any()):
            return
        if not self._first_bin:
            self._first_bin = (
                int(interarrival_bins(interarrivals.mean())) // _MERGED - _BINS * 2 // 3
            )
        bins = interarrival_bins(interarrivals) // _MERGED - self._first_bin
        jobs, ended = running.sum(axis=1), running - left
        cells, shape = jobs * _BINS + np.clip(bins, 0, _BINS - 1), self._time.shape[1:]
        for number, (theirs, ends) in enumerate(zip(running.T, ended.T, strict=True)):
            for total, weights in (self._at_risk, theirs), (self._time, theirs * interarrivals):
                total[number] += np.bincount(cells, weights, total[number].size).reshape(shape)
            self._ends[number] += np.bincount(jobs, ends, self._levels)
        self._length += np.bincount(jobs, interarrivals, self._levels)
        self._drop += np.bincount(jobs, interarrivals * ended.sum(axis=1), self._levels)

    def estimate(self) -> Speeds | None:
        """The rates at which as many would end as did, in each class and among each number."""
        levels = np.flatnonzero(self._ends.sum(axis=0) >= _FEWEST_ENDS)
        if len(levels) < 2:
            return None
        at_risk, time, ends = (each[:, levels] for each in (self._at_risk, self._time, self._ends))
        lengths = time / np.maximum(at_risk, 1)
        # Half an end keeps a class that has hardly run at the rate of the others.
        by_class, by_level = ends.sum(axis=1) + 0.5, ends.sum(axis=0)
        rates, speeds = np.full(len(ends), ends.sum() / time.sum()), np.ones(len(levels))

        def expected() -> Floats:
            hazards = np.outer(rates, speeds)[..., None] * lengths
            return np.asarray((at_risk * -np.expm1(-hazards)).sum(axis=2))

        for _ in range(_SWEEPS):
            rates *= by_class / (expected().sum(axis=1) + 0.5)
            speeds *= by_level / expected().sum(axis=0)
        # Jobs end in the course of an interval, so a speed is that of somewhat fewer of them.
        jobs = levels - self._drop[levels] / self._length[levels] / 2
        is_in_order = jobs > np.maximum.accumulate(np.append(-np.inf, jobs[:-1])) + 0.1
        return Speeds(jobs[is_in_order], speeds[is_in_order], by_level[is_in_order], rates)
