"""Components that show one of a few numbered things: the job's class, or the regime of demand."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from farmenv._arrivals import ArrivalProcess
from farmenv._compile import compiled_for_observations
from farmenv._disciplines import State
from farmenv._observations.base import FarmDimensions, ObservationComponent, Rows
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError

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

    def __init__(self, dimensions: FarmDimensions) -> None:
        self._count(len(dimensions.sizes))


class Regime(_Numbered):
    field = "process_state"
    shows_process_state = True

    @classmethod
    def check(cls, process: ArrivalProcess) -> None:
        if process.levels == 1 or process.repeats_after:
            raise InputError("observe can be 'regime' only where arrivals have law = 'regimes'")

    def __init__(self, dimensions: FarmDimensions) -> None:
        self._count(dimensions.process.levels)
