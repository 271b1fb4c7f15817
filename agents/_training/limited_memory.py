"""Playing an agent for its score, so that it learns nothing there for free.

What it has seen is wiped every `_MOST_CALLS` calls, and once more when the score is done. The score
is the mean over whole stretches between wipes, so it pays for any exploring in them.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import as_array
from farmenv.agents._agent import Agent, own_classes
from farmenv.baselines._scoring.policy import Policy
from farmenv.baselines._scoring.snapshot import Snapshot

#: An agent can pool what it sees on all farms of a batch, so their number is limited too.
FARMS, _MOST_CALLS = 32, 1000
#: Objects within objects: enough to reach an optimiser's state, or a network's last layer.
_DEPTH = 12


class LimitedMemory:
    """Stands for `agent.act`. If that needs so many `rows`, it is shown copies of the farms."""

    def __init__(self, agent: Agent, rows: int | None) -> None:
        self._policy, self._rows = Policy(agent.act, batched=True, may_remember=True), rows
        self._snapshot = snapshot_of(agent)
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


def snapshot_of(agent: Agent) -> Snapshot:
    """Its attributes, those of its classes, and the variables that their methods name."""
    snapshot = Snapshot(leaving=[agent])  # Its farms stay out too, since they are behind a lock.
    snapshot.add(vars(agent), _DEPTH)
    for kind in own_classes(type(agent)):
        for assign, value in _variables(kind):
            snapshot.add_variable(assign, value, _DEPTH)
    return snapshot


def _variables(kind: type) -> Iterator[tuple[Any, Any]]:
    """Each as a function that assigns to it, and its value."""
    for name, member in vars(kind).items():
        if isinstance(member, FunctionType):
            for used in member.__globals__.keys() & member.__code__.co_names:
                yield partial(member.__globals__.__setitem__, used), member.__globals__[used]
            for cell in member.__closure__ or ():
                with suppress(ValueError):  # It has no value yet.
                    yield partial(setattr, cell, "cell_contents"), cell.cell_contents
        elif not name.startswith("__"):
            yield partial(setattr, kind, name), member
