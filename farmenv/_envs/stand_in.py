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
from farmenv._envs.observations import unbatched
from farmenv._envs.setup import NEVER
from farmenv._envs.single import FarmEnv
from farmenv._envs.vector import FarmVectorEnv, unseen_of
from farmenv._envs.vector_info import Info, final_info
from farmenv._observations import State
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.randomness import generator


class Steps(NamedTuple):
    """Arrivals, with what was quoted and what no agent is shown.

    The last axis is the lane, but `counts` has one more. A field that a farm lacks holds zeros.
    """

    price: Floats
    busy: Ints
    blocked: Flags
    accepted: Flags
    interarrival: Floats
    duration: Floats
    process_state: NDArray[Any]
    job_class: Ints
    counts: Ints

    @property
    def found(self) -> State:
        return State(self.busy, self.counts, self.job_class, self.process_state)


def latest_quotes(farms: FarmVectorEnv, info: Info) -> Steps:
    """The arrivals of the step that has just returned `info`."""
    found, duration = unseen_of(farms)
    shown = (info[key].copy() for key in ("price", "busy", "blocked", "accepted", "dt"))
    zeros = np.zeros_like(found.busy)
    marks = (
        zeros if mark is None else mark.copy() for mark in (found.process_state, found.job_class)
    )
    counts = zeros[:, None] if found.counts is None else found.counts.copy()
    return Steps._make([*shown, duration.copy(), *marks, counts])


class _StandIn(ABC):
    """Episodes end after `horizon` steps, but a reset does not empty it: the task is continuing.

    With a `script` it shows those observations, step after step, whatever its true state.
    """

    def __init__(self, farm: Any, horizon: int, seed: int, script: NDArray[Any] | None) -> None:
        self._farm, self._horizon, self._script = farm, horizon, script
        _, self._reset_info = farm.reset(seed=seed)
        #: The classes that the script shows, by step and lane, if there are several.
        self._classes = None
        if script is not None and farm._setup.has_several_classes:
            self._classes = farm._setup.observations.read(script).job_class
        self._steps, self._episode_end = 0, horizon
        #: The farm's clock now, and at the last reset, from which the clock in `info` counts.
        self._time: Any = 0.0
        self._episode_start: Any = 0.0
        self.rows: list[Any] = []

    def reset(self) -> tuple[Any, Info]:
        self._episode_start, self._episode_end = self._time, self._steps + self._horizon
        observation, seen = self._as_it_stands()
        now = {key: seen[field] for key, field in self._farm._extra_info}
        return self._shown(observation), copy.deepcopy(self._reset_info | now | {"busy": seen.busy})

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Info]:
        if self._classes is not None:  # The price that an action stands for depends on the class.
            self._make_next(self._classes[self._steps % len(self._classes)])
        observation, reward, terminated, _, info = self._play(action)
        self.rows.append(self._row(info))
        self._steps += 1
        self._time = info["time"]
        info["time"] = self._time - self._episode_start
        truncated = terminated | (self._steps >= self._episode_end)
        return self._shown(observation), reward, terminated, truncated, info

    def render(self) -> Any:
        return self._farm.render()

    def _play(self, action: Any) -> Any:
        return self._farm.step(action)

    def _shown(self, observation: Any) -> Any:
        if self._script is None:
            return observation
        return self._from_batch(self._script[self._steps % len(self._script)].copy())

    @abstractmethod
    def _from_batch(self, observations: NDArray[Any]) -> Any: ...

    @abstractmethod
    def _as_it_stands(self) -> tuple[Any, State]:
        """The observation and the state of the next arrival."""

    @abstractmethod
    def _make_next(self, classes: Ints) -> None:
        """Give the next job in each lane this class."""

    @abstractmethod
    def _row(self, info: Info) -> tuple[Any, ...]:
        """The fields of `Steps` for the step just taken."""


class _One(_StandIn):
    def _play(self, action: Any) -> Any:
        self._found = self._farm._seen
        return super()._play(action)

    def _from_batch(self, observations: NDArray[Any]) -> Any:
        return unbatched(observations[0])

    def _as_it_stands(self) -> tuple[Any, State]:
        seen = self._farm._seen._replace(busy=self._farm._state.busy)  # A plain step skips it.
        return self._farm._setup.observations.one(seen), seen

    def _make_next(self, classes: Ints) -> None:
        self._farm._look(int(classes[0]), self._farm._seen.process_state)

    def _row(self, info: Info) -> tuple[Any, ...]:
        job, found, fate = self._farm._job, self._found, (info["blocked"], info["accepted"])
        counts = 0 if found.counts is None else found.counts.copy()
        marks = found.process_state or 0, found.job_class, counts
        return info["price"], info["busy"], *fate, job.interarrival, job.duration, *marks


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

    def _as_it_stands(self) -> tuple[Any, State]:
        return self._farm._observations(), self._farm._lanes.seen

    def _make_next(self, classes: Ints) -> None:
        self._farm._lanes.make_next(classes)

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
    farm._give_way(substitute, generator([seed, 1]))


def dismiss(farm: FarmBase) -> None:
    farm._come_back()


def quotes_noted(farm: FarmBase) -> int:
    assert isinstance(farm._stand_in, _StandIn)
    return len(farm._stand_in.rows)


def take_quotes(farm: FarmBase, count: int) -> Steps:
    """The oldest `count` arrivals that are not yet taken, indexed by arrival and then lane."""
    assert isinstance(farm._stand_in, _StandIn)
    rows = farm._stand_in.rows
    *fields, counts = map(np.array, zip(*rows[:count], strict=True))
    del rows[:count]
    shape = count, lanes_of(farm)
    return Steps._make([*(field.reshape(shape) for field in fields), counts.reshape(*shape, -1)])
