"""How long each running job has run, oldest first, with 0 for each free server."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints, at_most
from farmenv._plumbing.compile import compiled
from farmenv._plumbing.ties import end_time
from farmenv._signals.base import DURATION, GAP, TIME, UNBOUNDED, Memory, Rows, Situation, Watched

#: In mean durations.
_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 2.5, 8])
_SLOPES = 1 / np.diff(_KNOTS)
_OLDEST_SHOWN = 3
#: A farm's record of its jobs has these rows. The jobs are in the order in which they joined.
_START, _END = range(2)
#: After the ages, the memory holds how many jobs are running, and how many are present.
_RUNNING, _PRESENT = -2, -1


def _start_after_waiting(jobs: Floats, lane: int, present: int, servers: int) -> float:
    """When all but `servers` − 1 of the jobs present have ended. The last of them starts before."""
    start, last_start = np.inf, jobs[lane, _START, present - 1]
    running = 0
    for job in range(present):
        if jobs[lane, _END, job] > last_start:
            start, running = min(start, jobs[lane, _END, job]), running + 1
    return start if running >= servers else last_start


@compiled
def _update(kept: Floats, jobs: Floats, latest: Floats) -> None:
    servers = kept.shape[1] - 2
    for lane in range(len(kept)):
        time, gap, duration = latest[TIME, lane], latest[GAP, lane], latest[DURATION, lane]
        if gap < 0:
            continue
        present, now = int(kept[lane, _PRESENT]), time + gap
        start = time
        if (duration >= 0) & (present >= servers):
            start = _start_after_waiting(jobs, lane, present, servers)
        jobs[lane, _START, present], jobs[lane, _END, present] = start, end_time(start, duration)
        staying = 0
        for job in range(present + (duration >= 0)):
            start, end = jobs[lane, _START, job], jobs[lane, _END, job]
            jobs[lane, _START, staying], jobs[lane, _END, staying] = start, end
            staying += end > now
        for job in range(servers):
            kept[lane, job] = now - jobs[lane, _START, job] if job < staying else 0.0
        kept[lane, _RUNNING], kept[lane, _PRESENT] = min(staying, servers), staying


@compiled
def _write(kept: Floats, service_rate: float, rows: Rows, first: int) -> None:
    """The share of servers whose job's age is near each knot, then the oldest ages."""
    servers, knots = kept.shape[1] - 2, len(_KNOTS)
    near = np.zeros(knots)
    for lane in range(len(rows)):
        for job in range(int(kept[lane, _RUNNING])):
            age = min(kept[lane, job] * service_rate, _KNOTS[-1])
            below = 0
            for knot in range(1, knots - 1):
                below += age >= _KNOTS[knot]
            past_it = min((age - _KNOTS[below]) * _SLOPES[below], 1.0)
            near[below] += 1 - past_it
            near[below + 1] += past_it
        row = rows[lane, first:]
        for knot in range(knots):
            row[knot], near[knot] = near[knot] * (1 / servers), 0.0
        for job in range(min(_OLDEST_SHOWN, servers)):
            row[knots + job] = min(kept[lane, job] * service_rate / 2, 1.0)


class Ages(Memory):
    def __init__(self, watched: Watched) -> None:
        self._servers = servers = at_most("servers", watched.servers, 1000, "observing ages")
        self.highest = [UNBOUNDED] * servers
        self.feature_count = len(_KNOTS) + min(_OLDEST_SHOWN, servers)
        self._service_rate = watched.service_rate
        self.kept = np.zeros((watched.farms, servers + 2))
        # With one spare column, a job can be written before it is known to count.
        self._jobs = np.zeros((watched.farms, 2, servers + watched.queue + 1))

    def restart(self, lane: int, running: Floats) -> None:
        self.kept[lane] = 0
        own = slice(lane, lane + 1)
        for duration in running:
            _update(self.kept[own], self._jobs[own], np.array([[0.0], [0.0], [duration]]))

    def advance(self, latest: Floats) -> None:
        _update(self.kept, self._jobs, latest)

    def plain(self, seen: Situation) -> Any:
        return seen.memory[:, : self._servers]

    def features(self, seen: Situation, rows: Rows, first: int) -> None:
        _write(seen.memory, self._service_rate, rows, first)

    def level(self, seen: Situation) -> Ints:
        total = self.plain(seen).sum(axis=1)
        mean_age = total / np.maximum(seen.memory[:, _RUNNING], 1) * self._service_rate
        return np.asarray(np.searchsorted([0.4, 0.6, 1.5], mean_age))
