"""The wrappers inside a worker process, found among the variables of the calls under way.

The pools of Gymnasium and of stable-baselines3 let a caller reach any one method of the environment
in a worker, but not the wrappers around it.
"""

import inspect
from typing import Any

import gymnasium as gym

from farmenv._plumbing.errors import InputError


def outermost_wrapper(farm: object) -> Any:
    """The environment that the worker's loop plays, which is `farm` itself if it has no wrapper."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if not frame.f_globals.get("__name__", "").startswith("farmenv."):
            for value in frame.f_locals.values():
                if isinstance(value, gym.Env) and value.unwrapped is farm:
                    return value
    raise InputError(
        "cannot find the wrappers in a worker process; pass an environment that runs in this one, "
        "such as a SyncVectorEnv or a DummyVecEnv"
    )
