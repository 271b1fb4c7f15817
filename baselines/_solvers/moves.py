"""A Markov chain on a lattice as a list of moves, and the compiled loops over them.

A move is a job's joining, and its end undoes it. The states that differ only in the count of the
last class lie side by side, and are called a line.
"""

from collections.abc import Callable

import numpy as np

from farmenv._compile import compiled, inlined
from farmenv._model.state_spaces import NO_ROOM, Lattice
from farmenv._plumbing.checks import Floats, Ints


def summed(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The total of `values` in each of at least `count` groups."""
    return np.asarray(np.bincount(groups, values, count), dtype=np.float64)


class Moves:
    """Ordered by the state that they start from, and then by class. `service_rates` must rise."""

    def __init__(
        self,
        lattice: Lattice,
        service_rates: Floats,
        slowdown: Callable[[Ints], Floats] | None = None,
    ) -> None:
        self.service_rates, self.is_slowed = service_rates, slowdown is not None
        #: The number of jobs in each state.
        self.jobs = lattice.counts.sum(axis=1)
        self.lower, self.job_class = np.nonzero(lattice.joined.T != NO_ROOM)
        self.upper = lattice.joined[self.job_class, self.lower]
        #: The moves from state s are those from `first[s]` up to `first[s + 1]`.
        self.first = np.searchsorted(self.lower, np.arange(lattice.count + 1))
        #: The rate at which each move is undone.
        self.down = lattice.counts[self.upper, self.job_class] * service_rates[self.job_class]
        if slowdown is not None:
            self.down = self.down / slowdown(self.jobs[self.upper])
        begins_line = lattice.counts[:, -1] == 0
        #: Each state's line, and each line's first state.
        self.line = np.cumsum(begins_line) - 1
        self.starts = np.append(np.flatnonzero(begins_line), lattice.count)
        #: The chain whose states are the lines, unless there is only one.
        self.coarse: Moves | None = None
        if len(service_rates) > 1:
            without_last = Lattice(lattice.capacity, tuple(lattice.sizes[:-1]))
            self.coarse = coarse = Moves(without_last, service_rates[:-1])
            numbers = np.zeros((without_last.count, len(service_rates)), dtype=np.int64)
            numbers[coarse.lower, coarse.job_class] = np.arange(len(coarse.lower))
            #: The moves between lines, and the coarse move that each is a part of.
            self.across = np.flatnonzero(self.job_class < len(service_rates) - 1)
            self.part_of = numbers[self.line[self.lower], self.job_class][self.across]


def drift(first: Ints, upper: Ints, up: Floats, down: Floats, x: Floats) -> Floats:
    """Q·x for the generator Q, from differences, so that a constant in x cancels exactly."""
    y = np.zeros(len(x))
    _add_drift(first, upper, up, down, x, y)
    return y


@compiled
def _add_drift(first: Ints, upper: Ints, up: Floats, down: Floats, x: Floats, y: Floats) -> None:
    for state in range(len(x)):
        total = 0.0
        for move in range(first[state], first[state + 1]):
            above = np.uint64(upper[move])
            drop = x[state] - x[above]
            total += up[move] * drop
            y[above] += down[move] * drop
        y[state] -= total


def inflow(first: Ints, upper: Ints, up: Floats, down: Floats, x: Floats) -> Floats:
    """x·Q."""
    y = np.zeros(len(x))
    _add_inflow(first, upper, up, down, x, y)
    return y


@compiled
def _add_inflow(first: Ints, upper: Ints, up: Floats, down: Floats, x: Floats, y: Floats) -> None:
    for state in range(len(x)):
        total = 0.0
        for move in range(first[state], first[state + 1]):
            above = np.uint64(upper[move])
            flow = up[move] * x[state] - down[move] * x[above]
            total += flow
            y[above] += flow
        y[state] -= total


@compiled
def factorise(first: Ints, upper: Ints, up: Floats, down: Floats, pivots: Floats) -> None:
    """Turn a diagonal D into the inverse pivots of the incomplete LU factors of D − Q.

    On a lattice, only the diagonal changes.
    """
    for move in range(len(upper)):
        pivots[upper[move]] += down[move]
    for state in range(len(pivots) - 1, -1, -1):
        pivot = pivots[state]
        for move in range(first[state], first[state + 1]):
            pivot += up[move] * (1 - down[move] * pivots[upper[move]])
        pivots[state] = 1 / pivot


@inlined
def _solve_line(
    first: Ints, up: Floats, down: Floats, inverse: Floats, start: int, end: int, x: Floats
) -> None:
    """A tridiagonal system, in place. A state's last move is the one along its line."""
    value = x[end - 1] = x[end - 1] * inverse[end - 1]
    for state in range(end - 2, start - 1, -1):
        value = x[state] = (x[state] + up[first[state + 1] - 1] * value) * inverse[state]
    for state in range(start + 1, end):
        value = x[state] = x[state] + down[first[state] - 1] * inverse[state] * value


@compiled
def relax(
    first: Ints, upper: Ints, up: Floats, down: Floats, inverse: Floats, starts: Ints, x: Floats
) -> None:
    """Solve with those factors in place, whole lines at a time, down the lattice and up again.

    Exchanging `up` and `down` gives the transposed system.
    """
    for line in range(len(starts) - 2, -1, -1):
        start, end = starts[line], starts[line + 1]
        for state in range(start, end):
            for move in range(first[state], first[state + 1] - (state < end - 1)):
                x[state] += up[move] * x[np.uint64(upper[move])]
        _solve_line(first, up, down, inverse, start, end, x)
    from_below = np.zeros(len(x))
    for line in range(len(starts) - 1):
        start, end = starts[line], starts[line + 1]
        _solve_line(first, up, down, inverse, start, end, from_below)
        for state in range(start, end):
            value = x[state] = x[state] + from_below[state]
            for move in range(first[state], first[state + 1] - (state < end - 1)):
                from_below[np.uint64(upper[move])] += down[move] * value


@compiled
def chances_within_lines(first: Ints, up: Floats, down: Floats, starts: Ints, x: Floats) -> None:
    """Write each state's chance within its line, if the moves along lines were the only ones."""
    for line in range(len(starts) - 1):
        start, end = starts[line], starts[line + 1]
        x[start] = highest = total = 0.0
        for state in range(start + 1, end):
            along = first[state] - 1
            x[state] = x[state - 1] + np.log(up[along] / down[along] + 1e-300)
            highest = max(highest, x[state])
        for state in range(start, end):
            x[state] = np.exp(max(x[state] - highest, -200.0))
            total += x[state]
        for state in range(start, end):
            x[state] /= total
