"""A table of prices as an agent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from farmenv._envs.observations import Observations
from farmenv._model.layout import Layout
from farmenv._model.prices import Prices, compact_table
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.wrappers import WrappedFarms, space_of_one

_MAPPERS = (
    gym.ActionWrapper,
    gym.ObservationWrapper,
    gym.vector.VectorActionWrapper,
    gym.vector.VectorObservationWrapper,
)


@dataclass(frozen=True, eq=False)
class _TablePolicy:
    shown: Observations
    layout: Layout
    #: The action for each entry of a padded table with this many levels of demand.
    actions: NDArray[Any]
    levels: int

    def __call__(self, observation: Any) -> Any:
        return self.actions[self.layout.entry(self.shown.read(observation), self.levels)].copy()


def as_policy(env: Any, prices: Prices) -> Callable[[Any], Any]:
    """A function from the observations of `env`, one or a batch, to actions that quote `prices`.

    On the Grid environment each price moves to the nearest on the grid, and a cycle's prices are
    those in the middle of each slot.

    Args:
        env: Single or vectorised, with no wrapper that maps its spaces.
        prices: In any form that `evaluate` takes.

    Example:
        >>> act = as_policy(gym.make("farmenv/ServerFarm-v0"), [1, 2, 3, 4, 5])
        >>> act(1).tolist(), act(np.array([0, 1, 2])).shape
        ([2.0], (3, 1))
    """
    wrapped = WrappedFarms(env)
    setup = wrapped.shared_setup()
    spaces = setup.observations.space, setup.actions.space
    if not all(wrapped.in_each_process(partial(_keeps_spaces, spaces))):
        raise InputError("as_policy needs the environment without wrappers that map its spaces")
    table, layout = compact_table(setup.scenario, prices)
    padded = layout.padded(table, mode="edge")
    by_class = [
        setup.actions.actions(padded[:, n], n, layout.delay_costs[n]) for n in range(layout.classes)
    ]
    actions = np.stack(by_class, axis=1).reshape(padded.size, *(setup.actions.space.shape or ()))
    return _TablePolicy(setup.observations, layout, actions, len(padded))


def _keeps_spaces(spaces: tuple[Any, Any], part: WrappedFarms) -> bool:
    return all(
        not isinstance(layer, _MAPPERS)
        and not hasattr(type(layer), "normalize_obs")
        and (space_of_one(layer, "observation_space"), space_of_one(layer, "action_space"))
        == spaces
        for layer in part.layers
    )
