"""Which of the jobs with no end are still running, and which have only lost it."""

import numpy as np

from farmenv._plumbing.checks import Flags, Floats

#: So many jobs with no end, and such a share of all, are no accident.
_MANY, _LARGE_SHARE = 10, 0.05
#: Before any is seen, 3 ends in 40 more jobs are expected to be lost.
_LOST_BEFOREHAND, _JOBS_BEFOREHAND = 3, 40


def may_be_running(ages: Floats, ended: Floats) -> Flags:
    """For jobs with no end that began `ages` before the log's end, given the `ended` durations.

    A job of age a has no end if it runs that long, with chance S(a), or if its end was lost, with
    chance ε. It counts as running if S(a) ≥ ε. Going from the oldest to the youngest, ε is the
    share of ends found lost so far. S comes from the jobs that ended, or is exponential where that
    is more. So one blank cell weighs no more than one of the log's own long jobs.
    """
    if not len(ages) or not ended.any():
        return np.ones(len(ages), dtype=bool)
    jobs, ended = len(ages) + len(ended), np.sort(ended)
    # Where many jobs outlast the log, those that ended say too little of S. They do show that
    # jobs of the log's own length exist, which lost ends among short jobs would not.
    are_many = len(ages) >= max(_MANY, _LARGE_SHARE * jobs)
    if are_many and ages.max() <= 3 * ended[-min(3, len(ended))]:
        return np.ones(len(ages), dtype=bool)
    oldest_first = np.sort(ages)[::-1]
    seen = 1 - np.searchsorted(ended, oldest_first) / len(ended)
    survival = np.maximum(seen, np.exp(-np.maximum(oldest_first, 0) / ended.mean()))
    lost = (np.arange(len(ages)) + _LOST_BEFOREHAND) / (jobs + _JOBS_BEFOREHAND)
    plausible = oldest_first[survival >= lost]
    return np.asarray(ages <= plausible.max(initial=0))
