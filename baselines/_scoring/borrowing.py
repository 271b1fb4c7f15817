"""Playing in a user's environment, and handing it back as it was.

The real wrappers are played and not copies, because a policy may read from them, and many cannot
be copied. So what they hold is noted beforehand, and put back afterwards.
"""

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from farmenv.baselines._scoring.wrappers import RECORDERS, WrappedFarms, library_name

#: The methods by which Gymnasium's and stable-baselines3's environments are played.
_PLAYING = ("reset", "step", "step_async", "step_wait")


#: In this process, how to undo each borrowing that is under way.
_undos: dict[int, ExitStack] = {}


@contextmanager
def borrowed(wrapped: WrappedFarms) -> Iterator[None]:
    """Meanwhile, normalisers keep their statistics still, and recorders record nothing."""
    key = id(wrapped)
    try:
        wrapped.in_each_process(partial(_borrow, key))
        yield
    finally:
        wrapped.in_each_process(partial(_hand_back, key))


def _borrow(key: int, part: WrappedFarms) -> None:
    undo = _undos[key] = ExitStack()
    seen = set(map(id, [*part.layers, *part.farms]))
    for layer in part.layers:
        _note(vars(layer), undo, seen, into_objects=True)
    for layer in reversed(part.layers):
        _quieten(layer)
    for farm in part.farms:
        _note(vars(farm), undo, seen, into_objects=False)  # Its backend is set aside, unplayed.


def _hand_back(key: int, part: WrappedFarms) -> None:
    _undos.pop(key, ExitStack()).close()


def _quieten(layer: Any) -> None:
    if hasattr(type(layer), "update_running_mean"):  # Gymnasium's normalisers.
        layer.update_running_mean = False
    if hasattr(type(layer), "normalize_obs"):  # VecNormalize.
        layer.training = False
    if library_name(layer) in RECORDERS:
        inner = vars(layer).get("venv") or layer.env
        vars(layer).update(
            {name: getattr(inner, name) for name in _PLAYING if hasattr(inner, name)}
        )


def _note(value: Any, undo: ExitStack, seen: set[int], into_objects: bool) -> None:
    """Have `undo` refill this container in place, and those in it.

    An object that a wrapper holds, such as a stack of frames, is entered too. Its own objects are
    not, since those lead on to models, loggers and threads.
    """
    if id(value) in seen:
        return
    seen.add(id(value))
    torch = sys.modules.get("torch")
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            undo.callback(np.copyto, value, value.copy())
    elif torch and isinstance(value, torch.Tensor):
        undo.callback(value.data.copy_, value.data.clone())
    elif torch and isinstance(value, torch.nn.Module):
        for buffer in value.buffers():
            _note(buffer, undo, seen, into_objects=False)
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
