"""The linear equations of a Markov chain on a lattice, for millions of states.

They go to a Krylov method. Its preconditioner averages away the class with the shortest jobs,
which leaves a chain on a smaller lattice, and so on down to one state. Each lattice then only has
to settle its own fastest class, so durations of very different lengths do not slow it.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

from farmenv._compile import compiled, inlined
from farmenv._model.state_spaces import NO_ROOM, Lattice
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.model import TOLERANCE

_MOST_ITERATIONS, _MOST_ROUNDS, _MOST_CHECKS = 300, 20, 3
#: A lattice leaves to the coarser ones what changes more slowly than this share of its own rate.
_SHIFT = 0.05
#: The imbalance of flows, over their sum, that rounding alone can cause.
_ROUNDING = 4e-16

Operator = Callable[[Floats], Floats]


class Equations:
    """Of the chain with the generator Q, in which jobs join at the rates `up`.

    Q is singular, so both systems have the matrix  B = μ·1·wᵀ − Q,  where w is a guess at the
    stationary distribution and μ is the lowest service rate. For the values, `damping` times μ is
    added to its diagonal: a poor policy can stay in some states for ages, and its true values are
    then huge.
    """

    def __init__(
        self, moves: "Moves", up: Floats, damping: float = 0.0, down: Floats | None = None
    ) -> None:
        """`down` replaces the moves' own rates, where a slowdown has been averaged into them."""
        is_slowed = moves.is_slowed or down is not None
        down = moves.down if down is None else down
        self._moves, self._rate = moves, float(moves.service_rates[0])
        self._leak = damping * self._rate
        self._chain = moves.first, moves.upper, up, down
        self._inverse = np.full(len(moves.line), _SHIFT * moves.service_rates[-1])
        _factorise(*self._chain, self._inverse)
        self._within = np.empty(len(moves.line))
        _chances_within_lines(moves.first, up, down, moves.starts, self._within)
        self._coarse, self._weights = None, self._within
        if moves.coarse is not None:
            coarse_down = self._between_lines(down, moves.upper) if is_slowed else None
            coarse_up = self._between_lines(up, moves.lower)
            self._coarse = Equations(moves.coarse, coarse_up, damping, coarse_down)
            self._weights = self._within * self._coarse._weights[moves.line]

    def _between_lines(self, rates: Floats, sources: Ints) -> Floats:
        """The mean rate of each coarse move."""
        across = self._moves.across
        return summed(self._moves.part_of, rates[across] * self._within[sources[across]])

    def require_gain(self, income: Floats, gain: float) -> None:
        """The true gain lies between the least and the largest of  income + Q·h,  for any h."""
        values = np.zeros(len(income))
        for _ in range(_MOST_CHECKS):
            values = self.relative_values(income, values, 1e-10)
            error = np.abs(income + self._drift(values) - gain).max()
            if error <= TOLERANCE * max(gain, 1e-3 * income.max()):
                return
        raise ConvergenceError(
            "the revenue of these prices cannot be confirmed, probably because the farm has two "
            "stable modes under them; merge classes or use fewer servers"
        )

    def relative_values(self, income: Floats, start: Floats, reduction: float) -> Floats:
        """An h for which  income + Q·h  differs less between states than for h = `start`."""
        gains = income + self._drift(start)
        residual = gains - self._weights @ gains
        values = start + _solved(self._on_values, self._guess_values, residual, reduction)
        return np.asarray(values - self._weights @ values)

    def stationary(self, tolerance: float) -> Floats:
        """The distribution whose flows balance, to within `tolerance` times the lowest rate."""
        pi, (*_, up, down) = self._weights, self._chain
        for _ in range(_MOST_ROUNDS):
            imbalance = self._inflow(pi)
            flow = pi[self._moves.lower] @ up + pi[self._moves.upper] @ down
            wanted = max(tolerance * self._rate, _ROUNDING * 2 * flow)
            if (error := np.abs(imbalance).sum()) <= wanted:
                return pi
            reduction = float(np.clip(wanted / error / 10, 1e-8, 0.1))
            pi = pi + _solved(self._on_chances, self._guess_chances, imbalance, reduction)
            pi = np.maximum(pi, 0.0) / np.maximum(pi, 0.0).sum()
        raise ConvergenceError("the equations for the stationary distribution did not converge")

    def _drift(self, x: Floats) -> Floats:
        """Q·x, from differences, so that a constant in x cancels exactly."""
        _add_drift(*self._chain, x, y := np.zeros(len(x)))
        return y

    def _inflow(self, x: Floats) -> Floats:
        """x·Q."""
        _add_inflow(*self._chain, x, y := np.zeros(len(x)))
        return y

    def _on_values(self, x: Floats) -> Floats:
        return np.asarray(self._rate * (self._weights @ x) + self._leak * x - self._drift(x))

    def _on_chances(self, x: Floats) -> Floats:
        return np.asarray(self._rate * x.sum() * self._weights - self._inflow(x))

    def _guess_values(self, right: Floats) -> Floats:
        line = self._moves.line
        means = summed(line, self._within * right)
        x = (self._coarse._guess_values(means) if self._coarse else means / self._rate)[line]
        rest = right - self._on_values(x)
        _relax(*self._chain, self._inverse, self._moves.starts, rest)
        return np.asarray(x + rest)

    def _guess_chances(self, right: Floats) -> Floats:
        """The transpose of `_guess_values`."""
        (first, upper, up, down), line = self._chain, self._moves.line
        x = right.copy()
        _relax(first, upper, down, up, self._inverse, self._moves.starts, x)
        sums = summed(line, right - self._on_chances(x))
        coarse = self._coarse._guess_chances(sums) if self._coarse else sums / self._rate
        return np.asarray(x + self._within * coarse[line])


def _solved(times: Operator, guess: Operator, right: Floats, reduction: float) -> Floats:
    """An x whose residual is about `reduction` times the right side. Callers check the result."""
    if not (scale := np.linalg.norm(right)):
        return right
    shape = len(right), len(right)
    matrix, inverse = (LinearOperator(shape, each, dtype=np.float64) for each in (times, guess))
    with np.errstate(all="ignore"):
        x, failed = bicgstab(
            matrix, right / scale, rtol=reduction, maxiter=_MOST_ITERATIONS, M=inverse
        )
        if failed:  # BiCGStab is faster, but can break down.
            x = inverse @ gmres(matrix @ inverse, right / scale, rtol=reduction, maxiter=15)[0]
    return np.asarray(x * scale)


# A Markov chain on a lattice as a list of moves, and the compiled loops over them.
#
# A move is a job's joining, and its end undoes it. The states that differ only in the count of the
# last class lie side by side, and are called a line.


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
def _factorise(first: Ints, upper: Ints, up: Floats, down: Floats, pivots: Floats) -> None:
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
def _relax(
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
def _chances_within_lines(first: Ints, up: Floats, down: Floats, starts: Ints, x: Floats) -> None:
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
