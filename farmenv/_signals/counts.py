"""The running jobs of each class."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled_in_place
from farmenv._signals.base import Rows, Signal, Situation, Watched


@compiled_in_place
def _write(counts: Ints, shares: Floats, row: Rows, first: int) -> None:
    for number in range(len(shares)):
        row[np.uint64(first + number)] = counts[number] * shares[number]


@compiled_in_place
def _write_all(counts: Ints, shares: Floats, rows: Rows, first: int) -> None:
    for lane in range(len(rows)):
        _write(counts[lane], shares, rows[lane], first)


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
        _write_all(seen.counts, self._shares, rows, first)

    def features_of_one(self, seen: Situation, row: Rows, first: int) -> None:
        _write(seen.counts, self._shares, row, first)

    def level(self, seen: Situation) -> Ints:
        return np.zeros(np.shape(seen.busy), dtype=np.int64)

    def from_plain(self, columns: Floats, seen: Situation) -> Situation:
        return seen._replace(counts=np.rint(columns).astype(np.int64))

    def from_features(self, columns: Floats, seen: Situation) -> Situation:
        return self.from_plain(columns / self._shares, seen)
