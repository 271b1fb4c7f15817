"""A farm that takes another's place beneath its wrappers, and notes each price that reaches it.

Scoring uses one to see what an agent really quotes, while the user's farm stays as it was. The
functions at the end each take a farm, so that they can be sent to a worker process.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from farmenv._envs.base import FarmBase, setup_of
from farmenv._envs.jobs import BLOCK
from farmenv._envs.observations import unbatched
from farmenv._envs.setup import NEVER
from farmenv._envs.single import FarmEnv
from farmenv._envs.vector import FarmVectorEnv, Info, final_info, unseen_of
from farmenv._plumbing.checks import Flags, Floats, Ints


class Quotes(NamedTuple):
    """Arrivals, with what was quoted and what no agent is shown. The last axis is the lane."""

    price: Floats
    busy: Ints
    blocked: Flags
    accepted: Flags
    gap: Floats
    duration: Floats
    process_state: NDArray[Any]


def latest_quotes(farms: FarmVectorEnv, info: Info) -> Quotes:
    """The arrivals of the step that has just returned `info`."""
    unseen = unseen_of(farms)
    shown = (info[key].copy() for key in ("price", "busy", "blocked", "accepted", "dt"))
    return Quotes._make([*shown, unseen.job.duration.copy(), unseen.process_state])


class _StandIn(ABC):
    """Episodes end after `horizon` steps, but a reset does not empty it: the task is continuing.

    With a `script` it shows those observations, step after step, whatever its true state.
    """

    def __init__(self, farm: Any, horizon: int, seed: int, script: NDArray[Any] | None) -> None:
        self._farm, self._horizon, self._script = farm, horizon, script
        _, self._reset_info = farm.reset(seed=seed)
        self._steps, self._episode_end = 0, horizon
        #: The farm's clock now, and at the last reset, from which the clock in `info` counts.
        self._time: Any = 0.0
        self._episode_start: Any = 0.0
        self.rows: list[Any] = []

    def reset(self) -> tuple[Any, Info]:
        self._episode_start, self._episode_end = self._time, self._steps + self._horizon
        busy = np.array(self._farm._state.busy, ndmin=1)
        observation = self._from_batch(self._farm._observe(busy))
        info = copy.deepcopy(self._reset_info) | {"busy": self._from_batch(busy)}
        return self._shown(observation), info

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Info]:
        observation, reward, terminated, _, info = self._farm.step(action)
        self.rows.append(self._row(info))
        self._steps += 1
        self._time = info["time"]
        info["time"] = self._time - self._episode_start
        truncated = terminated | (self._steps >= self._episode_end)
        return self._shown(observation), reward, terminated, truncated, info

    def render(self) -> Any:
        return self._farm.render()

    def _shown(self, observation: Any) -> Any:
        if self._script is None:
            return observation
        return self._from_batch(self._script[self._steps % len(self._script)].copy())

    @abstractmethod
    def _from_batch(self, observations: NDArray[Any]) -> Any: ...

    @abstractmethod
    def _row(self, info: Info) -> tuple[Any, ...]:
        """The fields of `Quotes` for the step just taken."""


class _One(_StandIn):
    def _from_batch(self, observations: NDArray[Any]) -> Any:
        return unbatched(observations[0])

    def _row(self, info: Info) -> tuple[Any, ...]:
        job, states = self._farm._job, self._farm._stream.process_states
        state = 0 if states is None else states[self._steps % BLOCK]
        fate = info["blocked"], info["accepted"]
        return info["price"], info["busy"], *fate, job.gap, job.duration, state


class _Many(_StandIn):
    """Its lanes always end together."""

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Info]:
        mode, count = self._farm.autoreset_mode, self._farm.num_envs
        if mode is AutoresetMode.NEXT_STEP and self._steps >= self._episode_end:
            observations, info = self.reset()
            terminated, truncated = np.zeros((2, count), dtype=bool)
            return observations, np.zeros(count), terminated, truncated, info
        observations, rewards, terminated, truncated, info = super().step(action)
        if mode is AutoresetMode.SAME_STEP and self._steps >= self._episode_end:
            final = final_info(observations, info, truncated)
            observations, info = self.reset()
            info |= final
        return observations, rewards, terminated, truncated, info

    def _from_batch(self, observations: NDArray[Any]) -> Any:
        return observations

    def _row(self, info: Info) -> tuple[Any, ...]:
        return latest_quotes(self._farm, info)


def lanes_of(farm: FarmBase) -> int:
    return farm._farms


def stand_in(farm: FarmBase, seed: int, script: NDArray[Any] | None = None) -> None:
    """Put a new stand-in in the farm's place. A script is indexed by step, then lane."""
    setup = setup_of(farm)
    arguments: dict[str, Any] = {"encoding": setup.encoding, "grid": setup.grid, "log": setup.log}
    arguments["render_mode"] = None if farm.render_mode == "human" else farm.render_mode
    # A log is played whole, by whoever scores it.
    horizon = setup.horizon if setup.log is None else NEVER
    if isinstance(farm, FarmVectorEnv):
        arguments["autoreset_mode"] = farm.autoreset_mode if setup.log is None else "NextStep"
        twins = FarmVectorEnv(farm.num_envs, setup.scenario, None, **arguments)
        substitute: _StandIn = _Many(twins, horizon, seed, script)
    else:
        substitute = _One(FarmEnv(setup.scenario, None, **arguments), horizon, seed, script)
    farm._give_way(substitute, np.random.default_rng([seed, 1]))


def dismiss(farm: FarmBase) -> None:
    farm._come_back()


def quotes_noted(farm: FarmBase) -> int:
    assert isinstance(farm._stand_in, _StandIn)
    return len(farm._stand_in.rows)


def take_quotes(farm: FarmBase, count: int) -> Quotes:
    """The oldest `count` arrivals that are not yet taken, indexed by arrival and then lane."""
    assert isinstance(farm._stand_in, _StandIn)
    rows = farm._stand_in.rows
    fields = zip(*rows[:count], strict=True)
    del rows[:count]
    return Quotes._make(np.array(field).reshape(count, -1) for field in fields)
