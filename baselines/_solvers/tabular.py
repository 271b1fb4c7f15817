"""Markov chains that are given by a matrix, and policy iteration on them.

They serve where nothing is known of a chain's structure, as when it is counted from a log or drawn
from a posterior.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, spsolve

from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError

_TOLERANCE, _MOST_ITERATIONS, _MOST_SWEEPS = 1e-10, 500, 200


class ChainEquations:
    """g + h = r + P·h,  for a dense or sparse P under which every state leads to `recurrent`."""

    def __init__(self, steps: Any, recurrent: int) -> None:
        size = steps.shape[0]
        self._is_recurrent = 1.0 * (np.arange(size) == recurrent)
        self._solve: Callable[[Any, Floats], Any]
        # A column of ones makes I − P regular, and makes the gain that state's value.
        if isinstance(steps, np.ndarray):
            self._system, self._solve = np.eye(size) - steps + self._is_recurrent, np.linalg.solve
        else:
            ones = sparse.kron(np.ones((size, 1)), sparse.csr_array(self._is_recurrent[None]))
            self._system, self._solve = sparse.eye_array(size) - steps + ones, _sparse_solution

    def values(self, rewards: Floats) -> Floats:
        """h, up to a constant."""
        return np.asarray(self._solve(self._system, rewards))

    def stationary(self) -> Floats:
        chances = self._solve(self._system.T, self._is_recurrent).clip(0)
        return np.asarray(chances / chances.sum())


def _sparse_solution(system: sparse.sparray, right: Floats) -> Floats:
    """Iteration suits a lattice, and elimination the long chains on which iteration is slow."""
    right = right / (unit := right.max() or 1.0)
    with np.errstate(all="ignore"):
        found = bicgstab(
            system, right, x0=np.sqrt(right + 1), rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS
        )[0]
        if not np.abs(system @ found - right).max() < 100 * _TOLERANCE:
            found = spsolve(system.tocsc(), right)
    if not np.isfinite(found).all():
        raise ConvergenceError("the equations of the Markov chain are singular")
    return np.asarray(unit * found)


def best_policy(action_values: Callable[[Floats], tuple[Floats, Floats]], policy: Floats) -> Floats:
    """Howard's policy iteration for the mean reward, from this table of chances.

    `action_values` gives a policy's q(s, a), and for each state the q that would improve on it.
    """
    for _ in range(_MOST_SWEEPS):
        values, enough = action_values(policy)
        if not (improves := values.max(axis=1) > enough).any():
            return policy
        greedy = np.arange(policy.shape[1]) == values.argmax(axis=1)[:, None]
        policy = np.where(improves[:, None], greedy, policy)
    raise ConvergenceError(f"policy iteration did not converge in {_MOST_SWEEPS} sweeps")
