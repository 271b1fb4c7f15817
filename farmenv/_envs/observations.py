"""How a state is shown, in each encoding."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from farmenv._farm.farm import State
from farmenv._model.layout import layout_of
from farmenv._model.scenario import (
    Scenario,
    component_kinds,
    farm_of,
)
from farmenv._observations.components import ObservationComponent, Rows
from farmenv._observations.histories import History
from farmenv._plumbing.checks import Floats

_FREE_KNOTS = np.array([0, 1, 2, 3, 4, 5, 8, 16, 32, 64])


class Observations(ABC):
    """Maps what an arrival finds to an observation, and back."""

    space: spaces.Space[Any]

    def __init__(self, scenario: Scenario) -> None:
        farm = farm_of(scenario)
        self._components = [kind(farm) for kind in component_kinds(scenario)]
        self._capacity = farm.capacity
        #: The component that sums up the past, if there is one.
        self.history = next((c for c in self._components if isinstance(c, History)), None)

    @abstractmethod
    def one(self, state: State) -> Any: ...

    @abstractmethod
    def many(self, state: State) -> NDArray[Any]: ...

    @abstractmethod
    def read(self, observations: ArrayLike) -> State:
        """What one or many observations show, apart from any history."""

    def _spans(self, first: int, widths: list[int]) -> Iterator[tuple[ObservationComponent, slice]]:
        """Each component with its columns."""
        edges = list(accumulate(widths, initial=first))
        return zip(self._components, map(slice, edges, edges[1:]), strict=True)


class Index(Observations):
    """The state index, plus the number of states for each combination of components' levels."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._space = layout_of(scenario).space
        levels = math.prod(component.levels for component in self._components)
        self.space = spaces.Discrete(self._space.count * levels)

    def one(self, state: State) -> Any:
        return self.many(state).item() if self._components else state.busy

    def many(self, state: State) -> NDArray[Any]:
        index, stride = self._space.of(state).copy(), self._space.count
        for component in self._components:
            if component.levels > 1:
                index = index + stride * component.level(state)
                stride *= component.levels
        return index

    def read(self, observations: ArrayLike) -> State:
        rest, state_index = np.divmod(np.asarray(observations, dtype=np.int64), self._space.count)
        state = self._space.at(state_index)
        for component in self._components:
            rest, level = np.divmod(rest, component.levels)
            state = component.from_level(level, state)
        return state


class Plain(Observations):
    """The busy count, followed by the components in their own units."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._parts = list(
            self._spans(1, [len(component.highest) for component in self._components])
        )
        high = np.concatenate(
            [[self._capacity], *(component.highest for component in self._components)]
        )
        self._width = len(high)
        self.space = spaces.Box(np.zeros(len(high)), high.astype(np.float64), dtype=np.float64)

    def one(self, state: State) -> Any:
        row = np.empty(self._width)
        row[0] = state.busy
        for component, columns in self._parts:
            row[columns] = component.plain(state)
        return row

    def many(self, state: State) -> NDArray[Any]:
        rows = np.empty((len(state.busy), self._width))
        rows[:, 0] = state.busy
        for component, columns in self._parts:
            rows[:, columns] = component.plain(state).reshape(len(rows), -1)
        return rows

    def read(self, observations: ArrayLike) -> State:
        rows = np.asarray(observations, dtype=np.float64)
        state = State(rows[..., 0].astype(np.int64))
        for component, columns in self._parts:
            state = component.from_plain(rows[..., columns], state)
        return state


class Features(Observations):
    """The share of the farm that is taken, the room left at up to ten knots, and the components.

    The knots are one-hot for a little room, where the best price moves fastest. A queue adds
    the share of its places that are taken.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        busy = np.arange(self._capacity + 1)
        knots = np.unique(np.minimum(_FREE_KNOTS, self._capacity))
        columns: list[Floats] = [busy / self._capacity]
        columns += [np.interp(self._capacity - busy, knots, row) for row in np.eye(len(knots))]
        if places := farm_of(scenario).waiting_places:
            columns.append(np.maximum(busy - scenario.servers, 0) / places)
        counts = [component.feature_count for component in self._components]
        self._parts = list(self._spans(len(columns), counts))
        self._writers = [(component.features_of_one, span.start) for component, span in self._parts]
        #: For each busy count, the observation with zeros in the components' columns.
        self._table = np.zeros((len(busy), len(columns) + sum(counts)), np.float32)
        self._table[:, : len(columns)] = np.column_stack(columns)
        #: A list finds a row faster than an array does, but each entry takes far more memory.
        self._rows: Any = list(self._table) if len(busy) <= 1000 else self._table
        self.space = spaces.Box(0.0, 1.0, self._table.shape[1:], np.float32)

    def one(self, state: State) -> Any:
        row = self._rows[state.busy].copy()
        for write, first in self._writers:
            write(state, row, first)
        return row

    def many(self, state: State) -> NDArray[Any]:
        rows: Rows = self._table.take(state.busy, axis=0)
        for component, columns in self._parts:
            component.features(state, rows, columns.start)
        return rows

    def read(self, observations: ArrayLike) -> State:
        rows = np.asarray(observations, dtype=np.float64)
        state = State(np.rint(rows[..., 0] * self._capacity).astype(np.int64))
        for component, columns in self._parts:
            state = component.from_features(rows[..., columns], state)
        return state


def plain(scenario: Scenario) -> Observations:
    return Plain(scenario) if component_kinds(scenario) else Index(scenario)


def unbatched(row: Any) -> Any:
    """One farm's observation as a single environment gives it, with an index as a Python int."""
    return row if row.ndim else int(row)
