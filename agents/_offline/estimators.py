"""Off-policy estimators. A new one is a function like these, and a line in `ESTIMATORS`."""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from farmenv._envs.simulate import mean_interval
from farmenv._plumbing.checks import Flags, Floats, Ints, one_of
from farmenv._plumbing.errors import ScoreWarning
from farmenv.agents._offline.chain import PRIOR, EmpiricalChain, TabularModel, Transitions
from farmenv.agents._offline.dataset import Dataset, payments, require_usable
from farmenv.agents._offline.fitted_farm import FittedFarm, MonotoneFarmEstimator, classes_of
from farmenv.agents._offline.grid_farm import checked_policy
from farmenv.agents._offline.lessons import require_learned_prices, require_other_arrivals
from farmenv.agents._offline.overlap import (
    Estimate,
    Overlap,
    batch_means_margin,
    unexplored,
    with_interval,
)

# One-step importance sampling, as in a contextual bandit or an A/B test.
#
#     v̂ = Σ ρ_t r_t / Σ ρ_t,    ρ_t = π(a_t | s_t) / b(a_t | s_t)
#
# It keeps the log's distribution of states, so it misses how the policy would fill or empty the
# farm. That bias does not shrink with more data, and the interval leaves it out. See Farias, Li,
# Peng and Zheng (2022), "Markovian interference in experiments".


def naive(data: Dataset, policy: Floats) -> Estimate:
    log = Transitions.of(data)
    ratios = log.ratios(policy)
    shares = ratios / (ratios.sum() or 1)
    value = float(shares @ log.rewards)
    margin = batch_means_margin(shares * (log.rewards - value))
    return with_interval(value, margin, Overlap.in_table(data, TabularModel(log, policy)))


# The policy's exact value in a tabular model of the log. It uses no propensities.
#
#     h(s) + v̂ = Σ_a π(a | s) [r̂(s, a) + Σ_s′ P̂(s′ | s, a) h(s′)]
#
# r̂ and P̂ are the log's means and frequencies. The interval is by the delta method, which Mannor,
# Simester, Sun and Tsitsiklis (2007) give for discounted values.


def model(data: Dataset, policy: Floats) -> Estimate:
    log = Transitions.of(data)
    fitted = TabularModel(log, policy)
    residuals = fitted.chain.td_targets - log.at_pairs(fitted.action_values)
    # Each is enlarged to what it would be, had its own arrival been left out of the model.
    leverage = 1 / (log.at_pairs(log.pair_visits) + PRIOR)
    margin = batch_means_margin(fitted.chain.shares * residuals / (1 - leverage))
    return with_interval(fitted.chain.gain, margin, Overlap.in_table(data, fitted))


# Importance sampling of states as well as actions (Liu, Li, Tang and Zhou, 2018).
#
#     v̂ = Σ w(s_t) ρ_t r_t / Σ w(s_t) ρ_t,    where    w(s′) = E[w(s_t) ρ_t | s_t+1 = s′]
#
# w is the policy's stationary distribution over the log's. With ρ normalised within each
# observation, that equation has an exact solution, and for a deterministic policy v̂ is very near
# that of `model`. The interval is by the delta method.


def stationary_ratio(data: Dataset, policy: Floats) -> Estimate:
    log = Transitions.of(data)
    ratios = log.ratios(policy)
    chain = EmpiricalChain(log, ratios + _prior(log, ratios))
    # A residual is enlarged to what it would be, had its own arrival been left out.
    residuals = chain.td_errors / (1 - chain.chances).clip(1e-9)
    margin = batch_means_margin(chain.shares * residuals)
    return with_interval(chain.gain, margin, Overlap.in_table(data, TabularModel(log, policy)))


def _prior(log: Transitions, ratios: Floats) -> Floats:
    """A little weight for every arrival, as in the tabular model. It is 1 where all ρ are 0."""
    totals, squares = (log.sum_by_observation(ratios**n)[log.observations] for n in (1, 2))
    typical = np.divide(squares, totals, out=np.ones(len(log)), where=squares > 0)
    return np.asarray(PRIOR * typical / log.visits[log.observations])


# The doubly robust estimator of the average reward (Liao, Qi, Wan, Klasnja and Murphy, 2022).
#
#     v̂ = Σ ω_t [r_t + h(s_t+1) − q(s_t, a_t)] / Σ ω_t,    ω_t = w(s_t) ρ_t
#
# It is consistent if either the stationary ratio w or the differential values h and q are. All
# three come from a tabular model. h and q are cross-fitted: each stretch of the log gets those of
# the rest. w is not, since an observation that the rest hardly saw would get a huge weight.


_FOLDS = 5


def doubly_robust(data: Dataset, policy: Floats) -> Estimate:
    log, folds = Transitions.of(data), np.arange(len(data)) * _FOLDS // len(data)
    whole = TabularModel(log, policy)
    weights = (whole.chain.stationary / log.visits.clip(1))[log.observations] * log.ratios(policy)
    terms = np.concatenate([_held_out(data, policy, folds == fold) for fold in range(_FOLDS)])
    shares = weights / (weights.sum() or 1)
    value = float(shares @ terms) if weights.any() else whole.chain.gain
    margin = batch_means_margin(shares * (terms - value))
    return with_interval(value, margin, Overlap.in_table(data, whole))


