"""The running jobs of each class."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled
from farmenv._signals.base import Rows, Signal, Situation, Watched


@compiled
def _scaled(counts: Ints, shares: Floats, rows: Rows, first: int) -> None:
    for lane in range(len(rows)):
        row = rows[lane, first:]
        for number in range(len(shares)):
            row[number] = counts[lane, number] * shares[number]


class Counts(Signal):
    """Its features are the shares of the servers that the classes hold.

    It has no levels, because the Grid environment numbers the counts themselves.
    """

    levels = 1

    def __init__(self, watched: Watched) -> None:
        self.highest = [watched.servers // size for size in watched.sizes]
        self.feature_count = len(watched.sizes)
        self._shares = np.array(watched.sizes) / watched.servers

    def plain(self, seen: Situation) -> Any:
        return seen.counts

    def features(self, seen: Situation, rows: Rows, first: int) -> None:
        _scaled(seen.counts, self._shares, rows, first)

    def features_of_one(self, seen: Situation, rows: Rows, first: int) -> None:
        rows[0, first : first + self.feature_count] = seen.counts * self._shares

    def level(self, seen: Situation) -> Ints:
        return np.zeros(np.shape(seen.busy), dtype=np.int64)

    def from_plain(self, columns: Floats, seen: Situation) -> Situation:
        return seen._replace(counts=np.rint(columns).astype(np.int64))

    def from_features(self, columns: Floats, seen: Situation) -> Situation:
        return self.from_plain(columns / self._shares, seen)
