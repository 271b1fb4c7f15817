"""How long each running job has run, oldest first, with 0 for each free server."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints, at_most
from farmenv._signals.base import Arrivals, Signal, Watched

#: In mean durations.
_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 2.5, 8])


class Ages(Signal):
    def __init__(self, watched: Watched) -> None:
        self.width = at_most("servers", watched.servers, 1000, "observing ages")
        self._service_rate = watched.service_rate
        self._starts, self._ends = np.zeros((2, watched.farms, self.width))
        self._time = np.zeros((watched.farms, 1))

    def restart(self, lane: int, process_state: Any, running: Floats) -> None:
        self._starts[lane] = self._ends[lane] = self._time[lane] = 0
        self._ends[lane, : len(running)] = running

    def advance(self, arrivals: Arrivals) -> None:
        joined = arrivals.accepted
        lanes = arrivals.lanes[joined]
        free = self._ends[lanes].argmin(axis=1)
        self._starts[lanes, free] = arrivals.time[joined]
        self._ends[lanes, free] = arrivals.end[joined]
        self._time[arrivals.lanes, 0] = arrivals.time + arrivals.gap

    def context(self) -> Floats:
        return np.sort((self._time - self._starts) * (self._ends > self._time))[:, ::-1]

    def features(self, busy: Ints, context: Floats) -> Floats:
        """The share of servers whose job's age is near each knot, then the three oldest ages."""
        oldest = np.minimum(context[:, :3] * self._service_rate / 2, 1)
        return np.hstack([self._jobs_near_knots(busy, context) / self.width, oldest])

    def _jobs_near_knots(self, busy: Ints, context: Floats) -> Floats:
        """Each job is split between the two knots around its age."""
        knots = len(_KNOTS)
        lanes, slots = np.nonzero(np.arange(self.width) < busy[:, None])
        place = np.interp(context[lanes, slots] * self._service_rate, _KNOTS, np.arange(knots))
        knot_below = np.minimum(place.astype(np.int64), knots - 2)
        share_above = place - knot_below
        cells, size = lanes * knots + knot_below, len(busy) * knots
        below = np.bincount(cells, 1 - share_above, size)
        above = np.bincount(cells + 1, share_above, size)
        return np.asarray(below + above, dtype=np.float64).reshape(-1, knots)

    def level(self, busy: Ints, context: Floats) -> Ints:
        mean_age = context.sum(axis=1) / np.maximum(busy, 1) * self._service_rate
        return np.asarray(np.searchsorted([0.4, 0.6, 1.5], mean_age))
