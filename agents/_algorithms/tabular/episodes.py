"""What PSRL and UCRL2 share: they count transitions, and keep to one policy for an episode.

An episode here is only a stretch of steps. The environment is never reset.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from farmenv._plumbing.checks import Floats, Ints, at_most
from farmenv.agents._algorithms.tables import TableAgent

#: Each episode's work grows as the square of this, and there are more episodes too.
_MOST_STATES = 128
#: Both papers are told a bound on the rewards. Here it is this times the largest so far.
_HEADROOM = 2


class EpisodicAgent(TableAgent):
    """Its answer is the action that it has taken most often in each state."""

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int) -> None:
        super().__init__(env, seed)
        shape = self.states, int(self.actions.n)
        at_most("the number of observations", self.states, _MOST_STATES, "psrl and ucrl2")
        #: By state and action, and then by the state that followed.
        self.visits, self.transitions = np.zeros(shape), np.zeros((*shape, self.states))
        self._earned, self._squares = np.zeros((2, *shape))
        self._largest_reward = 0.0
        self.policy = np.zeros(self.states, dtype=np.int64)
        self.steps = 0

    @property
    def earned(self) -> Floats:
        """The total reward of each state and action, in units of the most that one can be."""
        return self._earned / self._bound

    @property
    def squares(self) -> Floats:
        """The same for the rewards' squares."""
        return self._squares / self._bound**2

    @property
    def _bound(self) -> float:
        return _HEADROOM * self._largest_reward or 1.0

    @abstractmethod
    def _next_episode(self, last_length: int) -> tuple[Ints, Floats, float]:
        """A policy, the visits to each state that would end it, and its greatest length."""

    def learn(self, steps: int) -> None:
        self._seen, _ = self.env.reset()
        length = 0
        while left := (steps - self.steps) // self.env.num_envs:
            policy, allowed, longest = self._next_episode(length)
            length = self._play(policy, allowed.tolist(), int(min(longest, left)))
            self.policy = self.visits.argmax(axis=1)

    def _play(self, policy: Ints, allowed: list[float], longest: int) -> int:
        path, is_over = [self._seen], False
        rewards: list[Floats] = []
        while len(rewards) < longest and not is_over:
            for state in self._seen.tolist():
                allowed[state] -= 1
                is_over |= allowed[state] <= 0
            self._seen, reward, *_ = self.env.step(policy[self._seen])
            path.append(self._seen)
            rewards.append(reward)
        states, earned = np.concatenate(path), np.concatenate(rewards)
        before, after = states[: len(earned)], states[self.env.num_envs :]
        pairs = before, policy[before]
        np.add.at(self.visits, pairs, 1)
        np.add.at(self.transitions, (*pairs, after), 1)
        np.add.at(self._earned, pairs, earned)
        np.add.at(self._squares, pairs, earned**2)
        self._largest_reward = max(self._largest_reward, earned.max())
        self.steps += len(earned)
        return len(rewards)
