"""The parts of an observation that show the state itself: counts, class, regime and clock."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from farmenv._compile import compiled_for_observations, inlined
from farmenv._farm.farm import Farm, State
from farmenv._plumbing.checks import Floats, Ints

#: Rows of features, one for each farm.
Rows = NDArray[np.float32]


class ObservationComponent(ABC):
    """One part of an observation, in three forms: in plain units, as features, and as a level."""

    #: The upper limit of each plain column.
    highest: list[float]
    feature_count: int
    #: The number of values of `level`.
    levels = 1

    @abstractmethod
    def __init__(self, farm: Farm) -> None: ...

    @abstractmethod
    def plain(self, state: State) -> Any:
        """One column or several, for one arrival or many."""

    @abstractmethod
    def features(self, state: State, rows: Rows, first: int) -> None:
        """Write numbers from 0 to 1 over the zeros in `rows`, from the column `first` on."""

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        """The same for one arrival and its one row. Plain Python may be faster there."""
        self.features(state, row[None], first)

    def level(self, state: State) -> Any:
        return 0

    def from_plain(self, columns: Floats, state: State) -> State:
        """`state` with what these columns show. The other two undo the other two forms."""
        return state

    def from_features(self, columns: Floats, state: State) -> State:
        return state

    def from_level(self, level: Ints, state: State) -> State:
        return state


@inlined
def _write_counts(counts: Ints, shares: Floats, row: Rows, first: int) -> None:
    for number in range(len(shares)):
        row[np.uint64(first + number)] = counts[number] * shares[number]


@compiled_for_observations
def _write_counts_all(counts: Ints, shares: Floats, rows: Rows, first: int) -> None:
    for i in range(len(rows)):
        _write_counts(counts[i], shares, rows[i], first)


_write_counts_one = compiled_for_observations(_write_counts)


class Counts(ObservationComponent):
    """Its features are the shares of the servers that the classes hold.

    It has no levels, because the Grid environment numbers the counts themselves.
    """

    def __init__(self, farm: Farm) -> None:
        self.highest = list(farm.capacity // farm.sizes)
        self.feature_count = len(farm.sizes)
        self._shares = farm.sizes / farm.servers

    def plain(self, state: State) -> Any:
        return state.counts

    def features(self, state: State, rows: Rows, first: int) -> None:
        _write_counts_all(state.counts, self._shares, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_counts_one(state.counts, self._shares, row, first)

    def from_plain(self, columns: Floats, state: State) -> State:
        return replace(state, counts=np.rint(columns).astype(np.int64))

    def from_features(self, columns: Floats, state: State) -> State:
        return self.from_plain(columns / self._shares, state)


_ONE = np.float32(1)


@compiled_for_observations
def _one_hot(numbers: Floats, rows: Rows, first: int) -> None:
    for i in range(len(rows)):
        rows[i, first + int(numbers[i])] = 1


class _Numbered(ObservationComponent):
    #: Of a `State`.
    field: ClassVar[str]

    def _count(self, count: int) -> None:
        self.highest, self.feature_count, self.levels = [count - 1], count, count

    def plain(self, state: State) -> Any:
        return getattr(state, self.field)

    def features(self, state: State, rows: Rows, first: int) -> None:
        _one_hot(getattr(state, self.field), rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        row[first + getattr(state, self.field)] = _ONE

    def level(self, state: State) -> Ints:
        return np.asarray(getattr(state, self.field), dtype=np.int64)

    def from_plain(self, columns: Floats, state: State) -> State:
        return self.from_level(columns[..., 0].astype(np.int64), state)

    def from_features(self, columns: Floats, state: State) -> State:
        return self.from_level(columns.argmax(axis=-1), state)

    def from_level(self, level: Ints, state: State) -> State:
        return replace(state, **{self.field: level})


class ClassOfJob(_Numbered):
    field = "job_class"

    def __init__(self, farm: Farm) -> None:
        self._count(len(farm.sizes))


class Regime(_Numbered):
    field = "process_state"

    def __init__(self, farm: Farm) -> None:
        self._count(farm.arrivals.levels)


#: There is a knot at the start of each slot, within these limits.
_FEWEST_KNOTS, _MOST_KNOTS = 8, 168


@inlined
def _write_clock(share: float, knots: int, row: Rows, first: int) -> None:
    """The share of the period that has passed, and then that moment split between two knots."""
    below = min(int(share * knots), knots - 1)
    past_it = share * knots - below
    row[first] = share
    row[first + 1 + below] = 1 - past_it
    row[first + 1 + (below + 1 if below + 1 < knots else 0)] = past_it


@compiled_for_observations
def _write_clock_all(clocks: Floats, period: float, knots: int, rows: Rows, first: int) -> None:
    for i in range(len(rows)):
        _write_clock(clocks[i] / period, knots, rows[i], first)


_write_clock_one = compiled_for_observations(_write_clock)


class Clock(ObservationComponent):
    def __init__(self, farm: Farm) -> None:
        self._process, self._period = farm.arrivals, farm.arrivals.period
        self.levels = farm.arrivals.levels
        self._knots = min(self.levels * -(-_FEWEST_KNOTS // self.levels), _MOST_KNOTS)
        self.highest, self.feature_count = [self._period], 1 + self._knots

    def plain(self, state: State) -> Any:
        return state.process_state

    def features(self, state: State, rows: Rows, first: int) -> None:
        _write_clock_all(state.process_state, self._period, self._knots, rows, first)

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        _write_clock_one(state.process_state / self._period, self._knots, row, first)

    def level(self, state: State) -> Ints:
        return self._process.level(np.asarray(state.process_state), self.levels)

    def from_plain(self, columns: Floats, state: State) -> State:
        return replace(state, process_state=columns[..., 0])

    def from_features(self, columns: Floats, state: State) -> State:
        return replace(state, process_state=columns[..., 0] * self._period)

    def from_level(self, level: Ints, state: State) -> State:
        return replace(state, process_state=self._process.state_at(level, self.levels))
