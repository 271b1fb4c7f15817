"""Off-policy estimators. A new one is a function like these, and a line in `ESTIMATORS`."""

import warnings
from collections.abc import Callable

from numpy.typing import ArrayLike

from farmenv._plumbing.checks import Floats, one_of
from farmenv._plumbing.errors import ScoreWarning
from farmenv.agents._offline.dataset import Dataset, require_usable
from farmenv.agents._offline.estimators.doubly_robust import doubly_robust
from farmenv.agents._offline.estimators.model import model
from farmenv.agents._offline.estimators.model_form import model_form
from farmenv.agents._offline.estimators.naive import naive
from farmenv.agents._offline.estimators.stationary_ratio import stationary_ratio
from farmenv.agents._offline.grid_farm import checked_policy
from farmenv.agents._offline.intervals import Estimate
from farmenv.agents._offline.lessons import require_learned_prices, require_other_arrivals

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
