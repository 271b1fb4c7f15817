"""The clock's place in the period of a cycle."""

from dataclasses import replace
from typing import Any

import numpy as np

from farmenv._compile import compiled_for_observations, inlined
from farmenv._disciplines import State
from farmenv._observations.base import FarmDimensions, ObservationComponent, Rows
from farmenv._plumbing.checks import Floats, Ints

#: There is a knot at the start of each slot, within these limits.
_FEWEST_KNOTS, _MOST_KNOTS = 8, 168


@inlined
def _write(share: float, knots: int, row: Rows, first: int) -> None:
    """The share of the period that has passed, and then that moment split between two knots."""
    below = min(int(share * knots), knots - 1)
    past_it = share * knots - below
    row[first] = share
    row[first + 1 + below] = 1 - past_it
    row[first + 1 + (below + 1 if below + 1 < knots else 0)] = past_it


@compiled_for_observations
def _write_all(clocks: Floats, period: float, knots: int, rows: Rows, first: int) -> None:
    for i in range(len(rows)):
        _write(clocks[i] / period, knots, rows[i], first)


_write_one = compiled_for_observations(_write)


class Clock(ObservationComponent):
    shows_process_state = True

    def __init__(self, dimensions: FarmDimensions) -> None:
        self._process, self._period = dimensions.process, dimensions.process.repeats_after
        self.levels = dimensions.process.levels
        self._knots = min(self.levels * -(-_FEWEST_KNOTS // self.levels), _MOST_KNOTS)
        self.highest, self.feature_count = [self._period], 1 + self._knots

    def plain(self, state: State) -> Any:
        return state.process_state

    def features(self, state: State, rows: Rows, first: int) -> None:
        _write_all(state.process_state, self._period, self._knots, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_one(state.process_state / self._period, self._knots, row, first)

    def level(self, state: State) -> Ints:
        return self._process.level(np.asarray(state.process_state), self.levels)

    def from_plain(self, columns: Floats, state: State) -> State:
        return replace(state, process_state=columns[..., 0])

    def from_features(self, columns: Floats, state: State) -> State:
        return replace(state, process_state=columns[..., 0] * self._period)

    def from_level(self, level: Ints, state: State) -> State:
        return replace(state, process_state=self._process.state_at(level, self.levels))
