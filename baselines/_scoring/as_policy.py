"""A table of prices as an agent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from farmenv._envs.observations import Observations
from farmenv._model.prices import Prices, price_vector
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.wrappers import WrappedFarms

_MAPPERS = (
    gym.ActionWrapper,
    gym.ObservationWrapper,
    gym.vector.VectorActionWrapper,
    gym.vector.VectorObservationWrapper,
)


@dataclass(frozen=True, eq=False)
class _TablePolicy:
    shown: Observations
    #: For each regime, or for all of them, the action at each busy count.
    actions: NDArray[Any]

    def __call__(self, observation: Any) -> Any:
        regime = self.shown.level(observation) if len(self.actions) > 1 else 0
        return self.actions[regime, self.shown.busy(observation)].copy()


def as_policy(env: Any, prices: Prices) -> Callable[[Any], Any]:
    """A function from the observations of `env`, one or a batch, to actions that quote `prices`.

    On the Grid environment each price moves to the nearest on the grid.
    """
    wrapped = WrappedFarms(env)
    setup = wrapped.shared_setup()
    spaces = setup.observations.space, setup.actions.space
    if not all(wrapped.in_each_process(partial(_keeps_spaces, spaces))):
        raise InputError("as_policy needs the environment without wrappers that map its spaces")
    rows = np.atleast_2d(price_vector(setup.scenario, prices))
    actions = [setup.actions.actions(np.append(row, row[-1])) for row in rows]
    return _TablePolicy(setup.observations, np.array(actions))


def _keeps_spaces(spaces: tuple[Any, Any], part: WrappedFarms) -> bool:
    def of_one_farm(layer: Any, space: str) -> Any:
        return getattr(layer, f"single_{space}", None) or getattr(layer, space)

    return all(
        not isinstance(layer, _MAPPERS)
        and not hasattr(type(layer), "normalize_obs")
        and (of_one_farm(layer, "observation_space"), of_one_farm(layer, "action_space")) == spaces
        for layer in part.layers
    )
