"""Average-reward policy iteration in a tabular model, on a lower confidence bound of the reward.

    h(s) + g = max_a [r̂(s, a) − penalty(s, a) + Σ_s′ P̂(s′ | s, a) h(s′)]
    penalty(s, a) = c · [σ(s, a) / √n(s, a) + (price(s, a) + δ_max(s)) / n(s, a)]

That is the form of Bernstein's bound. σ is the spread of the logging policy's TD errors, and δ_max
their largest size. The maximum is over the actions that were tried; where none was, it clones the
log. Rashidinejad, Zhu, Ma, Jiao and Russell (2021) analyse such penalties for discounted rewards.
"""

from dataclasses import replace

import numpy as np

from farmenv._plumbing.checks import Floats, non_negative
from farmenv.agents._offline.chain import EmpiricalChain, Transitions
from farmenv.agents._offline.dataset import Dataset, payments
from farmenv.agents._offline.learners.cloning import behaviour_cloning
from farmenv.agents._offline.tabular_model import TabularModel
from farmenv.baselines._solvers.tabular import best_policy

#: As a share of the highest payment. A smaller improvement may be rounding.
_LEAST_IMPROVEMENT = 1e-6


def pessimistic(data: Dataset, pessimism: float = 1.5) -> Floats:
    """`pessimism` is c."""
    pessimism = non_negative("pessimism", pessimism)
    log = Transitions.of(data)
    penalised = replace(log, rewards=log.rewards - pessimism * _penalties(data, log))
    highest = payments(data).max() or 1.0

    def action_values(policy: Floats) -> tuple[Floats, Floats]:
        fitted = TabularModel(penalised, policy)
        of_those_tried = np.where(log.pair_visits > 0, fitted.action_values, -np.inf)
        return of_those_tried, fitted.chain.values + _LEAST_IMPROVEMENT * highest

    return best_policy(action_values, behaviour_cloning(data))


def _penalties(data: Dataset, log: Transitions) -> Floats:
    """For each arrival, with c = 1."""
    errors, count = EmpiricalChain(log, np.ones(len(log))).td_errors, log.at_pairs(log.pair_visits)
    means = log.at_pairs(log.sum_by_pair(errors)) / count
    variances = log.at_pairs(log.sum_by_pair((errors - means) ** 2)) / count
    largest = np.zeros(log.shape[0])
    np.maximum.at(largest, log.observations, np.abs(errors))
    ranges = log.at_pairs(payments(data)) * ~data.blocked + largest[log.observations]
    return np.asarray(np.sqrt(variances / count) + ranges / count)
