"""A backend that takes the place of an environment's own, and records each price that reaches it.

It lies beneath all wrappers, so it sees what an agent really quotes, while the user's farm stays as
it was. The functions at the end each take an environment, so that they can be sent to a worker.
"""

import os
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from farmenv._envs.backends import BatchedBackend
from farmenv._envs.base import FarmBase, backend_of, num_envs_of, replace_backend, setup_of
from farmenv._envs.kernels import EPISODE, Records
from farmenv._envs.observations import unbatched
from farmenv._envs.setup import NEVER
from farmenv._envs.single import ScalarBackend
from farmenv._envs.vector_info import Info
from farmenv._farm.farm import State
from farmenv._model.layout import layout_of
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.randomness import generator

_NO_FORESIGHT = (
    "an agent may not save or restore the state while it is scored, since that holds the jobs to "
    "come; let it plan in an environment of its own"
)


class Steps(NamedTuple):
    """Arrivals, with what was quoted and what no agent is shown.

    The axes are any steps, and then the environment index. The last four are those of a `State`.
    """

    price: Floats
    blocked: Flags
    accepted: Flags
    interarrival: Floats
    duration: Floats
    busy: Ints
    counts: Any
    job_class: Any
    process_state: Any

    @property
    def found(self) -> State:
        return State(*self[-4:])


def recorded_step(farms: ScalarBackend | BatchedBackend, actions: Any) -> tuple[Any, Steps]:
    """In copies, since a wrapper may change `info`."""
    found = farms.found
    before = found.busy, found.counts, found.job_class, found.process_state
    info = (result := farms.step(actions))[4]
    told = info["price"], info["blocked"], info["accepted"], info["dt"], farms.latest_duration
    return result, Steps._make(map(copy, told + before))


class Display(NamedTuple):
    """What the agent is shown in place of the true observations."""

    #: Observations by step and then environment index, which are shown whatever the true state.
    script: NDArray[Any] | None = None
    #: Whether a job that finds no room comes with the observation of the latest that found some.
    hides_full_farm: bool = False


class Recorder:
    """The backend of a single or a vector environment, whose farms keep in step.

    Episodes end at the horizon, but a reset does not empty a farm: the task is continuing.
    """

    #: Of the episode, as numbers or as arrays with an entry for each farm.
    _steps: int
    _time: Any
    _revenue: Any

    def __init__(self, env: FarmBase, seed: int, display: Display, running: list[int]) -> None:
        setup, script = setup_of(env), display.script
        #: The environment's, which says when to truncate: on a log never, as that is played whole.
        self.setup = setup if setup.log is None else replace(setup, horizon=NEVER)
        # On a log, a shorter horizon would start at a random job.
        endless = replace(setup, horizon=NEVER if setup.log is None else len(setup.log))
        self._farms: Any
        if isinstance(env, VectorEnv):
            self._farms = BatchedBackend.started(endless, env.num_envs, seed, running)
            self.prepare = self._farms.prepare
        else:
            self._farms = ScalarBackend(endless)
            self._farms.reset(seeding.np_random(seed)[0], running)
            script = None if script is None else script[:, 0]
        self._script, self._classes = script, None
        if script is not None and setup.has_several_classes:
            self._classes = setup.observations.read(script).job_class
        self._layout = layout_of(setup.scenario) if display.hides_full_farm else None
        self._with_room: Any = None
        self._episodes, self._all_steps = np.zeros(num_envs_of(env), EPISODE), 0
        #: The steps that are not yet taken away.
        self.rows: list[Steps] = []
        self.restart()

    @property
    def state(self) -> NoReturn:
        raise InputError(_NO_FORESIGHT)

    @state.setter
    def state(self, state: object) -> None:
        raise InputError(_NO_FORESIGHT)

    def step(self, actions: Any) -> tuple[Any, ...]:
        if self._classes is not None:  # The price that an action stands for depends on the class.
            self.found.job_class = self._scripted(self._classes)
        (observations, rewards, ended, truncated, info), row = recorded_step(self._farms, actions)
        self.rows.append(row)
        self._steps, self._all_steps = self._steps + 1, self._all_steps + 1
        self._time, self._revenue = self._time + row.interarrival, self._revenue + rewards
        info["time"] = copy(self._time)
        truncated |= self._steps >= self.setup.horizon
        return self._displayed(observations), rewards, ended, truncated, info

    def _scripted(self, by_step: Any) -> Any:
        return unbatched(by_step[self._all_steps % len(by_step)].copy())

    def _displayed(self, observations: Any) -> Any:
        """In place of these true observations."""
        if self._script is not None:
            return self._scripted(self._script)
        if self._layout is None:
            return observations
        has_room = self._layout.fits.take(self._layout.entry(self.found), mode="wrap")
        true = np.transpose(observations)
        self._with_room = np.where(
            has_room, true, true if self._with_room is None else self._with_room
        )
        return unbatched(self._with_room.T.copy())

    # What a vector environment asks besides.

    @property
    def found(self) -> State:
        found: State = self._farms.found
        return found

    @property
    def episodes(self) -> Records:
        self._episodes["steps"], self._episodes["revenue"] = self.totals()
        return self._episodes

    def observations(self) -> Any:
        return self._displayed(self._farms.observations())

    def restart(self, *_: object) -> None:
        self._steps = self._episodes[:] = 0
        self._time = self._revenue = 0.0

    # And what a single one does.

    def reset(self, *_: object) -> tuple[Any, Info]:
        self.restart()
        observation, info = self._farms.at_start()
        return self._displayed(observation), info

    def totals(self) -> tuple[int, Any]:
        return self._steps, self._revenue


def start_recording(
    seed: int, display: Display, running: list[int], firsts: dict[Any, int], env: FarmBase
) -> None:
    """On new farms with these jobs of each class. `firsts` has each address's environment index."""
    first = firsts[address_of(env)]
    if display.script is not None:
        display = Display(display.script[:, first : first + num_envs_of(env)])
    recorder = Recorder(env, seed + first, display, running)
    replace_backend(env, recorder, generator([seed + first, 1]))


def address_of(env: FarmBase) -> tuple[int, int]:
    return os.getpid(), id(env)


def steps_recorded(env: FarmBase) -> int:
    recorder = backend_of(env)
    if not isinstance(recorder, Recorder) or setup_of(env) is not recorder.setup:
        raise InputError(
            "a wrapper changes the scenario while the agent is scored; score each scenario in an "
            "environment of its own"
        )
    return len(recorder.rows)


def take_steps(env: FarmBase, count: int) -> list[Any]:
    """The fields of the oldest `count` steps that are not yet taken."""
    rows, axes = backend_of(env).rows, () if isinstance(env, VectorEnv) else 1
    fields = list(zip(*rows[:count], strict=True))
    del rows[:count]
    return [None if field[0] is None else np.expand_dims(field, axes) for field in fields]
