"""Posterior sampling for reinforcement learning (Strens, 2000; Osband, Russo and Van Roy, 2013).

Each episode follows the optimal policy of one decision process drawn from the posterior. The task
never ends, so episodes are those of Ouyang, Gagrani, Nayyar and Jain (2017): one lasts until it is
longer than the one before, or until the visits to some state and action have more than doubled.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from farmenv._plumbing.checks import Floats, Ints, between, positive
from farmenv.agents._algorithms.tabular.episodes import EpisodicAgent
from farmenv.baselines._solvers.tabular import ChainEquations, best_policy

#: Every state leads to every other with this chance, so that each policy has one mean reward.
_MIXING = 1e-7


def best_actions(transitions: Floats, rewards: Floats, actions: Ints) -> Ints:
    """Of a decision process, searching from these."""
    states = np.arange(len(actions))

    def action_values(policy: Floats) -> tuple[Floats, Floats]:
        taken = states, policy.argmax(axis=1)
        values = ChainEquations((1 - _MIXING) * transitions[taken], 0).values(rewards[taken])
        worth = rewards + (1 - _MIXING) * (transitions @ values)
        return worth, worth[taken] + 1e-9 * (1 + np.ptp(values))

    return np.asarray(best_policy(action_values, np.eye(rewards.shape[1])[actions]).argmax(axis=1))


class RewardSums(NamedTuple):
    """For each state and action, with rewards in units of their bound."""

    visits: Floats
    totals: Floats
    squares: Floats


def normal_gamma(rng: np.random.Generator, prior: float, hope: float, seen: RewardSums) -> Floats:
    """Mean rewards from the posterior, if rewards were normal with an unknown mean and variance.

    The prior's precision is exponential, with a mean of 1 / hope².
    """
    count = prior + seen.visits
    mean = (prior * hope + seen.totals) / count
    scatter = np.maximum(prior * hope**2 + seen.squares - count * mean**2, 0)
    precision = rng.standard_gamma(1 + seen.visits / 2) / (hope**2 + scatter / 2)
    return np.asarray(rng.normal(mean, (count * precision) ** -0.5))


class Psrl(EpisodicAgent):
    """The Dirichlet prior on transitions, and that on mean rewards, are each worth `prior` visits.

    A reward's prior mean is `hope` times its bound. Each real visit counts `weight` times, so more
    than 1 narrows the posterior.
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        seed: int,
        *,
        prior: float,
        hope: float,
        weight: float,
    ) -> None:
        super().__init__(env, seed)
        self._prior, self._weight = positive("prior", prior), positive("weight", weight)
        self._hope = between(0.001, 0.999)("hope", hope)
        self._following = self.policy

    def _next_episode(self, last_length: int) -> tuple[Ints, Floats, float]:
        prior, weight = self._prior, self._weight
        odds = self.rng.standard_gamma(prior / self.states + weight * self.transitions) + 1e-300
        seen = RewardSums(weight * self.visits, weight * self.earned, weight * self.squares)
        rewards = normal_gamma(self.rng, prior, self._hope, seen)
        transitions = odds / odds.sum(axis=2, keepdims=True)
        policy = self._following = best_actions(transitions, rewards, self._following)
        return policy, self.visits[np.arange(self.states), policy] + 1, last_length + 1
