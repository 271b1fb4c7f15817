"""The wrappers inside a worker process, found by a scan of the garbage collector's objects.

The pools of Gymnasium and of stable-baselines3 let a caller reach any one method of the environment
in a worker, but not the wrappers around it.
"""

import gc
from typing import Any

import gymnasium as gym

from farmenv._plumbing.errors import InputError


def outermost_wrapper(env: object, descriptions: tuple[str, ...]) -> Any:
    """Of `env`, or else `env` itself. `descriptions` holds the `repr` of what each worker plays."""
    outermost, depth = env, 0
    for wrapper in gc.get_objects():
        inner, layers = wrapper, 0
        while issubclass(type(inner), gym.Wrapper):
            inner, layers = vars(inner).get("env"), layers + 1
        if inner is env and layers > depth:
            outermost, depth = wrapper, layers
    if repr(outermost) not in descriptions:
        raise InputError(
            "cannot find all of the wrappers in a worker process; pass an environment that runs "
            "in this one, such as a SyncVectorEnv or a DummyVecEnv"
        )
    return outermost
