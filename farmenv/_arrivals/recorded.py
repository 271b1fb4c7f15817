"""Arrivals at the times that a log recorded."""

from dataclasses import dataclass

import numpy as np

from farmenv._arrivals.base import ArrivalProcess, Interarrivals
from farmenv._plumbing.checks import Floats


@dataclass(frozen=True, eq=False)
class Recorded(ArrivalProcess):
    """The state is the row of the log. Past the end, the last row repeats at the mean rate."""

    #: Rising from 0.
    times: Floats
    #: An episode is this many rows in a row, from a random place if that is not all of them.
    episode: int

    @property
    def mean_rate(self) -> float:
        return float((len(self.times) - 1) / self.times[-1])

    def start(self, rng: np.random.Generator) -> int:
        return int(rng.integers(len(self.times) - self.episode + 1))

    def draw(self, rng: np.random.Generator, state: int, count: int) -> Interarrivals:
        last = len(self.times) - 1
        rows = np.minimum(np.arange(state, state + count + 1), last)
        lengths = np.diff(self.times[rows])
        lengths[rows[:-1] == last] = self.times[-1] / last
        return Interarrivals(lengths, rows)
