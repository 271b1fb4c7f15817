"""A backend that takes the place of an environment's own, and records each price that reaches it.

It lies beneath all wrappers, so it sees what an agent really quotes, while the user's farm stays as
it was. The functions at the end each take an environment, so that they can be sent to a worker.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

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
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.randomness import generator


class Steps(NamedTuple):
    """Arrivals, with what was quoted and what no agent is shown.

    The last axis is the environment index, but `counts` has one more. A field that a farm lacks
    holds zeros.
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


def recorded_step(farms: BatchedBackend, actions: Any) -> tuple[Step, Steps]:
    found = farms.found
    result = farms.step(actions)
    shown = (result[4][key].copy() for key in ("price", "busy", "blocked", "accepted", "dt"))
    durations, zeros = farms.state.jobs.latest[DURATION].copy(), np.zeros_like(found.busy)
    marks = (
        zeros if mark is None else mark.copy() for mark in (found.process_state, found.job_class)
    )
    counts = zeros[:, None] if found.counts is None else found.counts.copy()
    return result, Steps._make([*shown, durations, *marks, counts])


class _Recorder:
    """Episodes end at the horizon, but a reset does not empty the farm: the task is continuing.

    With a `script` it shows those observations, step after step, whatever the true state.
    """

    def __init__(self, setup: Setup, script: NDArray[Any] | None) -> None:
        # A log is played whole, by whoever scores it.
        self.setup = setup if setup.log is None else replace(setup, horizon=NEVER)
        self._endless = replace(setup, horizon=NEVER if setup.log is None else len(setup.log))
        self._script, self._classes = script, None
        if script is not None and setup.has_several_classes:
            self._classes = setup.observations.read(script).job_class
        self._steps = 0
        #: The fields of `Steps` for each step that is not yet taken away.
        self.rows: list[Any] = []

    def _scripted(self, by_step: Any) -> Any:
        return by_step[self._steps % len(by_step)].copy()


class _ScalarRecorder(_Recorder):
    def __init__(self, setup: Setup, seed: int, script: NDArray[Any] | None) -> None:
        super().__init__(setup, script)
        self._farm = ScalarBackend(self._endless)
        self._farm.reset(seeding.np_random(seed)[0], [0])
        self.state: Any = self._farm.state
        self._episode_start, self._episode_end = 0.0, self.setup.horizon

    def reset(self, rng: np.random.Generator, counts: list[int]) -> tuple[Any, Info]:
        self._episode_start, self._episode_end = self.state.time, self._steps + self.setup.horizon
        observation, info = self._farm.at_start(self.state.found)
        return self._shown(observation), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        found, job = self.state.found, self._farm.job
        if self._classes is not None:  # The price that an action stands for depends on the class.
            found.job_class = self._scripted(self._classes).item()
        counts = 0 if found.counts is None else found.counts.copy()
        marks = found.process_state or 0, found.job_class, counts
        observation, reward, _, _, info = self._farm.step(action)
        quote = info["price"], info["busy"], info["blocked"], info["accepted"]
        self.rows.append((*quote, job.interarrival, job.duration, *marks))
        self._steps += 1
        info["time"] -= self._episode_start
        return self._shown(observation), reward, False, self._steps >= self._episode_end, info

    def _shown(self, observation: Any) -> Any:
        return observation if self._script is None else unbatched(self._scripted(self._script)[0])


class _BatchedRecorder(_Recorder):
    """A `VectorBackend` whose farms all begin and end their episodes together."""

    def __init__(self, setup: Setup, seed: int, script: NDArray[Any] | None, num_envs: int) -> None:
        super().__init__(setup, script)
        self._farms = BatchedBackend.started(self._endless, num_envs, seed)
        self.state, self.prepare = self._farms.state, self._farms.prepare
        self.episodes, self._episode_start = np.zeros(num_envs, EPISODE), np.zeros(num_envs)

    @property
    def found(self) -> State:
        return self._farms.found

    def observations(self) -> Any:
        return self._farms.observations() if self._script is None else self._scripted(self._script)

    def restart(self, rngs: object, counts: list[int]) -> None:
        self.episodes[:], self._episode_start = 0, self._farms.episodes["time"].copy()

    def step(self, actions: Any) -> Step:
        if self.episodes["is_over"][0]:
            return self._step_that_resets()
        if self._classes is not None:
            self.found.job_class = self._scripted(self._classes)
        (observations, rewards, terminated, truncated, info), row = recorded_step(
            self._farms, actions
        )
        self.rows.append(row)
        self._steps += 1
        self.episodes["steps"] += 1
        self.episodes["revenue"] += rewards
        info["time"] -= self._episode_start
        shown = observations if self._script is None else self._scripted(self._script)
        return shown, rewards, terminated, truncated, info

    def _step_that_resets(self) -> Step:
        """It uses up no job. The environment fills in the observations and the `info`."""
        rewards, price, dt, time = np.zeros((4, len(self.episodes)))
        terminated, truncated, accepted, blocked = np.zeros((4, len(self.episodes)), dtype=bool)
        found = copy.deepcopy(self.found)
        info = info_of(self.setup.extra_info, found, price, accepted, blocked, dt, time)
        return None, rewards, terminated, truncated, info


def start_recording(env: FarmBase, seed: int, script: NDArray[Any] | None) -> None:
    """On new, empty farms. A script is indexed by step, and then by environment index."""
    recorder: _Recorder
    if isinstance(env, VectorEnv):
        recorder = _BatchedRecorder(setup_of(env), seed, script, env.num_envs)
    else:
        recorder = _ScalarRecorder(setup_of(env), seed, script)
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
    return Steps._make([*(field.reshape(shape) for field in fields), counts.reshape(*shape, -1)])
