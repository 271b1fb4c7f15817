"""The states of the farm itself, numbered. A state's number is its state index."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from farmenv._compile import compiled, inlined
from farmenv._farm.farm import State
from farmenv._plumbing.checks import Floats, Ints, at_most
from farmenv._plumbing.errors import InputError

#: The most states of a lattice that may be listed, for a table of prices or an exact answer.
MOST_STATES = 2_000_000
#: Stands for the index of the state that a job would lead to, where it does not fit.
NO_ROOM = -1


class StateSpace(ABC):
    #: The number of states, and how many of the first have a column in a table of prices.
    count: int
    columns: int
    #: The largest busy count.
    capacity: int
    #: What `index_in_lattice` needs, or None if the state index is the busy count.
    ways: Any = None

    @abstractmethod
    def of(self, state: State) -> Ints: ...

    @abstractmethod
    def at(self, state_indices: Ints) -> State: ...

    @property
    @abstractmethod
    def joined(self) -> Ints:
        """For each class, or for all in one row, the index of the state after a job joins."""

    @abstractmethod
    def cost_of_filling(self, costs: Floats, state: State) -> float:
        """The sum of the `costs`, by class and state, on a way from the empty farm to `state`."""


class BusyCountSpace(StateSpace):
    """One number says it all: the busy servers, plus the jobs that wait."""

    def __init__(self, capacity: int) -> None:
        self.count, self.columns, self.capacity = capacity + 1, capacity, capacity

    def of(self, state: State) -> Ints:
        return np.asarray(state.busy)

    def at(self, state_indices: Ints) -> State:
        return State(state_indices)

    @property
    def joined(self) -> Ints:
        return np.append(np.arange(1, self.count), NO_ROOM)[None]

    def cost_of_filling(self, costs: Floats, state: State) -> float:
        return float(costs[0, : state.busy].sum())


@inlined
def index_in_lattice(ways: Ints, sizes: Ints, counts: Ints, row: int) -> int:
    """Class after class, skip the states that have fewer of its jobs."""
    state_index, room = 0, ways.shape[1] - 1
    for number in range(len(sizes)):
        left = max(room - max(counts[row, number], 0) * sizes[number], 0)
        state_index += ways[number, room] - ways[number, left]
        room = left
    return state_index


@compiled
def _find_indices(ways: Ints, sizes: Ints, counts: Ints, state_indices: Ints) -> None:
    for row in range(len(counts)):
        state_indices[row] = index_in_lattice(ways, sizes, counts, row)


class Lattice(StateSpace):
    """The counts of running jobs of each class that fit together, in dictionary order."""

    def __init__(self, servers: int, sizes: tuple[int, ...]) -> None:
        self.sizes, self.capacity = np.array(sizes, dtype=np.int64), servers
        ways = ways_to_fill(servers, sizes)
        if ways[0, -1] > MOST_STATES:
            count = f"{ways[0, -1]:,.0f}" if ways[0, -1] < 1e15 else f"{ways[0, -1]:.1e}"
            raise InputError(
                f"these classes have {count} states on {servers:,} servers, past the limit of "
                f"{MOST_STATES:,} for exact answers, tables of prices and the Grid environment; "
                "merge classes or use fewer servers, or simulate a price for each class"
            )
        self.ways = ways.astype(np.int64)
        self.count = self.columns = int(ways[0, -1])

    def of(self, state: State) -> Ints:
        return self.state_index(np.asarray(state.counts))

    def state_index(self, counts: Ints) -> Ints:
        """The classes are the last axis."""
        rows = np.ascontiguousarray(counts, dtype=np.int64).reshape(-1, len(self.sizes))
        state_indices = np.empty(len(rows), dtype=np.int64)
        _find_indices(self.ways, self.sizes, rows, state_indices)
        return state_indices.reshape(counts.shape[:-1])

    @cached_property
    def counts(self) -> Ints:
        """A row for each state."""
        counts, room = np.zeros((1, 0), dtype=np.int64), np.array([self.capacity])
        for size in self.sizes:
            options = room // size + 1
            parent = np.repeat(np.arange(len(room)), options)
            count = np.arange(len(parent)) - (np.cumsum(options) - options)[parent]
            counts, room = np.column_stack([counts[parent], count]), room[parent] - count * size
        return counts

    @cached_property
    def busy(self) -> Ints:
        return self.counts @ self.sizes

    def at(self, state_indices: Ints) -> State:
        return State(self.busy[state_indices], self.counts[state_indices])

    @cached_property
    def joined(self) -> Ints:
        joined = np.full((len(self.sizes), self.count), NO_ROOM)
        for number, size in enumerate(self.sizes):
            # One more job of a class keeps the order, and leads to the states that have one.
            joined[number, self.busy + size <= self.capacity] = self.counts[:, number].nonzero()[0]
        return joined

    def cost_of_filling(self, costs: Floats, state: State) -> float:
        classes = np.repeat(np.arange(len(self.sizes)), state.counts)
        jobs = np.eye(len(self.sizes), dtype=np.int64)[classes]
        return float(costs[classes, self.state_index(np.cumsum(jobs, axis=0) - jobs)].sum())


def ways_to_fill(servers: int, sizes: tuple[int, ...]) -> Floats:
    """[c, r]: the states of the classes from c on that need at most r servers. None is built."""
    at_most("servers", servers, 1_000_000, "classes of several sizes or durations")
    ways, later = np.empty((len(sizes), servers + 1)), np.ones(servers + 1)
    for number, size in reversed(list(enumerate(sizes))):
        by_multiple = np.pad(later, (0, -(servers + 1) % size)).reshape(-1, size)
        later = ways[number] = np.minimum(by_multiple.cumsum(axis=0).ravel()[: servers + 1], 1e300)
    return ways
