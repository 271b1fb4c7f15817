"""The states of the farm itself, numbered. A state's number is its place."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints, at_most
from farmenv._plumbing.compile import compiled
from farmenv._plumbing.errors import InputError
from farmenv._signals import Situation

#: The most states of a lattice that may be listed, for a table of prices or an exact answer.
MOST_STATES = 2_000_000
#: Stands for the place that a job would lead to, where it does not fit.
NO_ROOM = -1


class Places(ABC):
    #: The number of places, and how many of the first have a column in a table of prices.
    count: int
    columns: int
    #: The largest busy count.
    capacity: int
    #: What `place_in_lattice` needs, or None if the place is the busy count.
    ways: Any = None

    @abstractmethod
    def of(self, seen: Situation) -> Ints: ...

    @abstractmethod
    def at(self, places: Ints) -> Situation: ...

    @property
    @abstractmethod
    def joined(self) -> Ints:
        """For each class, or for all in one row, the place to which a job leads from each."""

    @abstractmethod
    def cost_of_filling(self, costs: Floats, seen: Situation) -> float:
        """The sum of the `costs`, by class and place, on a way from the empty farm to `seen`."""


class Counted(Places):
    """One number says it all: the busy servers, plus the jobs that wait."""

    def __init__(self, capacity: int) -> None:
        self.count, self.columns, self.capacity = capacity + 1, capacity, capacity

    def of(self, seen: Situation) -> Ints:
        return np.asarray(seen.busy)

    def at(self, places: Ints) -> Situation:
        return Situation(places)

    @property
    def joined(self) -> Ints:
        return np.append(np.arange(1, self.count), NO_ROOM)[None]

    def cost_of_filling(self, costs: Floats, seen: Situation) -> float:
        return float(costs[0, : seen.busy].sum())


def place_in_lattice(ways: Ints, sizes: Ints, counts: Ints, row: int) -> int:
    """Class after class, skip the states that have fewer of its jobs."""
    place, room = 0, ways.shape[1] - 1
    for number in range(len(sizes)):
        left = max(room - max(counts[row, number], 0) * sizes[number], 0)
        place += ways[number, room] - ways[number, left]
        room = left
    return place


@compiled
def _find_places(ways: Ints, sizes: Ints, counts: Ints, places: Ints) -> None:
    for row in range(len(counts)):
        places[row] = place_in_lattice(ways, sizes, counts, row)


class Lattice(Places):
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

    def of(self, seen: Situation) -> Ints:
        return self.place(np.asarray(seen.counts))

    def place(self, counts: Ints) -> Ints:
        """The classes are the last axis."""
        rows = np.ascontiguousarray(counts, dtype=np.int64).reshape(-1, len(self.sizes))
        places = np.empty(len(rows), dtype=np.int64)
        _find_places(self.ways, self.sizes, rows, places)
        return places.reshape(counts.shape[:-1])

    @cached_property
    def counts(self) -> Ints:
        """A row for each place."""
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

    def at(self, places: Ints) -> Situation:
        return Situation(self.busy[places], self.counts[places])

    @cached_property
    def joined(self) -> Ints:
        joined = np.full((len(self.sizes), self.count), NO_ROOM)
        for number, size in enumerate(self.sizes):
            # One more job of a class keeps the order, and leads to the states that have one.
            joined[number, self.busy + size <= self.capacity] = self.counts[:, number].nonzero()[0]
        return joined

    def cost_of_filling(self, costs: Floats, seen: Situation) -> float:
        classes = np.repeat(np.arange(len(self.sizes)), seen.counts)
        jobs = np.eye(len(self.sizes), dtype=np.int64)[classes]
        return float(costs[classes, self.place(np.cumsum(jobs, axis=0) - jobs)].sum())


def ways_to_fill(servers: int, sizes: tuple[int, ...]) -> Floats:
    """[c, r]: the states of the classes from c on that need at most r servers. None is built."""
    at_most("servers", servers, 1_000_000, "classes of several sizes or durations")
    ways, later = np.empty((len(sizes), servers + 1)), np.ones(servers + 1)
    for number, size in reversed(list(enumerate(sizes))):
        by_multiple = np.pad(later, (0, -(servers + 1) % size)).reshape(-1, size)
        later = ways[number] = np.minimum(by_multiple.cumsum(axis=0).ravel()[: servers + 1], 1e300)
    return ways
