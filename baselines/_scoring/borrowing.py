"""Playing in a user's environment, and handing it back as it was.

The real wrappers are played and not copies, because a policy may read from them, and many cannot
be copied. So what they hold is noted beforehand, and put back afterwards.
"""

import copy
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from farmenv._envs.stand_in import dismiss
from farmenv.baselines._scoring.wrappers import RECORDERS, Workers, WrappedFarms, library_name

#: The methods by which Gymnasium's and stable-baselines3's environments are played.
_PLAYING = ("reset", "step", "step_async", "step_wait")


@contextmanager
def borrowed(wrapped: WrappedFarms) -> Iterator[WrappedFarms]:
    """Yields the farms that the environment will reach meanwhile, for stand-ins to be put in.

    Normalisers keep their statistics still, and recorders record nothing.
    """
    with ExitStack() as undo:
        seen = set(map(id, [*wrapped.layers, *wrapped.farms]))
        for layer in wrapped.layers:
            _note(vars(layer), undo, seen, into_objects=True)
        for layer in reversed(wrapped.layers):
            _quieten(layer)
        if wrapped.workers and not wrapped.workers.opaque_wrappers():
            wrapped = _brought_home(wrapped.workers)
        undo.callback(wrapped.each, dismiss)
        yield wrapped


def _quieten(layer: Any) -> None:
    if hasattr(type(layer), "update_running_mean"):  # Gymnasium's normalisers.
        layer.update_running_mean = False
    if hasattr(type(layer), "normalize_obs"):  # VecNormalize.
        layer.training = False
    if library_name(layer) in RECORDERS:
        _forward(layer, vars(layer).get("venv") or layer.env)


def _forward(layer: Any, target: Any) -> None:
    vars(layer).update({name: getattr(target, name) for name in _PLAYING if hasattr(target, name)})


def _brought_home(workers: Workers) -> WrappedFarms:
    """Answer for the workers from copies of their farms, so that their episodes go on unharmed."""
    makers: list[Any] = [partial(copy.copy, farm) for farm in workers.each(copy.copy)]
    pool: Any
    if isinstance(workers.pool, gym.vector.VectorEnv):
        pool = gym.vector.SyncVectorEnv(makers)
    else:
        from stable_baselines3.common.vec_env import DummyVecEnv

        pool = DummyVecEnv(makers)
    _forward(workers.pool, pool)
    return WrappedFarms(pool)


def _note(value: Any, undo: ExitStack, seen: set[int], into_objects: bool) -> None:
    """Have `undo` refill this container in place, and those in it.

    An object that a wrapper holds, such as a stack of frames, is entered too. Its own objects are
    not, since those lead on to models, loggers and threads.
    """
    if id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            undo.callback(np.copyto, value, value.copy())
    elif isinstance(value, dict | list | deque | set | tuple):
        if not isinstance(value, tuple):
            undo.callback(_refill, value, dict(value) if isinstance(value, dict) else list(value))
        for item in value.values() if isinstance(value, dict) else value:
            _note(item, undo, seen, into_objects)
    elif into_objects and not isinstance(value, type | ModuleType | FunctionType | MethodType):
        _note(getattr(value, "__dict__", None), undo, seen, into_objects=False)


def _refill(container: Any, contents: Any) -> None:
    container.clear()
    fill = container.extend if isinstance(container, list | deque) else container.update
    fill(contents)