def _held_out(data: Dataset, policy: Floats, rows: Flags) -> Floats:
    """The term in brackets for these rows, by a model of the others."""
    own, fitted = Transitions.of(data, rows), TabularModel(Transitions.of(data, ~rows), policy)
    later = fitted.chain.values[own.next_observations]
    return np.asarray(own.rewards + later - own.at_pairs(fitted.action_values))


# The policy's exact value on the farm that the model-based agent fits to the log.
#
#     v̂ = Σ_s d̂(s) Σ_a π(a | s) p(s, a) P̂[V ≥ p(s, a) + the cost of any delay]
#
# d̂ is the fitted farm's stationary distribution under the policy. One demand curve for each class
# serves all states, so every quote informs every other. The model is that of Krishnan, Singh,
# Maguluri and Parag (2021). The interval is the jackknife's, leaving out each tenth of the log.


_STRETCHES = 10
#: A busy count that the log saw less often might hide a queue or a slowdown.
_FEWEST_VISITS = 10


def model_form(data: Dataset, policy: Floats) -> Estimate:
    whole, *parts = _fits(data)
    value, occupancy = whole.evaluate(policy)
    without_one = np.array([part.evaluate(policy)[0] for part in parts])
    low, high = mean_interval((_STRETCHES - 1) * without_one)
    overlap = _overlap(data, policy, whole.delay_levels, value, occupancy)
    return with_interval(value, (high - low) / 2, overlap)


@lru_cache(maxsize=1)  # One log is asked about many policies, and fitting takes most of the time.
def _fits(data: Dataset) -> list[FittedFarm]:
    stretches = np.arange(len(data)) * _STRETCHES // len(data)
    subsets = [stretches >= 0, *(stretches != n for n in range(_STRETCHES))]
    return [FittedFarm(data, MonotoneFarmEstimator, rows) for rows in subsets]


def _overlap(
    data: Dataset, policy: Floats, delay_levels: Ints, value: float, occupancy: Floats
) -> Overlap:
    """A quote was tried if its class had that price both with no more delay and with no less.

    Otherwise the effects of the price and of the delay cannot be told apart.
    """
    log, busy = Transitions.of(data), data.states[:, 0]
    # The policy's time at each busy count is shared among its observations as the log's is.
    weights = log.visits + 1e-9
    quoting = occupancy[busy] * weights / np.bincount(busy, weights)[busy] * ~log.is_blocked
    is_seen = np.bincount(busy, log.visits)[busy] >= _FEWEST_VISITS
    cells = classes_of(data), delay_levels
    wanted, logged = np.zeros((2, *(each.max() + 1 for each in cells), policy.shape[1]))
    np.add.at(wanted, cells, (quoting * is_seen)[:, None] * policy)
    np.add.at(logged, cells, log.pair_visits * ~log.is_blocked[:, None])
    support = np.minimum(logged.cumsum(axis=1), logged[:, ::-1].cumsum(axis=1)[:, ::-1])
    untried = float(wanted[support == 0].sum() + quoting[~is_seen].sum())
    variance = ((wanted / np.sqrt(support.clip(1))).sum(axis=1) ** 2).sum()
    asked = (policy * payments(data)).sum(axis=1)
    return Overlap(
        untried=untried,
        effective=1 / max(variance, 1 / len(data)),
        unexplored=unexplored(data, occupancy),
        slack=untried * float(asked.max()),
        sensitivity=0.0,  # Every action's arrivals count in the rates.
        asked=float(quoting @ asked),
        scale=max(value, float(data.rewards.mean())),
    )


ESTIMATORS: dict[str, Callable[[Dataset, Floats], Estimate]] = {
    "naive": naive,
    "model": model,
    "stationary-ratio": stationary_ratio,
    "doubly-robust": doubly_robust,
    "model-form": model_form,
}


def estimate(method: str, dataset: Dataset, policy: ArrayLike) -> Estimate:
    """Estimate from a log what a policy would earn per arrival.

    If the log does not cover the policy, this warns, and the interval runs from 0 to infinity.
    A policy that `learn` made from any of the same jobs is refused, since it would seem too good.

    Args:
        method: "doubly-robust", "model", "stationary-ratio", "model-form", or the biased "naive".
        dataset: From `collect` or `load_dataset`.
        policy: The chance of each action, in the shape of `dataset.prices`.

    Example:
        >>> data = collect("paper", [[0.5, 0.5]] * 6, 100_000, grid=[1.0, 1.5])
        >>> low, high = estimate("doubly-robust", data, [[0, 1]] * 6).interval
        >>> low < true_value("paper", [[0, 1]] * 6, grid=[1.0, 1.5]) < high
        True
    """
    estimator = ESTIMATORS[one_of("estimator", method, ESTIMATORS)]
    require_usable(dataset)
    table = checked_policy(policy, dataset.prices.shape)
    require_learned_prices(policy, table, dataset.prices)
    require_other_arrivals(policy, table, dataset)
    found = estimator(dataset, table)
    if not found.covered:
        advice = "the value is only a guess, so log more arrivals, with prices nearer this policy's"
        warnings.warn(f"{found.reason}; {advice}", ScoreWarning, stacklevel=2)
    return found
