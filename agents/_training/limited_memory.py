"""Playing an agent for its score, so that it learns nothing there for free.

What it has seen is wiped every `_MOST_CALLS` calls, and once more when the score is done. The score
is the mean over many stretches between wipes, so it pays for any exploring in them.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import as_array
from farmenv.agents._agent import Agent
from farmenv.agents._training.agent_snapshot import AgentSnapshot
from farmenv.baselines._scoring.policy import Policy

#: An agent can pool what it sees on all farms of a batch, so their number is limited too.
FARMS, _MOST_CALLS = 32, 1000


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
