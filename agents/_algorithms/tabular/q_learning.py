"""Average-reward Q-learning on the price grid."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from farmenv._compile import compiled
from farmenv._plumbing.checks import Floats, Ints
from farmenv.agents._algorithms.tables import TableAgent


@compiled
def update(
    q: Floats,
    visits: Floats,
    best: Ints,
    rate: float,
    transitions: tuple[Ints, Ints, Floats, Ints, NDArray[np.bool_]],
    decay: float,
) -> float:
    """For each (s, a, r, s′) in turn, add α·(r − rate + max Q(s′) − Q(s, a)) to Q(s, a).

    α is 1 / visits**decay. Keeps `best` at the argmax of each row, and
    returns the sum of the changes. A blocked job makes all actions alike, and a maximum over
    their noise would be biased, so its state has the one action 0.
    """
    states, actions, rewards, following, blocked = transitions
    total = 0.0
    for env_index in range(len(states)):
        state, after = states[env_index], following[env_index]
        action = 0 if blocked[env_index] else actions[env_index]
        error = rewards[env_index] - rate + q[after, best[after]] - q[state, action]
        visits[state, action] += 1
        change = error / visits[state, action] ** decay
        q[state, action] += change
        if not blocked[env_index] and (
            action == best[state] or q[state, action] >= q[state, best[state]]
        ):
            best[state] = q[state].argmax()
        total += change
    return total


class _QLearning(TableAgent):
    """Learns off-policy, quoting a random step of about `reach` of the grid from its best price.

    Subclasses differ in how they estimate the mean reward.
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        seed: int,
        *,
        decay: float,
        reach: float,
    ) -> None:
        super().__init__(env, seed)
        self._decay, self._reach = decay, reach
        self.q, self.visits = np.zeros((2, self.states, self.actions.n))
        self.policy = np.zeros(self.states, dtype=np.int64)

    @abstractmethod
    def _next_rate(self, rate: float, change: float, states: Ints) -> float: ...

    def learn(self, steps: int) -> None:
        farms, count, rate = self.env.num_envs, int(self.actions.n), 0.0
        never = np.zeros(farms, dtype=bool)  # Some suites give a general agent no `info`.
        states, _ = self.env.reset()
        for _ in range(steps // farms):
            # Cauchy steps are mostly short, yet reach every price.
            moves = np.rint(self.rng.standard_cauchy(farms) * self._reach * count).astype(np.int64)
            actions = (self.policy[states] + moves) % count
            following, rewards, _, _, info = self.env.step(actions)
            transitions = states, actions, rewards, following, info.get("blocked", never)
            change = update(self.q, self.visits, self.policy, rate, transitions, self._decay)
            rate, states = self._next_rate(rate, change, states), following


class DifferentialQ(_QLearning):
    """The mean reward moves with the changes in Q, by `eta` over the size of the table."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], seed: int, *, eta: float, **rest: float
    ) -> None:
        super().__init__(env, seed, **rest)
        self._eta: float = eta / self.q.size

    def _next_rate(self, rate: float, change: float, states: Ints) -> float:
        return rate + self._eta * change


class RviQ(_QLearning):
    """Relative value iteration: the mean reward is a function of Q, its mean over the visits."""

    #: The most entries of Q to add up for each step. A larger table is summed less often.
    _ENTRIES_PER_STEP = 50_000
    _steps = -1

    def _next_rate(self, rate: float, change: float, states: Ints) -> float:
        self._steps += 1
        if self._steps % math.ceil(self.q.size / self._ENTRIES_PER_STEP):
            return rate
        return float(np.vdot(self.q, self.visits) / self.visits.sum())
