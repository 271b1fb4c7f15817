"""Signals that show one of a few numbered things: the job's class, or the regime of demand."""

from typing import Any, ClassVar

import numpy as np

from farmenv._arrivals import ArrivalProcess
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.compile import compiled_in_place
from farmenv._plumbing.errors import InputError
from farmenv._signals.base import Rows, Signal, Situation, Watched

_ONE = np.float32(1)


@compiled_in_place
def _one_hot(numbers: Floats, rows: Rows, first: int) -> None:
    for lane in range(len(rows)):
        rows[lane, first + int(numbers[lane])] = 1


class _Numbered(Signal):
    #: Of a `Situation`.
    field: ClassVar[str]

    def _count(self, count: int) -> None:
        self.highest, self.feature_count, self.levels = [count - 1], count, count
        self._index = Situation._fields.index(self.field)

    def plain(self, seen: Situation) -> Any:
        return seen[self._index]

    def features(self, seen: Situation, rows: Rows, first: int) -> None:
        _one_hot(seen[self._index], rows, first)

    def features_of_one(self, seen: Situation, row: Rows, first: int) -> None:
        row[first + seen[self._index]] = _ONE

    def level(self, seen: Situation) -> Ints:
        return np.asarray(seen[self._index], dtype=np.int64)

    def from_plain(self, columns: Floats, seen: Situation) -> Situation:
        return self.from_level(columns[..., 0].astype(np.int64), seen)

    def from_features(self, columns: Floats, seen: Situation) -> Situation:
        return self.from_level(columns.argmax(axis=-1), seen)

    def from_level(self, level: Ints, seen: Situation) -> Situation:
        return seen._replace(**{self.field: level})


class ClassOfJob(_Numbered):
    field = "job_class"

    def __init__(self, watched: Watched) -> None:
        self._count(len(watched.sizes))


class Regime(_Numbered):
    field = "process_state"
    shows_process_state = True

    @classmethod
    def check(cls, process: ArrivalProcess) -> None:
        if process.levels == 1 or process.repeats_after:
            raise InputError("observe can be 'regime' only where the law of arrivals is 'regimes'")

    def __init__(self, watched: Watched) -> None:
        self._count(watched.process.levels)
