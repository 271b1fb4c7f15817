"""A chain on a lattice as a quasi-birth-death process, whose level is the number of jobs."""

import numpy as np
from scipy.special import softmax

from farmenv._compile import compiled
from farmenv._plumbing.checks import Floats, Ints
from farmenv.baselines._solvers.moves import Moves

#: The most operations for which dense algebra on each level is used, and the cost of a level's
#: calls.
_MOST_WORK, _OVERHEAD = 1e9, 1e5


class QuasiBirthDeath:
    def __init__(self, moves: Moves, classes: Ints) -> None:
        """`classes` numbers each move's class as the caller does."""
        self._moves, self._classes, jobs = moves, classes, moves.jobs
        self._widths = widths = np.bincount(jobs)
        self.are_narrow = bool((widths**3.0 + _OVERHEAD).sum() <= _MOST_WORK)
        self._by_level = np.argsort(jobs, kind="stable")
        starts = np.cumsum(widths) - widths
        #: A state of each level.
        self.firsts = self._by_level[starts]
        #: Each state's number within its level.
        self._places = np.argsort(self._by_level) - starts[jobs]
        order = np.argsort(jobs[moves.lower], kind="stable")
        #: For each level but the top one, the moves up from it.
        self._rising = np.split(order, np.flatnonzero(np.diff(jobs[moves.lower][order])) + 1)

    def stationary(self, up: Floats) -> Floats:
        """By linear level reduction. It keeps its digits even in levels that are hardly visited."""
        shapes, logs = [np.ones(1)], [0.0]
        for ratio in self._ratios(up):
            weights = shapes[-1] @ ratio
            total = max(weights.sum(), 1e-300)
            shapes.append(weights / total)
            logs.append(logs[-1] + np.log(total))
        pi = np.empty(len(self._by_level))
        pi[self._by_level] = np.concatenate(shapes) * np.repeat(softmax(logs), self._widths)
        return np.asarray(pi / pi.sum())

    def _ratios(self, up: Floats) -> list[Floats]:
        """The matrices R for which π(level + 1) = π(level)·R, found from the top level down."""
        ratios: list[Floats] = []
        # The rates at which the upper level's states lead to each other by way of higher levels.
        returns = np.zeros((self._widths[-1], self._widths[-1]))
        for level, moves in reversed(list(enumerate(self._rising))):
            ends = self._places[self._moves.lower[moves]], self._places[self._moves.upper[moves]]
            rising, falling = np.zeros((2, *self._widths[level : level + 2]))
            rising[ends], falling[ends] = up[moves], self._moves.down[moves]
            # The diagonal is a sum and not a difference, as in Grassmann, Taksar and Heyman.
            np.fill_diagonal(returns, 0)
            leaving = np.diag(falling.sum(axis=0) + returns.sum(axis=1)) - returns
            ratios.append(np.maximum(np.linalg.solve(leaving.T, rising.T).T, 0))
            returns = ratios[-1] @ falling.T
        return ratios[::-1]

    def product_form(self, loads: Floats) -> Floats:
        """The chance of each level with room for each class, if the chain is reversible.

        `loads[row, n, c]` is class c's rate of joining at level n, over a job's rate of ending at
        level n + 1. Then  (n + 1)·π(s) = Σ_c loads[n, c]·π(s less a job of c).
        """
        totals = np.maximum(loads.sum(axis=2), 1e-300)
        masses, with_room = np.zeros(totals.shape), np.zeros(loads.shape)
        moves, shares = self._moves, loads / totals[..., None]
        _spread(moves.first, moves.upper, self._classes, moves.jobs, shares, masses, with_room)
        # Each level's scale is kept apart, as a logarithm.
        steps = np.log(totals[:, :-1] / np.arange(1, totals.shape[1]))
        masses = np.maximum(masses, 1e-300)
        logs = np.log(masses) + np.cumsum(np.insert(steps, 0, 0.0, axis=1), axis=1)
        logs[masses == 1e-300] = -np.inf
        return np.asarray(with_room / masses[..., None] * softmax(logs, axis=1)[..., None])


@compiled
def _spread(
    first: Ints,
    upper: Ints,
    classes: Ints,
    jobs: Ints,
    shares: Floats,
    masses: Floats,
    with_room: Floats,
) -> None:
    """Pass each state's weight up by the classes' shares, and total the weights of each level."""
    for row in range(len(shares)):
        weights = np.zeros(len(jobs))
        weights[0] = 1.0
        for state in range(len(jobs)):
            weight, level = weights[state], jobs[state]
            masses[row, level] += weight
            for move in range(first[state], first[state + 1]):
                with_room[row, level, classes[move]] += weight
                weights[upper[move]] += weight * shares[row, level, classes[move]]
