"""Offline learners. A new one is a function like these, and a line in `LEARNERS`."""

import inspect
import warnings
from collections.abc import Callable

from farmenv._plumbing.checks import Floats, one_of
from farmenv._plumbing.errors import InputError, ScoreWarning
from farmenv.agents._offline.chain import Transitions
from farmenv.agents._offline.dataset import Dataset, require_usable
from farmenv.agents._offline.learners.cloning import behaviour_cloning
from farmenv.agents._offline.learners.model_based import model_based
from farmenv.agents._offline.learners.pessimistic import pessimistic
from farmenv.agents._offline.lessons import remember
from farmenv.agents._offline.overlap import Overlap
from farmenv.agents._offline.tabular_model import TabularModel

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
