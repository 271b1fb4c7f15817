"""Playing in a user's environment, and handing it back as it was.

The real wrappers are played and not copies, because a policy may read from them, and many cannot
be copied. So what they hold is noted beforehand, and put back afterwards.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from farmenv.baselines._scoring.snapshot import Snapshot
from farmenv.baselines._scoring.wrappers import RECORDERS, WrappedFarms, library_name

#: The methods by which Gymnasium's and stable-baselines3's environments are played.
_PLAYING = ("reset", "step", "step_async", "step_wait")


#: In this process, how to undo each borrowing that is under way.
_snapshots: dict[int, Snapshot] = {}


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
    snapshot = _snapshots[key] = Snapshot(leaving=[*part.layers, *part.farms])
    for layer in part.layers:
        # What a wrapper holds, such as a stack of frames, but not the models and loggers beyond.
        snapshot.add(vars(layer), depth=1)
    for layer in reversed(part.layers):
        _quieten(layer)
    for farm in part.farms:
        snapshot.add(vars(farm), depth=0)  # Its backend is set aside, unplayed.


def _hand_back(key: int, part: WrappedFarms) -> None:
    if snapshot := _snapshots.pop(key, None):
        snapshot.restore()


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
