"""Refusing to score a policy in an environment that lacks the statistics it was trained with."""

import sys
from collections.abc import Callable
from functools import wraps
from types import FrameType
from typing import Any

import numpy as np

from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.wrappers import WrappedFarms

_REMEDY = "so this would be another policy's score; pass the environment that it was trained in"


def with_own_statistics(act: Callable[..., Any], farms: WrappedFarms) -> Callable[..., Any]:
    """`act`, which in a bare environment refuses to feed a model that needs `VecNormalize`."""
    if any(farms.in_each_process(_has_new_normaliser)):
        raise InputError(
            f"a wrapper normalises observations, but has seen none, {_REMEDY}, or copy its obs_rms"
        )
    if not (callable(act) and "stable_baselines3" in sys.modules and farms.are_bare()):
        return act
    is_first = True

    @wraps(act)
    def watched(observation: Any, *arguments: Any, **options: Any) -> Any:
        nonlocal is_first
        if not is_first or sys.getprofile():
            return act(observation, *arguments, **options)
        is_first = False
        sys.setprofile(lambda frame, event, _: _refuse_raw(frame, observation))
        try:
            return act(observation, *arguments, **options)
        finally:
            sys.setprofile(None)

    return watched


def _has_new_normaliser(part: WrappedFarms) -> bool:
    statistics = (vars(layer).get("obs_rms") for layer in part.layers)
    return any(getattr(each, "count", 1) < 1 and not each.mean.any() for each in statistics if each)


def _refuse_raw(frame: FrameType, observation: Any) -> None:
    """If this frame is the `predict` of such a model, and was given the farm's own observation."""
    model = frame.f_locals.get("self") if frame.f_code.co_name == "predict" else None
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    if normaliser is None or not normaliser.norm_obs:
        return
    if np.array_equal(np.ravel(frame.f_locals.get("observation", ())), np.ravel(observation)):
        raise InputError(f"the model learned under VecNormalize, and gets raw input, {_REMEDY}")
