"""Offline learners. A new one is a function like these, and a line in `LEARNERS`."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, non_negative, one_of
from farmenv._plumbing.errors import InputError, ScoreWarning
from farmenv.agents._algorithms.demand.estimate import FarmEstimator
from farmenv.agents._algorithms.demand.reading import Levels
from farmenv.agents._offline.chain import EmpiricalChain, TabularModel, Transitions
from farmenv.agents._offline.dataset import Dataset, payments, require_usable
from farmenv.agents._offline.fitted_farm import FittedFarm
from farmenv.agents._offline.lessons import remember
from farmenv.agents._offline.overlap import Overlap
from farmenv.baselines._solvers.tabular import best_policy

# Behaviour cloning: the log's own frequencies,  π(a | s) = n(s, a) / n(s).


def behaviour_cloning(data: Dataset) -> Floats:
    """At an observation that the log lacks, it has the frequencies of the whole log."""
    counts = np.zeros(data.prices.shape)
    np.add.at(counts, (data.observations, data.actions), 1)
    counts[~counts.any(axis=1)] = counts.sum(axis=0)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


# Average-reward policy iteration in a tabular model, on a lower confidence bound of the reward.
#
#     h(s) + g = max_a [r̂(s, a) − penalty(s, a) + Σ_s′ P̂(s′ | s, a) h(s′)]
#     penalty(s, a) = c · [σ(s, a) / √n(s, a) + (price(s, a) + δ_max(s)) / n(s, a)]
#
# That is the form of Bernstein's bound. σ is the spread of the logging policy's TD errors, and
# δ_max their largest size. The maximum is over the actions that were tried; where none was, it
# clones the log. Rashidinejad, Zhu, Ma, Jiao and Russell (2021) analyse such penalties for
# discounted rewards.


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


# The model-based agent on a log: it fits the farm, and solves that on the log's grid of prices.


class _FittingTwice(FarmEstimator):
    def farm(self) -> tuple[Scenario, Levels] | None:
        """The cost of waiting is found only from an earlier fit's demand curves."""
        return super().farm() and super().farm()


def model_based(data: Dataset) -> Floats:
    return FittedFarm(data, _FittingTwice).best_policy()


LEARNERS: dict[str, Callable[..., Floats]] = {
    "behaviour-cloning": behaviour_cloning,
    "pessimistic": pessimistic,
    "model-based": model_based,
}


def learn(method: str, dataset: Dataset, **settings: float) -> Floats:
    """Learn a policy from a log alone.

    Keep a part of the log back if you mean to `estimate` the policy's value. This warns if the
    policy may take the farm where the log has not been.

    Args:
        method: "behaviour-cloning", "pessimistic" or "model-based".
        dataset: From `collect` or `load_dataset`.
        **settings: Only "pessimistic" has one: `pessimism`, the weight of its penalty.

    Returns:
        The chance of each action, in the shape of `dataset.prices`.

    Example:
        >>> data = collect("paper", [[0.5, 0.5]] * 6, 100_000, grid=[0.5, 1.5])
        >>> learn("pessimistic", data)[4].tolist()  # With one server left.
        [0.0, 1.0]
    """
    learner = LEARNERS[one_of("learner", method, LEARNERS)]
    _, *known = inspect.signature(learner).parameters
    for name in settings:
        if name not in known:
            raise InputError(
                f"{method} has no setting {name!r}; it has {', '.join(known) or 'none'}"
            )
    require_usable(dataset)
    policy = learner(dataset, **settings)
    remember(policy, dataset)
    in_table = TabularModel(Transitions.of(dataset), policy)
    if risk := Overlap.in_table(dataset, in_table).unexplored:
        advice = "log more arrivals, with prices nearer this policy's, before you rely on it"
        message = f"the log cannot show that this policy is safe: {risk}; {advice}"
        warnings.warn(message, ScoreWarning, stacklevel=2)
    return policy
