"""Many farms, stepped by one compiled loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from farmenv._envs.jobs import BLOCK, DURATION, FIELDS
from farmenv._envs.kernels import EPISODE, step_lanes
from farmenv._envs.lanes.base import Step, Unseen
from farmenv._envs.setup import Setup
from farmenv._envs.states import many_states
from farmenv._envs.supply import Blocks, Supply
from farmenv._envs.vector_info import info_of
from farmenv._model.scenario import is_billed_by_time
from farmenv._observations import History, State
from farmenv._plumbing.checks import Ints


class Together:
    def __init__(self, setup: Setup, farms: int, memory: History | None) -> None:
        self._setup, self._count, self._memory = setup, farms, memory
        self._state = many_states(setup.scenario, farms)
        self._supply: Supply = Blocks(setup, farms)
        self._has_class_row = setup.has_several_classes
        self._has_state_row = setup.has_process_state
        self._per_time, self._extra_info = is_billed_by_time(setup.scenario), setup.extra_info
        self.episodes = np.zeros(farms, EPISODE)
        #: The steps that each lane had taken when its jobs were last drawn.
        self._drawn_at = np.zeros(farms, dtype=np.int64)

    @property
    def unseen(self) -> Unseen:
        return Unseen(self._found, self._supply.offered[DURATION])

    def release(self, lanes: Ints) -> None:
        self._supply.release(lanes)

    def restart(self, rngs: Mapping[int, np.random.Generator], counts: list[int]) -> None:
        for lane, stream in zip(rngs, self._supply.restart(rngs), strict=True):
            running = stream.running_at_start(counts)
            self._state.restart(lane, running)
            if self._memory is not None:
                self._memory.restart(lane, running.durations)
        self.episodes[list(rngs)] = self._drawn_at[list(rngs)] = 0
        self._look()

    def _look(self) -> None:
        """Note what the next arrivals find, in arrays that `info` can later give away."""
        counts, classes, states = self._state.counts, None, None
        if self._has_class_row:
            classes = self._supply.offered[FIELDS].astype(np.int64)
        elif self._setup.scenario.classes:
            classes = np.zeros(self._count, dtype=np.int64)
        if self._has_state_row:
            states = self._supply.offered[-1].copy()
        counts = None if counts is None else counts.copy()
        kept = None if self._memory is None else self._memory.kept
        self.seen: State = State(self._state.busy.copy(), counts, classes, states, kept)

    def prepare(self) -> int:
        """Draw jobs for the farms that have run out."""
        steps = self.episodes["steps"]
        spent = np.flatnonzero((steps == self._drawn_at + BLOCK) & ~self.episodes["resting"])
        self._supply.refill(spent)
        self._drawn_at[spent] += BLOCK
        return BLOCK - int((steps % BLOCK).max())

    def advance(self, actions: Any) -> Step:
        count, found, memory = self._count, self.seen, self._memory
        prices = self._setup.actions.prices(actions, count, found.job_class)
        numbers, flags = np.empty((3, count)), np.zeros((4, count), dtype=bool)
        self._supply.advance()
        step_lanes(
            self._state,
            self.episodes,
            self._supply.offered,
            found.job_class,
            prices,
            self._per_time,
            numbers,
            flags,
            None if memory is None else memory.latest,
        )
        if memory is not None:
            memory.advance()
        self._found = found
        self._look()
        info = info_of(self._extra_info, found, prices, flags[0], flags[1], numbers[1], numbers[2])
        return self._setup.observations.many(self.seen), numbers[0], flags[2], flags[3], info

    def make_next(self, classes: Ints) -> None:
        self.seen.job_class[:] = classes
