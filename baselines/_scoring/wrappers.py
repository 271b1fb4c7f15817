"""Seeing through the wrappers that users put around a farm."""

import itertools
import re
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import vector

from farmenv._envs.base import FarmBase, setup_of
from farmenv._plumbing.errors import InputError

#: Wrappers that change neither observations nor actions.
_WATCHERS = {
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordRegret",
    "RecordVideo",
    "TimeLimit",
}
_MAPPERS = {
    "observation_space": (gym.ObservationWrapper, vector.VectorObservationWrapper),
    "action_space": (gym.ActionWrapper, vector.VectorActionWrapper),
}
_WITH_MEMORY = {"DelayObservation", "MaxAndSkipObservation", "StickyAction", "TimeAwareObservation"}


class WrappedFarm:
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
        self.setup = setup_of(env)
        self._farm = env

    def maps(self) -> bool:
        """Whether any wrapper maps observations or actions."""
        return any(_maps(wrapper, space) for wrapper in self.wrappers for space in _MAPPERS)

    def require_no_memory(self) -> None:
        for name in _WITH_MEMORY.intersection(type(wrapper).__name__ for wrapper in self.wrappers):
            raise InputError(f"{name} has a memory, so the farm's state does not fix the price")

    def require_followable(self) -> None:
        """Refuse a wrapper that changes a space in a way that `shown` and `played` cannot see."""
        for wrapper, inner in itertools.pairwise([*self.wrappers, self._farm]):
            for space in _MAPPERS:
                if not _maps(wrapper, space) and _single(wrapper, space) != _single(inner, space):
                    raise InputError(
                        f"cannot follow how {type(wrapper).__name__} changes the {space}; pass the "
                        "environment without it, and apply the change inside the function"
                    )

    def shown(self, observation: Any) -> Any:
        """One of the farm's observations, as it leaves the outermost wrapper."""
        for wrapper in reversed(self.wrappers):
            if isinstance(wrapper, gym.ObservationWrapper):
                observation = wrapper.observation(observation)
            elif isinstance(wrapper, vector.VectorObservationWrapper):
                observation = wrapper.observations(np.stack([observation] * wrapper.num_envs))[0]
            elif hasattr(type(wrapper), "normalize_obs"):
                observation = wrapper.normalize_obs(np.asarray(observation))
        return observation

    def played(self, action: Any) -> Any:
        """One action, as it reaches the farm."""
        for wrapper in self.wrappers:
            if isinstance(wrapper, gym.ActionWrapper):
                action = wrapper.action(action)
            elif isinstance(wrapper, vector.VectorActionWrapper):
                action = wrapper.actions(np.stack([action] * wrapper.num_envs))[0]
        return action


def _inside(env: Any) -> Any:
    held = getattr(env, "__dict__", {})
    if "remotes" in held:  # stable-baselines3's workers: ask one for a copy of its environment.
        _require_bare(env.env_method("__str__", indices=[0])[0])
        return env.env_method("get_wrapper_attr", "unwrapped", indices=[0])[0]
    if "parent_pipes" in held:  # Gymnasium's workers.
        _require_bare(env.call("__str__")[0])
        return env.get_attr("unwrapped")[0]
    if "envs" in held:
        return held["envs"][0]
    return held.get("venv", held.get("env"))


def _require_bare(description: str) -> None:
    """Wrappers inside another process are known only by name, as in <Monitor<FarmEnv<...>>>."""
    for name in re.findall(r"<(\w+)", description.partition("<FarmEnv")[0]):
        if name not in _WATCHERS:
            raise InputError(
                f"cannot follow {name} inside a worker process; pass one such environment made in "
                "this process"
            )


def _maps(wrapper: Any, space: str) -> bool:
    normalises = space == "observation_space" and hasattr(type(wrapper), "normalize_obs")
    return normalises or isinstance(wrapper, _MAPPERS[space])


def _single(env: Any, space: str) -> Any:
    return getattr(env, f"single_{space}", None) or getattr(env, space)
