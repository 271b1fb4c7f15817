"""The jobs of many farms, one for each at a time. A farm gets those of its own `JobStream`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from farmenv._compile import compiled_in_place
from farmenv._envs.jobs import BLOCK, FIELDS, JobSource, JobStream
from farmenv._envs.setup import Setup
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.interrupts import deferred_interrupts

#: Lanes that are stored together, which fills whole lines of the processor's cache.
_GROUP = 32


class Supply(ABC):
    @property
    @abstractmethod
    def offered(self) -> Floats:
        """A column for each lane, with the fields of its latest job.

        Then come the class and the arrival process's state of its next, if there are those.
        """

    @abstractmethod
    def restart(self, rngs: Mapping[int, np.random.Generator]) -> list[JobStream]:
        """Begin an episode in these lanes. Only the start of a returned stream may be used."""

    @abstractmethod
    def refill(self, lanes: Ints) -> None:
        """These lanes have had a whole `BLOCK` of jobs, and need the next."""

    @abstractmethod
    def advance(self) -> None:
        """Move `offered` on. A lane whose episode is over gets numbers that mean nothing."""

    def release(self, lanes: Ints) -> None:  # noqa: B027
        """Their episodes are over. Leave each generator where its stream would have."""


@compiled_in_place
def _store(drawn: Floats, lanes: Ints, ring: Floats, first: int) -> None:
    for job in range(BLOCK):
        turn = ring[(first + job) % len(ring)]
        for field in range(len(turn)):
            for member in range(len(lanes)):
                turn[field, np.uint64(lanes[member])] = drawn[member, field, job]


class Blocks(Supply):
    """Each farm's stream draws a block ahead, into a ring with an `offered` for each step."""

    def __init__(self, setup: Setup, farms: int) -> None:
        self._setup, self._source = setup, JobSource(setup.scenario, quick=True)
        self._streams: dict[int, JobStream] = {}
        rows = FIELDS + setup.has_several_classes + setup.has_process_state
        self._ring, self._turn = np.zeros((BLOCK + 1, rows, farms)), 0
        self._drawn = np.zeros((min(_GROUP, farms), rows, BLOCK))

    @property
    def offered(self) -> Floats:
        return self._ring[self._turn]  # type: ignore[no-any-return]

    def restart(self, rngs: Mapping[int, np.random.Generator]) -> list[JobStream]:
        streams = [self._setup.new_stream(self._source, rng) for rng in rngs.values()]
        self._streams.update(zip(rngs, streams, strict=True))
        lanes = np.array(list(rngs), dtype=np.int64)
        if self._setup.has_several_classes:
            self.offered[FIELDS, lanes] = [stream.job_class for stream in streams]
        if self._setup.has_process_state:
            self.offered[-1, lanes] = [stream.process_state for stream in streams]
        self.refill(lanes)
        return streams

    def refill(self, lanes: Ints) -> None:
        for start in range(0, len(lanes), _GROUP):
            group = lanes[start : start + _GROUP]
            with deferred_interrupts():  # Regimes need that, and once for each lane is slow.
                self._draw(group)
            _store(self._drawn, group, self._ring, self._turn + 1)

    def _draw(self, group: Ints) -> None:
        for lane, drawn in zip(group.tolist(), self._drawn, strict=False):
            stream = self._streams[lane]
            stream.fill(drawn)
            if stream.job_classes is not None:
                drawn[FIELDS] = stream.job_classes[1:]
            if stream.process_states is not None:
                drawn[-1] = stream.process_states[1:]

    def advance(self) -> None:
        self._turn = (self._turn + 1) % len(self._ring)
