"""A backend that takes the place of an environment's own, and records each price that reaches it.

It lies beneath all wrappers, so it sees what an agent really quotes, while the user's farm stays as
it was. The functions at the end each take an environment, so that they can be sent to a worker.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from farmenv._disciplines import State
from farmenv._envs.backends import BatchedBackend
from farmenv._envs.base import FarmBase, backend_of, num_envs_of, replace_backend, setup_of
from farmenv._envs.jobs import DURATION
from farmenv._envs.kernels import EPISODE
from farmenv._envs.observations import unbatched
from farmenv._envs.setup import NEVER, Setup
from farmenv._envs.single import ScalarBackend
from farmenv._envs.vector_info import Info, Step, info_of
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

    The last axis is the environment index, but `counts` has one more, which is empty if classes are
    not counted. Other fields that a farm lacks hold zeros.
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
        counts = self.counts if self.counts.shape[-1] else None
        return State(self.busy, counts, self.job_class, self.process_state)


def recorded_step(farms: BatchedBackend, actions: Any) -> tuple[Step, Steps]:
    found = farms.found
    result = farms.step(actions)
    shown = (result[4][key].copy() for key in ("price", "busy", "blocked", "accepted", "dt"))
    durations, zeros = farms.state.jobs.latest[DURATION].copy(), np.zeros_like(found.busy)
    marks = (
        zeros if mark is None else mark.copy() for mark in (found.process_state, found.job_class)
    )
    counts = np.zeros((len(zeros), 0), np.int64) if found.counts is None else found.counts.copy()
    return result, Steps._make([*shown, durations, *marks, counts])


class Display(NamedTuple):
    """What the agent is shown in place of the true observations."""

    #: Observations by step and then environment index, which are shown whatever the true state.
    script: NDArray[Any] | None = None
    #: Whether a job that finds no room comes with the observation of the latest that found some.
    hides_full_farm: bool = False


class _Recorder:
    """Episodes end at the horizon, but a reset does not empty the farm: the task is continuing."""

    def __init__(self, setup: Setup, display: Display) -> None:
        #: The environment's, which says when to truncate: on a log never, as that is played whole.
        self.setup = setup if setup.log is None else replace(setup, horizon=NEVER)
        #: That of the farms beneath. On a log, a shorter horizon would start at a random job.
        self._endless = replace(setup, horizon=NEVER if setup.log is None else len(setup.log))
        self._script, self._classes, self._steps = display.script, None, 0
        if self._script is not None and setup.has_several_classes:
            self._classes = setup.observations.read(self._script).job_class
        self._layout = layout_of(setup.scenario) if display.hides_full_farm else None
        self._with_room: Any = None
        #: The fields of `Steps` for each step that is not yet taken away.
        self.rows: list[Any] = []

    @property
    def state(self) -> NoReturn:
        raise InputError(_NO_FORESIGHT)

    @state.setter
    def state(self, state: object) -> None:
        raise InputError(_NO_FORESIGHT)

    def _scripted(self, by_step: Any) -> Any:
        return by_step[self._steps % len(by_step)].copy()

    def _displayed(self, observations: NDArray[Any], found: State) -> Any:
        """In place of this batch of true observations."""
        if self._script is not None:
            return self._scripted(self._script)
        if self._layout is None:
            return observations
        has_room = self._layout.fits.take(self._layout.entry(found), mode="wrap").reshape(-1)
        self._with_room = observations.copy() if self._with_room is None else self._with_room
        self._with_room[has_room] = observations[has_room]
        return self._with_room.copy()


class _ScalarRecorder(_Recorder):
    def __init__(self, setup: Setup, seed: int, display: Display, running: list[int]) -> None:
        super().__init__(setup, display)
        self._farm = ScalarBackend(self._endless)
        self._farm.reset(seeding.np_random(seed)[0], running)
        self._state: Any = self._farm.state
        self._time, self._episode_end = 0.0, self.setup.horizon
        self.totals = self._farm.totals

    def reset(self, rng: np.random.Generator, counts: list[int]) -> tuple[Any, Info]:
        self._time, self._episode_end = 0.0, self._steps + self.setup.horizon
        observation, info = self._farm.at_start(self._state.found)
        return self._shown(observation), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        found, job = self._state.found, self._farm.job
        if self._classes is not None:  # The price that an action stands for depends on the class.
            found.job_class = self._scripted(self._classes).item()
        counts = () if found.counts is None else found.counts.copy()
        marks = found.process_state or 0, found.job_class, counts
        observation, reward, _, _, info = self._farm.step(action)
        quote = info["price"], info["busy"], info["blocked"], info["accepted"]
        self.rows.append((*quote, job.interarrival, job.duration, *marks))
        self._steps += 1
        info["time"] = self._time = self._time + info["dt"]
        return self._shown(observation), reward, False, self._steps >= self._episode_end, info

    def _shown(self, observation: Any) -> Any:
        if self._script is None and self._layout is None:
            return observation
        return unbatched(self._displayed(np.array([observation]), self._state.found)[0])


class _BatchedRecorder(_Recorder):
    """A `VectorBackend` whose farms all begin and end their episodes together."""

    def __init__(
        self, setup: Setup, seed: int, display: Display, running: list[int], num_envs: int
    ) -> None:
        super().__init__(setup, display)
        self._farms = BatchedBackend.started(self._endless, num_envs, seed, running)
        self.prepare = self._farms.prepare
        self.episodes = np.zeros(num_envs, EPISODE)

    @property
    def found(self) -> State:
        return self._farms.found

    def observations(self) -> Any:
        return self._displayed(self._farms.observations(), self.found)

    def restart(self, rngs: object, counts: list[int]) -> None:
        self.episodes[:] = 0

    def step(self, actions: Any) -> Step:
        if self.episodes["is_over"][0]:
            return self._step_that_resets()
        if self._classes is not None:
            self.found.job_class = self._scripted(self._classes)
        result, row = recorded_step(self._farms, actions)
        observations, rewards, terminated, truncated, info = result
        self.rows.append(row)
        self._steps += 1
        self.episodes["steps"] += 1
        self.episodes["revenue"] += rewards
        self.episodes["time"] += info["dt"]
        info["time"] = self.episodes["time"].copy()
        return self._displayed(observations, self.found), rewards, terminated, truncated, info

    def _step_that_resets(self) -> Step:
        """It uses up no job. The environment fills in the observations and the `info`."""
        rewards, price, dt, time = np.zeros((4, len(self.episodes)))
        terminated, truncated, accepted, blocked = np.zeros((4, len(self.episodes)), dtype=bool)
        found = copy.deepcopy(self.found)
        info = info_of(self.setup.extra_info, found, price, accepted, blocked, dt, time)
        return None, rewards, terminated, truncated, info


def start_recording(env: FarmBase, seed: int, display: Display, running: list[int]) -> None:
    """On new farms, with these jobs of each class."""
    recorder: _Recorder
    if isinstance(env, VectorEnv):
        recorder = _BatchedRecorder(setup_of(env), seed, display, running, env.num_envs)
    else:
        recorder = _ScalarRecorder(setup_of(env), seed, display, running)
    replace_backend(env, recorder, generator([seed, 1]))


def steps_recorded(env: FarmBase) -> int:
    recorder = backend_of(env)
    if not isinstance(recorder, _Recorder) or setup_of(env) is not recorder.setup:
        raise InputError(
            "a wrapper changes the scenario while the agent is scored; score each scenario in an "
            "environment of its own"
        )
    return len(recorder.rows)


def take_steps(env: FarmBase, count: int) -> Steps:
    """The oldest `count` that are not yet taken, indexed by step and then by environment index."""
    rows = backend_of(env).rows
    *fields, counts = map(np.array, zip(*rows[:count], strict=True))
    del rows[:count]
    shape = count, num_envs_of(env)
    counts = counts.reshape(*shape, counts.shape[-1])
    return Steps._make([*(field.reshape(shape) for field in fields), counts])
