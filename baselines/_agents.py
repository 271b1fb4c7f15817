"""Between agents and price tables: score the one exactly, and play the other."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import vector
from numpy.typing import NDArray

from farmenv._envs.base import FarmBase
from farmenv._envs.encodings import Encoding
from farmenv._errors import InputError
from farmenv._prices import Prices, price_vector
from farmenv.baselines._evaluate import Score, evaluate


class Layers:
    """A farm under Gymnasium's or stable-baselines3's wrappers, and what they do to its spaces."""

    def __init__(self, env: Any) -> None:
        #: Outermost first.
        self.wrappers: list[Any] = []
        while not isinstance(env, FarmBase):
            inner = _inside(env)
            if inner is None:
                raise InputError(f"expected a farmenv environment, not {type(env).__name__}")
            self.wrappers.append(env)
            env = inner
        self.farm = env

    def observe(self, busy: int) -> Any:
        observation = self.farm._encoding.observation(busy)
        for wrapper in reversed(self.wrappers):
            if isinstance(wrapper, gym.ObservationWrapper):
                observation = wrapper.observation(observation)
            elif isinstance(wrapper, vector.VectorObservationWrapper):
                observation = wrapper.observations(np.stack([observation] * wrapper.num_envs))[0]
            elif hasattr(type(wrapper), "normalize_obs"):
                observation = wrapper.normalize_obs(np.asarray(observation))
            else:
                _require_same(wrapper, "observation_space")
        return observation

    def price(self, action: Any) -> float:
        for wrapper in self.wrappers:
            if isinstance(wrapper, gym.ActionWrapper):
                action = wrapper.action(action)
            elif isinstance(wrapper, vector.VectorActionWrapper):
                action = wrapper.actions(np.stack([action] * wrapper.num_envs))[0]
            else:
                _require_same(wrapper, "action_space")
        return self.farm._encoding.price(action)


def _inside(env: Any) -> Any:
    held = getattr(env, "__dict__", {})
    if "remotes" in held:  # stable-baselines3's workers: ask one for a copy of its environment.
        return env.env_method("get_wrapper_attr", "unwrapped", indices=[0])[0]
    if "parent_pipes" in held:  # Gymnasium's workers.
        return env.get_attr("unwrapped")[0]
    if "envs" in held:
        return held["envs"][0]
    return held.get("venv", held.get("env"))


def _require_same(wrapper: Any, space: str) -> None:
    outer, inner = (
        getattr(env, f"single_{space}", None) or getattr(env, space)
        for env in (wrapper, _inside(wrapper))
    )
    if outer != inner:
        raise InputError(
            f"cannot follow how {type(wrapper).__name__} changes the {space}; pass the "
            "environment without it, and apply the change inside the function"
        )


def evaluate_agent(env: Any, act: Callable[[Any], Any]) -> Score:
    """Score any agent exactly, by asking `act` for its action in every state of `env`.

    `act` takes one observation and returns one action, or stable-baselines3's (action, state).
    It must be deterministic and have no memory. `env` may be single or vectorised; wrappers that
    map observations or actions, `VecNormalize` among them, are applied and left unchanged.
    """
    layers = Layers(env)

    def quote(busy: int) -> float:
        action = act(layers.observe(busy))
        return layers.price(action[0] if isinstance(action, tuple) else action)

    states = range(layers.farm._servers)
    with ExitStack() as restore:
        for wrapper in layers.wrappers:
            if getattr(type(wrapper), "update_running_mean", None) and wrapper.update_running_mean:
                wrapper.update_running_mean = False
                restore.callback(setattr, wrapper, "update_running_mean", True)
        prices = [quote(busy) for busy in states]
        for busy in [*states[:: -max(1, len(states) // 8)]] * 4:
            if quote(busy) != prices[busy]:
                raise InputError(
                    f"the agent quoted two prices for {busy} busy servers; make it deterministic "
                    "(deterministic=True), or pass its probabilities to evaluate"
                )
    return evaluate(layers.farm.scenario, prices)


@dataclass(frozen=True, eq=False)
class _TablePolicy:
    encoding: Encoding
    actions: NDArray[Any]

    def __call__(self, observation: Any) -> Any:
        return self.actions.take(self.encoding.busy(observation), axis=0)


def as_policy(env: Any, prices: Prices) -> Callable[[Any], Any]:
    """A function from the observations of `env`, one or a batch, to actions that quote `prices`.

    On the Grid environment each price moves to the nearest on the grid.
    """
    layers = Layers(env)
    for wrapper in layers.wrappers:
        _require_same(wrapper, "observation_space")
        _require_same(wrapper, "action_space")
    table = price_vector(layers.farm.scenario, prices)
    encoding = layers.farm._encoding
    return _TablePolicy(encoding, encoding.actions(np.append(table, table[-1])))
