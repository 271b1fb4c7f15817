"""Seeing a step from both sides of an agent's wrappers, wherever it holds them.

The wrappers are on the call stack when the farm is stepped. A profile function then sees what the
outermost one returns and is next given, and the agent's calls between the two. It changes nothing.
"""

import inspect
import math
import sys
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import as_array
from farmenv.agents._agent import Agent
from farmenv.agents._training.step_budget import SpacesOnly

#: A function's code, and the identity of its `self`.
Function = tuple[CodeType, int]


class Calls:
    """A profile function that follows some observations to the actions for them."""

    def __init__(self, observations: NDArray[Any], farms: int) -> None:
        self._observations, self._farms = observations, farms
        #: Each function that was called, and whether it was given the observations.
        self.was_given: dict[Function, bool] = {}
        #: The last result of each that returned a number for each farm.
        self.results: dict[Function, NDArray[Any]] = {}

    def __call__(self, frame: FrameType, event: str, result: Any) -> None:
        if event not in ("call", "return") or _is_numpys(frame):
            return
        if event == "return":
            result = result[0] if isinstance(result, tuple) and result else result
            if _size(result) == self._farms:
                self.results[_function(frame)] = _copied(result).ravel()
        elif not self.was_given.get(function := _function(frame)):
            alike = (each for each in _arguments(frame) if _size(each) == self._observations.size)
            self.was_given[function] = any(are_same(_copied(a), self._observations) for a in alike)


@dataclass
class WatchedStep:
    """As a profile function, it fills itself in, from one step of the wrappers to their next."""

    #: The frame of the outermost wrapper's `step`, until that returns.
    outermost: FrameType | None
    #: The farm's observations, and what the wrappers made of them.
    observations: NDArray[Any]
    shown: Any = None
    #: The actions that the wrappers were given, and those that reached the farm.
    chosen: Any = None
    played: Any = None
    calls: Calls = field(init=False)
    #: If `act` was asked at the time, its answers to the farm's observations and to those shown.
    answers: tuple[Any, Any] | None = None

    def __call__(self, frame: FrameType, event: str, result: Any) -> None:
        if frame is self.outermost and event == "return":
            self.outermost, self._wrapper = None, _function(frame)
            if isinstance(result, tuple) and result:
                self.shown = _copied(result[0])
                self.calls = Calls(self.shown, len(self.observations))
        elif self.shown is not None and self.chosen is None:
            if event == "call" and _function(frame) == self._wrapper:
                self.chosen = _copied(_arguments(frame)[-1]).ravel()
            else:
                self.calls(frame, event, result)


def outermost_step() -> FrameType | None:
    """Of the wrappers that are stepping the farm now, if any are."""
    frame, found = inspect.currentframe(), None
    while frame := frame and frame.f_back:
        code = frame.f_code
        if (code.co_name, code.co_argcount) == ("step", 2) and _is_wrapper(_arguments(frame)[0]):
            found = frame
    return found


def are_same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whatever their shapes, and to the digits of float32."""
    if first.size != second.size or not (is_numeric(first) and is_numeric(second)):
        return False
    return bool(np.allclose(first.ravel(), second.ravel(), rtol=1e-6, atol=0))


def is_numeric(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "biuf"


def _is_wrapper(layer: object) -> bool:
    """Gymnasium's, stable-baselines3's, or any other object that steps and resets."""
    return hasattr(type(layer), "reset") and not isinstance(layer, SpacesOnly | Agent)


def _function(frame: FrameType) -> Function:
    return frame.f_code, id(frame.f_locals.get("self"))


def _is_numpys(frame: FrameType) -> bool:
    """Its functions reshape and sum anything, and hold no policy."""
    return str(frame.f_globals.get("__name__")).partition(".")[0] == "numpy"


def _arguments(frame: FrameType) -> list[Any]:
    code, variables = frame.f_code, frame.f_locals
    return [variables.get(name) for name in code.co_varnames[: code.co_argcount]]


def _size(value: Any) -> int | None:
    """Of an array or a tensor."""
    tensor = getattr(sys.modules.get("torch"), "Tensor", np.ndarray)
    return math.prod(value.shape) if issubclass(type(value), np.ndarray | tensor) else None


def _copied(value: Any) -> NDArray[Any]:
    """What is no array of numbers, such as a dict of observations, is no evidence."""
    try:
        return as_array(value).copy()
    except Exception:  # An error here would be raised in the agent's own code.
        return np.array(None)
