"""Between agents and price tables: score the one exactly, and play the other."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import one_number
from farmenv._envs.observations import Observations, unbatched
from farmenv._envs.setup import Setup
from farmenv._model.prices import Prices, price_vector, table_shape
from farmenv._model.scenario import signal_kind
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.evaluate import Score, evaluate
from farmenv.baselines._scoring.paired import PRECISION, simulated_score
from farmenv.baselines._scoring.wrappers import WrappedFarm
from farmenv.baselines._solvers.choose import exact_model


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
    wrapped = WrappedFarm(env)
    setup = wrapped.setup
    wrapped.require_no_memory()
    wrapped.require_followable()
    direct = batched and not wrapped.maps()

    def ask(observation: Any) -> Any:
        action = act(observation)
        return action[0] if isinstance(action, tuple) else action

    def act_on_many(observations: NDArray[Any]) -> Any:
        if direct:
            return ask(observations)
        shown = [wrapped.shown(unbatched(row)) for row in observations]
        actions = [
            wrapped.played(a) for a in (ask(np.array(shown)) if batched else map(ask, shown))
        ]
        return [one_number(action) for action in actions]

    with ExitStack() as restore:
        for wrapper in wrapped.wrappers:
            if getattr(type(wrapper), "update_running_mean", None) and wrapper.update_running_mean:
                wrapper.update_running_mean = False
                restore.callback(setattr, wrapper, "update_running_mean", True)
        if signal_kind(setup.scenario).is_listable:
            states = setup.observations.listed()
            some = states[:: -max(1, len(states) // 8)]
            first = act_on_many(some)
            if not all(np.array_equal(first, act_on_many(some.copy())) for _ in range(4)):
                raise InputError(
                    "the agent quoted two prices in one state; make it deterministic "
                    "(deterministic=True), or pass its probabilities to evaluate"
                )
        return score_on(setup, act_on_many, seed)


def score_on(
    setup: Setup, act: Callable[[NDArray[Any]], Any], seed: int, precision: float = PRECISION
) -> Score:
    """Score a function from a batch of the farm's own observations to its actions."""
    scenario = setup.scenario
    if not signal_kind(scenario).is_listable:
        return simulated_score(setup, act, seed, precision)
    states = exact_model(scenario).observations(setup.observations)
    prices = setup.actions.prices(act(states), len(states))
    return evaluate(scenario, prices.reshape(table_shape(scenario)))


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
    wrapped = WrappedFarm(env)
    if wrapped.maps():
        raise InputError("as_policy needs the environment without wrappers that map its spaces")
    wrapped.require_followable()
    setup = wrapped.setup
    rows = np.atleast_2d(price_vector(setup.scenario, prices))
    actions = [setup.actions.actions(np.append(row, row[-1])) for row in rows]
    return _TablePolicy(setup.observations, np.array(actions))
