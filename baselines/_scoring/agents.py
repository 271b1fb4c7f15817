"""Between agents and price tables: score the one exactly, and play the other."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import one_number
from farmenv._envs.base import FarmBase
from farmenv._envs.observations import Index, unbatched
from farmenv._model.prices import Prices, price_vector
from farmenv._model.scenario import is_enumerable
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.evaluate import Score, evaluate
from farmenv.baselines._scoring.paired import PRECISION, simulated_score
from farmenv.baselines._scoring.wrappers import Layers


def evaluate_agent(
    env: Any, act: Callable[[Any], Any], *, batched: bool = False, seed: int = 0
) -> Score:
    """Score any agent exactly, by asking `act` for its action in every state of `env`.

    `act` takes one observation and returns one action, or stable-baselines3's (action, state);
    with `batched` it takes and returns many. It must be deterministic and have no memory. `env`
    may be single or vectorised; wrappers that map observations or actions, `VecNormalize` among
    them, are applied and left unchanged.

    Where the agent observes ages or gaps its states cannot be listed. It is then simulated from
    `seed`, for millions of arrivals, and the score has an `interval`.
    """
    layers = Layers(env)
    layers.require_no_memory()
    layers.require_followable()
    direct = batched and not layers.maps()

    def ask(observation: Any) -> Any:
        action = act(observation)
        return action[0] if isinstance(action, tuple) else action

    def act_on_many(observations: NDArray[Any]) -> Any:
        if direct:
            return ask(observations)
        shown = [layers.shown(unbatched(row)) for row in observations]
        actions = [layers.played(a) for a in (ask(np.array(shown)) if batched else map(ask, shown))]
        return [one_number(action) for action in actions]

    with ExitStack() as restore:
        for wrapper in layers.wrappers:
            if getattr(type(wrapper), "update_running_mean", None) and wrapper.update_running_mean:
                wrapper.update_running_mean = False
                restore.callback(setattr, wrapper, "update_running_mean", True)
        if is_enumerable(layers.farm.scenario):
            states = layers.farm._states()
            some = states[:: -max(1, len(states) // 8)]
            first = act_on_many(some)
            if not all(np.array_equal(first, act_on_many(some.copy())) for _ in range(4)):
                raise InputError(
                    "the agent quoted two prices in one state; make it deterministic "
                    "(deterministic=True), or pass its probabilities to evaluate"
                )
        return score_on(layers.farm, act_on_many, seed)


def score_on(
    farm: FarmBase, act: Callable[[NDArray[Any]], Any], seed: int, precision: float = PRECISION
) -> Score:
    """Score a function from a batch of the farm's own observations to its actions."""
    if not is_enumerable(farm.scenario):
        return simulated_score(farm.scenario, farm._encoding, act, seed, precision)
    states = farm._states()
    prices = farm._actions.prices(act(states), len(states))
    return evaluate(farm.scenario, prices.reshape(-1, farm._servers) if farm._signal else prices)


@dataclass(frozen=True, eq=False)
class _TablePolicy:
    shown: Index
    #: For each regime, or for all of them, the action at each busy count.
    actions: NDArray[Any]

    def __call__(self, observation: Any) -> Any:
        regime = self.shown.regime(observation) if len(self.actions) > 1 else 0
        return self.actions[regime, self.shown.busy(observation)].copy()


def as_policy(env: Any, prices: Prices) -> Callable[[Any], Any]:
    """A function from the observations of `env`, one or a batch, to actions that quote `prices`.

    On the Grid environment each price moves to the nearest on the grid.
    """
    layers = Layers(env)
    if layers.maps():
        raise InputError("as_policy needs the environment without wrappers that map its spaces")
    layers.require_followable()
    farm = layers.farm
    rows = np.atleast_2d(price_vector(farm.scenario, prices))
    actions = [farm._actions.actions(np.append(row, row[-1])) for row in rows]
    return _TablePolicy(farm._observations, np.array(actions))
