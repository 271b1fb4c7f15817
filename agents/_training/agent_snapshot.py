"""Where an agent may keep what it has learned: in its attributes, or in its author's code."""

import sys
import sysconfig
import threading
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import as_array
from farmenv.agents._agent import Agent
from farmenv.baselines._scoring.policy import Policy
from farmenv.baselines._scoring.snapshot import Snapshot
from farmenv.baselines._scoring.tabulation import NoExactScore

#: Objects within objects: enough to reach an optimiser's state, or a network's last layer.
_DEPTH = 12
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


def is_users(module: str, file: str) -> bool:
    """Neither farmenv's, nor Python's, nor that of an installed library."""
    package, path = module.partition(".")[0], Path(file)
    if package == "farmenv" or package in sys.stdlib_module_names - {"__main__"}:
        return False
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not (is_installed or path.is_relative_to(_STANDARD_LIBRARY))


@cache
def _is_users(module: str | None) -> bool:
    return is_users(module or "", str(getattr(sys.modules.get(module or ""), "__file__", "")))


class AgentSnapshot(Snapshot):
    """It also enters the user's classes and functions, for the variables that those name."""

    def __init__(self, agent: Agent) -> None:
        super().__init__(leaving=[agent])  # Its farms stay out too, since they are behind a lock.
        self._code: set[object] = set()
        self.add(vars(agent), _DEPTH)
        self.add(type(agent), _DEPTH)

    def add(self, value: Any, depth: int) -> None:
        super().add(value, depth)
        code = value if isinstance(value, type | FunctionType) else type(value)
        if depth and _is_users(code.__module__) and code not in self._code:
            self._code.add(code)
            (self._add_class if isinstance(code, type) else self._add_function)(code, depth - 1)

    def _add_class(self, kind: Any, depth: int) -> None:
        self.add(kind.__bases__, depth)
        for name, member in list(vars(kind).items()):
            if isinstance(member, FunctionType | staticmethod | classmethod):
                self.add(getattr(member, "__func__", member), depth)
            elif not name.startswith("__"):
                self.add_variable(partial(_assign, kind, name), member, depth)

    def _add_function(self, function: Any, depth: int) -> None:
        self.add((vars(function), function.__defaults__), depth)
        names = function.__globals__
        for name in names.keys() & function.__code__.co_names:
            self.add_variable(partial(names.__setitem__, name), names[name], depth)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # It has no value yet.
                self.add_variable(
                    partial(setattr, cell, "cell_contents"), cell.cell_contents, depth
                )


def _assign(kind: type, name: str, value: Any) -> None:
    if vars(kind).get(name) is not value:  # Some classes, such as enumerations, refuse any.
        setattr(kind, name, value)


def working_threads() -> set[threading.Thread]:
    """Without those of a library's own class, such as a logger's or a progress bar's."""
    threads = threading.enumerate()
    return {t for t in threads if type(t) is threading.Thread or _is_users(type(t).__module__)}


# Playing an agent for its score, so that it learns nothing there for free.
#
# What it has seen is wiped every `_MOST_CALLS` calls, and once more when the score is done. The
# score is the mean over many stretches between wipes, so it pays for any exploring in them.


#: An agent can pool what it sees on all farms of a batch, so their number is limited too.
FARMS, _MOST_CALLS = 32, 1000
_CALLS_BETWEEN_LOOKS = 53


class LimitedMemory:
    """Stands for `agent.act`. If that needs so many `rows`, it is shown copies of the farms."""

    def __init__(self, agent: Agent, rows: int | None) -> None:
        self._policy, self._rows = Policy(agent.act, batched=True, may_remember=True), rows
        self._snapshot = AgentSnapshot(agent)
        self._calls = self._arrivals = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._snapshot.restore()

    def __call__(self, observations: NDArray[Any]) -> Any:
        if self._calls >= _MOST_CALLS or self._arrivals >= _MOST_CALLS * FARMS:
            self._snapshot.restore()
            self._calls = self._arrivals = 0
        count = len(observations)
        rows = self._rows or count
        starts = None if self._calls else np.ones(rows, dtype=bool)
        self._calls, self._arrivals = self._calls + 1, self._arrivals + count
        if rows == count:
            return self._policy(observations, starts)
        return as_array(self._policy(observations[np.arange(rows) % count], starts))[:count]


class Unchanging:
    """Stands for `agent.act`, and raises `NoExactScore` if that turns out to keep anything."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._snapshot, self._calls = agent, AgentSnapshot(agent), 0
        self._policy = Policy(agent.act, batched=True, may_remember=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._snapshot.restore()

    def __call__(self, observations: NDArray[Any]) -> Any:
        actions = self._policy(observations)
        is_due, self._calls = self._calls % _CALLS_BETWEEN_LOOKS == 0, self._calls + 1
        if is_due and AgentSnapshot(self._agent).contents != self._snapshot.contents:
            raise NoExactScore("act changes the agent;")
        return actions
