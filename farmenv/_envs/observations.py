"""How a situation is shown, in each encoding."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario, arrival_process, job_classes, signal_kinds
from farmenv._plumbing.checks import Floats
from farmenv._signals import Signal, Situation, Watched
from farmenv._signals.base import Rows

_FREE_KNOTS = np.array([0, 1, 2, 3, 4, 5, 8, 16, 32, 64])


def new_signals(scenario: Scenario, farms: int) -> list[Signal]:
    watched = Watched(
        farms=farms,
        servers=int(scenario.servers),
        process=arrival_process(scenario),
        service_rate=scenario.service_rate,
        queue=scenario.queue,
        sizes=tuple(each.size for each in job_classes(scenario)),
    )
    return [kind(watched) for kind in signal_kinds(scenario)]


class Observations(ABC):
    """Maps what an arrival finds to an observation, and back."""

    space: spaces.Space[Any]

    def __init__(self, scenario: Scenario) -> None:
        self._signals = new_signals(scenario, farms=1)
        self._capacity = int(scenario.servers) + scenario.queue

    def of_busy(self, busy: int) -> Any:
        """The fast path, for a single farm with no signals."""
        return busy

    @abstractmethod
    def one(self, seen: Situation) -> Any: ...

    @abstractmethod
    def many(self, seen: Situation) -> NDArray[Any]: ...

    @abstractmethod
    def read(self, observations: ArrayLike) -> Situation:
        """What one or many observations show, apart from any memory."""

    def _spans(self, first: int, widths: list[int]) -> Iterator[tuple[Signal, slice]]:
        """Each signal with its columns."""
        edges = list(accumulate(widths, initial=first))
        return zip(self._signals, map(slice, edges, edges[1:]), strict=True)


class Index(Observations):
    """The farm's place, plus the number of places for each combination of the signals' levels."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._places = layout_of(scenario).places
        levels = math.prod(signal.levels for signal in self._signals)
        self.space = spaces.Discrete(self._places.count * levels)

    def one(self, seen: Situation) -> Any:
        return self.many(seen).item()

    def many(self, seen: Situation) -> NDArray[Any]:
        index, stride = self._places.of(seen).copy(), self._places.count
        for signal in self._signals:
            if signal.levels > 1:
                index = index + stride * signal.level(seen)
                stride *= signal.levels
        return index

    def read(self, observations: ArrayLike) -> Situation:
        rest, place = np.divmod(np.asarray(observations, dtype=np.int64), self._places.count)
        seen = self._places.at(place)
        for signal in self._signals:
            rest, level = np.divmod(rest, signal.levels)
            seen = signal.from_level(level, seen)
        return seen


class Plain(Observations):
    """The busy count, followed by the signals in their own units."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._parts = list(self._spans(1, [len(signal.highest) for signal in self._signals]))
        high = np.concatenate([[self._capacity], *(signal.highest for signal in self._signals)])
        self._width = len(high)
        self.space = spaces.Box(np.zeros(len(high)), high.astype(np.float64), dtype=np.float64)

    def one(self, seen: Situation) -> Any:
        row = np.empty(self._width)
        row[0] = seen.busy
        for signal, columns in self._parts:
            row[columns] = signal.plain(seen)
        return row

    def many(self, seen: Situation) -> NDArray[Any]:
        rows = np.empty((len(seen.busy), self._width))
        rows[:, 0] = seen.busy
        for signal, columns in self._parts:
            rows[:, columns] = signal.plain(seen).reshape(len(rows), -1)
        return rows

    def read(self, observations: ArrayLike) -> Situation:
        rows = np.asarray(observations, dtype=np.float64)
        seen = Situation(rows[..., 0].astype(np.int64))
        for signal, columns in self._parts:
            seen = signal.from_plain(rows[..., columns], seen)
        return seen


class Features(Observations):
    """The share of the farm that is taken, the room left over at most ten knots, and the signals.

    The knots are one-hot for a little room, where the best price moves fastest. A farm with a
    queue also shows the share of that which is taken.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        busy = np.arange(self._capacity + 1)
        knots = np.unique(np.minimum(_FREE_KNOTS, self._capacity))
        columns: list[Floats] = [busy / self._capacity]
        columns += [np.interp(self._capacity - busy, knots, row) for row in np.eye(len(knots))]
        if scenario.queue:
            columns.append(np.maximum(busy - scenario.servers, 0) / scenario.queue)
        counts = [signal.feature_count for signal in self._signals]
        self._parts = list(self._spans(len(columns), counts))
        self._writers = [(signal.features_of_one, span.start) for signal, span in self._parts]
        #: For each busy count, the observation with zeros in the signals' columns.
        self._table = np.zeros((len(busy), len(columns) + sum(counts)), np.float32)
        self._table[:, : len(columns)] = np.column_stack(columns)
        #: A list finds a row faster than an array does, but each entry takes far more memory.
        self._rows: Any = list(self._table) if len(busy) <= 1000 else self._table
        self.space = spaces.Box(0.0, 1.0, self._table.shape[1:], np.float32)

    def of_busy(self, busy: int) -> Any:
        return self._rows[busy].copy()

    def one(self, seen: Situation) -> Any:
        row = self._rows[seen.busy].copy()
        for write, first in self._writers:
            write(seen, row, first)
        return row

    def many(self, seen: Situation) -> NDArray[Any]:
        rows: Rows = self._table.take(seen.busy, axis=0)
        for signal, columns in self._parts:
            signal.features(seen, rows, columns.start)
        return rows

    def read(self, observations: ArrayLike) -> Situation:
        rows = np.asarray(observations, dtype=np.float64)
        seen = Situation(np.rint(rows[..., 0] * self._capacity).astype(np.int64))
        for signal, columns in self._parts:
            seen = signal.from_features(rows[..., columns], seen)
        return seen


def plain(scenario: Scenario) -> Observations:
    return Plain(scenario) if signal_kinds(scenario) else Index(scenario)


def unbatched(row: Any) -> Any:
    """One farm's observation as a single environment gives it, with an index as a Python int."""
    return row if row.ndim else int(row)
