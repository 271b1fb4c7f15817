"""One farm. A compiled loop costs more to call than it saves, so this is the single environment."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.actions import only_action
from farmenv._envs.kernels import EPISODE, Records
from farmenv._envs.lanes.base import Step, Unseen
from farmenv._envs.setup import NEVER, Setup
from farmenv._envs.single import FarmEnv
from farmenv._envs.vector_info import marked
from farmenv._observations import State
from farmenv._plumbing.checks import Ints

_STEPS_AT_ONCE = 128


class Alone(FarmEnv):
    def __init__(self, setup: Setup) -> None:
        self._build(setup, render_mode=None, optimum=None)
        self._episodes, self._is_resting = np.zeros(1, EPISODE), False
        self._blanks: Iterator[tuple[NDArray[Any], ...]] = iter(())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blanks": iter(())}

    @property
    def episodes(self) -> Records:
        self._episodes[["steps", "time", "revenue"]] = self._steps, self._time, self._revenue
        return self._episodes

    @property
    def seen(self) -> State:
        return self._batched(self._seen, self._state.busy)

    @property
    def unseen(self) -> Unseen:
        return Unseen(
            self._batched(self._found, self._info["busy"]), np.array([self._job.duration])
        )

    def _batched(self, seen: State, busy: int) -> State:
        """A plain step leaves the busy count of `seen` behind, so that is given apart."""
        return State(
            np.array([busy]),
            None if seen.counts is None else np.array([seen.counts]),
            np.array([seen.job_class]) if self.scenario.classes else None,
            np.array([seen.process_state], np.float64) if self._setup.has_process_state else None,
            seen.memory,
        )

    def release(self, lanes: Ints) -> None:
        pass

    def restart(self, rngs: Mapping[int, np.random.Generator], counts: list[int]) -> None:
        for rng in rngs.values():
            self._begin(rng, counts)
            self._episodes[:] = 0

    def prepare(self) -> int:
        self._is_resting = bool(self._episodes["resting"][0])
        return NEVER

    def _next_blanks(self) -> tuple[NDArray[Any], ...]:
        """Arrays of one entry, cut from larger ones: that is much faster than making each."""
        space: Any = self.observation_space
        shape = _STEPS_AT_ONCE, 1
        self._blanks = zip(
            np.zeros(shape + space.shape, space.dtype),
            *np.zeros((4, *shape)),
            np.zeros(shape, np.int64),
            *np.zeros((4, *shape), bool),
            np.ones(shape, bool),
            strict=True,
        )
        return next(self._blanks)

    def advance(self, actions: Any) -> Step:
        blanks = next(self._blanks, None) or self._next_blanks()
        (
            shown,
            reward,
            price,
            interarrival,
            time,
            busy,
            accepted,
            blocked,
            ended,
            truncated,
            every,
        ) = blanks
        if self._is_resting:
            self._setup.actions.price(only_action(actions), 0)  # It must still be an action.
            told = self._info
        else:
            self._found = self._seen
            shown[0], reward[0], _, _, told = self.step(only_action(actions))
        price[0], interarrival[0], time[0], busy[0] = (
            told["price"],
            told["dt"],
            told["time"],
            told["busy"],
        )
        accepted[0], blocked[0] = told["accepted"], told["blocked"]
        info = marked(every, price, accepted, blocked, busy, interarrival, time)
        for key, _ in self._extra_info:
            info[key], info["_" + key] = np.array([told[key]]), every
        return shown, reward, ended, truncated, info

    def make_next(self, classes: Ints) -> None:
        self._look(int(classes[0]), self._seen.process_state)
