"""The linear equations of a Markov chain on a lattice, for millions of states.

They go to a Krylov method. Its preconditioner averages away the class with the shortest jobs,
which leaves a chain on a smaller lattice, and so on down to one state. Each level then only has to
settle its own fastest class, so durations of very different lengths do not slow it.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.iteration import TOLERANCE
from farmenv.baselines._solvers.moves import (
    Moves,
    chances_within_lines,
    drift,
    factorise,
    inflow,
    relax,
    summed,
)

_MOST_ITERATIONS, _MOST_ROUNDS, _MOST_CHECKS = 300, 20, 3
#: A level leaves to the coarser ones what changes more slowly than this share of its own rate.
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
        self, moves: Moves, up: Floats, damping: float = 0.0, down: Floats | None = None
    ) -> None:
        """`down` replaces the moves' own rates, where a slowdown has been averaged into them."""
        is_slowed = moves.is_slowed or down is not None
        down = moves.down if down is None else down
        self._moves, self._rate = moves, float(moves.service_rates[0])
        self._leak = damping * self._rate
        self._chain = moves.first, moves.upper, up, down
        self._inverse = np.full(len(moves.line), _SHIFT * moves.service_rates[-1])
        factorise(*self._chain, self._inverse)
        self._within = np.empty(len(moves.line))
        chances_within_lines(moves.first, up, down, moves.starts, self._within)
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
            error = np.abs(income + drift(*self._chain, values) - gain).max()
            if error <= TOLERANCE * max(gain, 1e-3 * income.max()):
                return
        raise ConvergenceError(
            "the revenue of these prices cannot be confirmed, probably because the farm has two "
            "stable modes under them; merge classes or use fewer servers"
        )

    def relative_values(self, income: Floats, start: Floats, reduction: float) -> Floats:
        """An h for which  income + Q·h  differs less between states than for h = `start`."""
        gains = income + drift(*self._chain, start)
        residual = gains - self._weights @ gains
        values = start + _solved(self._on_values, self._guess_values, residual, reduction)
        return np.asarray(values - self._weights @ values)

    def stationary(self, tolerance: float) -> Floats:
        """The distribution whose flows balance, to within `tolerance` times the lowest rate."""
        pi, (*_, up, down) = self._weights, self._chain
        for _ in range(_MOST_ROUNDS):
            imbalance = inflow(*self._chain, pi)
            flow = pi[self._moves.lower] @ up + pi[self._moves.upper] @ down
            wanted = max(tolerance * self._rate, _ROUNDING * 2 * flow)
            if (error := np.abs(imbalance).sum()) <= wanted:
                return pi
            reduction = float(np.clip(wanted / error / 10, 1e-8, 0.1))
            pi = pi + _solved(self._on_chances, self._guess_chances, imbalance, reduction)
            pi = np.maximum(pi, 0.0) / np.maximum(pi, 0.0).sum()
        raise ConvergenceError("the equations for the stationary distribution did not converge")

    def _on_values(self, x: Floats) -> Floats:
        return np.asarray(
            self._rate * (self._weights @ x) + self._leak * x - drift(*self._chain, x)
        )

    def _on_chances(self, x: Floats) -> Floats:
        return np.asarray(self._rate * x.sum() * self._weights - inflow(*self._chain, x))

    def _guess_values(self, right: Floats) -> Floats:
        line = self._moves.line
        means = summed(line, self._within * right)
        x = (self._coarse._guess_values(means) if self._coarse else means / self._rate)[line]
        rest = right - self._on_values(x)
        relax(*self._chain, self._inverse, self._moves.starts, rest)
        return np.asarray(x + rest)

    def _guess_chances(self, right: Floats) -> Floats:
        """The transpose of `_guess_values`."""
        (first, upper, up, down), line = self._chain, self._moves.line
        x = right.copy()
        relax(first, upper, down, up, self._inverse, self._moves.starts, x)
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
