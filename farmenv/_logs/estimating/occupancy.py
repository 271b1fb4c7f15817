"""How many of a log's jobs were running at each time, and whether that stops at a capacity."""

import math

import numpy as np

from farmenv._logs.log import JobLog
from farmenv._plumbing.checks import Floats, Ints

#: Occupancy stops at a level only if it got there this often, and so many jobs were then expected.
_FEWEST_TIMES = 10
#: Times that were rounded let a few through: at most this share of those expected.
_SHARE_THROUGH = 0.1
#: Below this cv, arrivals are so regular that they may just happen to miss a full farm.
_LEAST_CV = 0.5


class Occupancy:
    """It counts the jobs that were served for a known time."""

    def __init__(self, log: JobLog) -> None:
        durations = np.zeros(len(log)) if log.durations is None else log.durations
        self.is_served = (durations > 0) & (log.quotes.accepted != 0 if log.quotes else True)
        self._starts = log.arrivals[self.is_served]
        ends = self._starts + durations[self.is_served] * (1 - 1e-9)
        self._ends = np.sort(np.where(log.running[self.is_served], np.inf, ends))
        #: The jobs that each of them found running.
        self._found = np.arange(len(self._starts)) - np.searchsorted(self._ends, self._starts)
        self.peak = int(self._found.max(initial=-1)) + 1

    def at(self, times: Floats) -> Ints:
        """Just before each of these times."""
        return np.searchsorted(self._starts, times) - np.searchsorted(self._ends, times)

    def time_with_room(self, capacity: float, times: Floats) -> Floats:
        """From the log's start until each of these times, which are in order."""
        if capacity > self.peak:
            return times
        ends = self._ends[self._ends < times[-1]]
        changes = np.unique(np.concatenate([[0.0], self._starts, ends, times[-1:]]))
        lengths = np.diff(changes) * (self.at(changes[1:]) < capacity)
        return np.asarray(np.interp(times, changes, np.append(0, np.cumsum(lengths))))

    def stops_at(self, level: int, arrivals: Floats | None = None) -> bool:
        """Whether next to no job was served, or of these `arrivals` came, with so many busy."""
        if np.count_nonzero(self._found == level - 1) < _FEWEST_TIMES:
            return False
        found = self._found if arrivals is None else self.at(arrivals)
        between = np.diff(self.time_with_room(level, self._starts))
        expected = len(found) * (1 - between.sum() / (np.ptp(self._starts) or math.inf))
        is_random = between.std() > _LEAST_CV * between.mean()
        is_short = np.count_nonzero(found >= level) <= _SHARE_THROUGH * expected
        return bool(expected >= _FEWEST_TIMES and is_short and is_random)

    def ceiling(self, servers: float) -> int | None:
        """The level at which it stops, which need not be the number of servers that was given."""
        if self.peak == 1 < servers:  # One user's jobs come one after another.
            return None
        levels = dict.fromkeys([int(min(servers, self.peak)), self.peak])
        return next((level for level in levels if self.stops_at(level)), None)
