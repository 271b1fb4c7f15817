"""UCRL2 (Jaksch, Ortner and Auer, 2010): optimism in the face of uncertainty.

Each episode follows the best policy of the best decision process that the counts allow. It lasts
until the visits to some state and action have doubled.
"""

import math
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from farmenv._compile import compiled
from farmenv._plumbing.checks import Floats, Ints, positive
from farmenv._plumbing.errors import ConvergenceError
from farmenv.agents._algorithms.tabular.episodes import EpisodicAgent

#: The chance that the paper's bounds fail.
_DELTA = 0.05
_MOST_SWEEPS = 1_000_000
#: Each sweep keeps this share of the old values, or a periodic chain would never settle.
_DAMPING = 0.1


def optimistic_worth(rewards: Floats, chances: Floats, radii: Floats, values: Floats) -> Floats:
    """For each state and action, r + the largest p·values over all p within `radii` in L1.

    That moves half the radius onto the best state, from the worst ones. A row of `chances` that
    is all 0 stands for no knowledge.
    """
    worth = rewards.copy()
    _add_optimistic_values(chances, radii, values, worth)
    return worth


@compiled
def _add_optimistic_values(chances: Floats, radii: Floats, values: Floats, worth: Floats) -> None:
    order = np.argsort(values)
    best = values[order[-1]]
    for state in range(len(values)):
        for action in range(worth.shape[1]):
            total, movable = best, radii[state, action] / 2
            for after in order:
                chance = chances[state, action, after]
                total -= max(chance - movable, 0.0) * (best - values[after])
                movable = max(movable - chance, 0.0)
            worth[state, action] += total


class Ucrl2(EpisodicAgent):
    """The paper's bounds on rewards and on transitions are multiplied by these two settings."""

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        seed: int,
        *,
        reward_bound: float,
        transition_bound: float,
    ) -> None:
        super().__init__(env, seed)
        self._reward_bound = positive("reward_bound", reward_bound)
        self._transition_bound = positive("transition_bound", transition_bound)
        self._values = np.zeros(self.states)

    def _next_episode(self, last_length: int) -> tuple[Ints, Floats, float]:
        (states, actions), time = self.visits.shape, self.steps + 1
        visits = np.maximum(self.visits, 1)
        bonus = np.sqrt(3.5 * math.log(2 * states * actions * time / _DELTA) / visits)
        radii = np.sqrt(14 * states * math.log(2 * actions * time / _DELTA) / visits)
        rewards = np.minimum(self.earned / visits + self._reward_bound * bonus, 1.0)
        rewards[self.visits == 0] = 1.0  # As in the paper, however much the bound is shrunk.
        chances, radii = self.transitions / visits[..., None], self._transition_bound * radii
        policy = self._extended_value_iteration(rewards, chances, radii, time**-0.5)
        return policy, visits[np.arange(states), policy], math.inf

    def _extended_value_iteration(
        self, rewards: Floats, chances: Floats, radii: Floats, tolerance: float
    ) -> Ints:
        """It starts from the last episode's values, which saves most of the sweeps."""
        for _ in range(_MOST_SWEEPS):
            worth = optimistic_worth(rewards, chances, radii, self._values)
            gains = worth.max(axis=1) - self._values
            if gains.max() - gains.min() < tolerance:
                # Ties are many while little is known, and the lowest price should not win them all.
                return np.asarray((worth + 1e-9 * self.rng.random(worth.shape)).argmax(axis=1))
            self._values += (1 - _DAMPING) * (gains - gains[0])
        raise ConvergenceError(f"value iteration did not converge in {_MOST_SWEEPS:,} sweeps")
