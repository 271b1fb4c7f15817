"""The running jobs of each class."""

from dataclasses import replace
from typing import Any

import numpy as np

from farmenv._compile import compiled_for_observations, inlined
from farmenv._disciplines import State
from farmenv._observations.base import FarmDimensions, ObservationComponent, Rows
from farmenv._plumbing.checks import Floats, Ints


@inlined
def _write(counts: Ints, shares: Floats, row: Rows, first: int) -> None:
    for number in range(len(shares)):
        row[np.uint64(first + number)] = counts[number] * shares[number]


@compiled_for_observations
def _write_all(counts: Ints, shares: Floats, rows: Rows, first: int) -> None:
    for i in range(len(rows)):
        _write(counts[i], shares, rows[i], first)


_write_one = compiled_for_observations(_write)


class Counts(ObservationComponent):
    """Its features are the shares of the servers that the classes hold.

    It has no levels, because the Grid environment numbers the counts themselves.
    """

    levels = 1

    def __init__(self, dimensions: FarmDimensions) -> None:
        self.highest = [dimensions.servers // size for size in dimensions.sizes]
        self.feature_count = len(dimensions.sizes)
        self._shares = np.array(dimensions.sizes) / dimensions.servers

    def plain(self, state: State) -> Any:
        return state.counts

    def features(self, state: State, rows: Rows, first: int) -> None:
        _write_all(state.counts, self._shares, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_one(state.counts, self._shares, row, first)

    def level(self, state: State) -> Ints:
        return np.zeros(np.shape(state.busy), dtype=np.int64)

    def from_plain(self, columns: Floats, state: State) -> State:
        return replace(state, counts=np.rint(columns).astype(np.int64))

    def from_features(self, columns: Floats, state: State) -> State:
        return self.from_plain(columns / self._shares, state)
