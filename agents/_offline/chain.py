"""The Markov chain that a log's transitions make when each is given a weight."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv.agents._offline.dataset import Dataset
from farmenv.baselines._solvers.tabular import ChainEquations


@dataclass(frozen=True, eq=False)
class Transitions:
    """Arrivals of a log. No price matters to a blocked job, so all count as having had action 0."""

    observations: Ints
    actions: Ints
    rewards: Floats
    next_observations: Ints
    propensities: Floats
    #: For each observation, whether the log shows that the job is blocked.
    is_blocked: Flags
    #: That of a policy.
    shape: tuple[int, ...]

    @classmethod
    def of(cls, data: Dataset, rows: Flags | slice = slice(None)) -> Self:
        is_blocked = np.zeros(len(data.prices), bool)
        is_blocked[data.observations[data.blocked]] = True
        return cls(
            data.observations[rows],
            np.where(data.blocked, 0, data.actions)[rows],
            data.rewards[rows],
            data.next_observations[rows],
            np.where(data.blocked, 1.0, data.propensities)[rows],
            is_blocked,
            data.prices.shape,
        )

    def __len__(self) -> int:
        return len(self.observations)

    def pooled(self, policy: Floats) -> Floats:
        """The same policy, with action 0 for blocked jobs."""
        return np.where(self.is_blocked[:, None], np.arange(self.shape[1]) == 0, policy)

    def ratios(self, policy: Floats) -> Floats:
        """The importance ratio ρ = π(a|s) / b(a|s) of each arrival."""
        return np.asarray(self.at_pairs(self.pooled(policy)) / self.propensities)

    def at_pairs(self, table: Floats) -> Floats:
        """Each arrival's entry, in a table by observation and action."""
        return table.take(self._pairs)

    def sum_by_observation(self, values: Floats | None = None) -> Floats:
        return np.bincount(self.observations, values, self.shape[0]).astype(np.float64)

    def sum_by_pair(self, values: Floats | None = None) -> Floats:
        sums = np.bincount(self._pairs, values, self.shape[0] * self.shape[1])
        return sums.reshape(self.shape).astype(np.float64)

    @cached_property
    def _pairs(self) -> Ints:
        return self.observations * self.shape[1] + self.actions

    @cached_property
    def visits(self) -> Floats:
        """n(s)."""
        return self.sum_by_observation()

    @cached_property
    def pair_visits(self) -> Floats:
        """n(s, a)."""
        return self.sum_by_pair()

    @cached_property
    def successors(self) -> Ints:
        """The next observations, but where the stream breaks off, its commonest observation.

        That can then be reached from every other, so a chain has one stationary distribution.
        """
        goes_on = np.append(self.next_observations[:-1] == self.observations[1:], False)
        return np.where(goes_on, self.next_observations, self.visits.argmax())


class EmpiricalChain:
    """From an observation, it repeats one of the log's arrivals there, drawn by positive `weights`.

    Its gain g and differential values h solve  h(s) + g = E[r + h(s′) | s].
    """

    def __init__(self, log: Transitions, weights: Floats) -> None:
        self.log = log
        #: Of each arrival, given its observation.
        self.chances = weights / log.sum_by_observation(weights)[log.observations]
        seen, numbers = np.flatnonzero(log.visits), np.cumsum(log.visits > 0) - 1
        ends = numbers[log.observations], numbers[log.successors]
        steps = sparse.csr_array((self.chances, ends), shape=(len(seen), len(seen)))
        rewards = log.sum_by_observation(self.chances * log.rewards)
        equations = ChainEquations(steps, int(log.visits[seen].argmax()))
        stationary, values = equations.stationary(), equations.values(rewards[seen])
        #: By observation. Both are 0 at one that the log lacks, and the values have a mean of 0.
        self.stationary, self.values = np.zeros((2, log.shape[0]))
        self.stationary[seen], self.values[seen] = stationary, values - stationary @ values
        self.gain = float(self.stationary @ rewards)

    @property
    def shares(self) -> Floats:
        """How much each arrival counts in the gain. They sum to 1."""
        return np.asarray(self.stationary[self.log.observations] * self.chances)

    @property
    def td_targets(self) -> Floats:
        """r − g + h(s′), for each arrival."""
        return np.asarray(self.log.rewards - self.gain + self.values[self.log.successors])

    @property
    def td_errors(self) -> Floats:
        return np.asarray(self.td_targets - self.values[self.log.observations])


# A table of what followed each observation and action in a log.


#: In arrivals. Each action's row is drawn so far towards what followed all actions there. That
#: gives an action that was never tried a row, and keeps a lone arrival from being a closed loop.
PRIOR = 0.3


class TabularModel:
    """The log's own decision process, under one policy."""

    def __init__(self, log: Transitions, policy: Floats) -> None:
        self.log, self.policy = log, log.pooled(policy)
        of_own_action = self.policy / (log.pair_visits + PRIOR)
        of_any_action = PRIOR * of_own_action.sum(axis=1) / np.maximum(log.visits, 1)
        self.chain = EmpiricalChain(
            log, log.at_pairs(of_own_action) + of_any_action[log.observations]
        )

    @cached_property
    def action_values(self) -> Floats:
        """q(s, a) = E[r − g + h(s′) | s, a]."""
        log, targets = self.log, self.chain.td_targets
        of_any_action = log.sum_by_observation(targets) / np.maximum(log.visits, 1)
        totals = log.sum_by_pair(targets) + PRIOR * of_any_action[:, None]
        return np.asarray(totals / (log.pair_visits + PRIOR))
