"""Catching an agent that learns on normalised observations, and whose `act` does not normalise.

Its score would be that of a policy which it never learned.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from farmenv._envs.actions import as_array
from farmenv._plumbing.errors import InputError, ScoreWarning
from farmenv.agents._agent import Agent
from farmenv.agents._training.limited_memory import LimitedMemory
from farmenv.agents._training.step_budget import SpacesOnly
from farmenv.baselines._scoring.policy import Policy
from farmenv.baselines._scoring.snapshot import has_attributes

#: Enough for a wrapper within two others, in a model that the agent holds.
_DEPTH = 4


def check_normalisers(agent: Agent, observations: Any, final: bool) -> None:
    """`observations` are some that the agent has already seen."""
    held = list(_held_by(agent))
    models = [each for each in held if hasattr(type(each), "get_vec_normalize_env")]
    for model in models:
        if _is_fed_raw(model, agent, observations):
            raise InputError(
                "the agent's model learns under VecNormalize, but act gives it raw observations, "
                "so the score would be another policy's; in act, first call "
                "self.model.get_vec_normalize_env().normalize_obs(observations)"
            )
    statistics = [vars(each)["obs_rms"] for each in held if "obs_rms" in vars(each)]
    if final and any(_ignores(each, agent, observations) for each in statistics):
        warnings.warn(
            "the agent holds a wrapper that normalises observations, and act does not read its "
            "statistics; act gets raw observations, so unless it normalises them in another way, "
            "this is not the score of the policy that was learned",
            ScoreWarning,
            stacklevel=2,
        )


def _held_by(agent: Agent) -> Iterator[Any]:
    seen, level = {id(agent)}, [agent]
    for _ in range(_DEPTH):
        inner = {id(value): value for each in level for value in vars(each).values()}
        level = [each for key, each in inner.items() if key not in seen and has_attributes(each)]
        level = [each for each in level if not isinstance(each, SpacesOnly)]
        seen |= inner.keys()
        yield from level


def _actions(agent: Agent, observations: Any) -> Any:
    if not (agent.is_random or agent.has_memory):
        return as_array(Policy(agent.act, True, True)(observations.copy())).copy()
    with LimitedMemory(agent, rows=None) as act:
        return as_array(act(observations.copy())).copy()


def _is_fed_raw(model: Any, agent: Agent, observations: Any) -> bool:
    """For a model of stable-baselines3's, whose `predict` passes its input to `obs_to_tensor`."""
    normaliser, policy = model.get_vec_normalize_env(), model.policy
    if normaliser is None or np.allclose(normaliser.normalize_obs(observations), observations):
        return False
    is_raw, convert = False, policy.obs_to_tensor

    def watched(given: Any) -> Any:
        nonlocal is_raw
        is_raw |= any(np.array_equal(given, raw) for raw in (observations, observations[0]))
        return convert(given)

    policy.obs_to_tensor = watched
    try:
        _actions(agent, observations)
    finally:
        del policy.obs_to_tensor
    return is_raw


def _ignores(statistics: Any, agent: Agent, observations: Any) -> bool:
    """Whether `act` is moved by normalising its input, and not by spoiling the statistics."""
    with suppress(Exception), np.errstate(all="ignore"):  # What raises has read them.
        usual, mean = _actions(agent, observations), statistics.mean.copy()
        normalised = (observations - mean) / np.sqrt(statistics.var + 1e-8)
        if np.array_equal(usual, _actions(agent, normalised.astype(observations.dtype))):
            return False
        try:
            statistics.mean[...] = np.nan
            return np.array_equal(usual, _actions(agent, observations))
        finally:
            statistics.mean[...] = mean
    return False
