"""The jobs of many farms, one for each at a time. A farm gets those of its own `JobStream`."""

from collections.abc import Mapping

import numpy as np

from farmenv._compile import compiled_in_place
from farmenv._envs.jobs import BLOCK, FIELDS, JobStream
from farmenv._envs.setup import Setup
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.interrupts import deferred_interrupts

#: Farms that are stored together, which fills whole lines of the processor's cache.
_GROUP = 32


@compiled_in_place
def _store(drawn: Floats, envs: Ints, ring: Floats, first: int) -> None:
    for job in range(BLOCK):
        turn = ring[(first + job) % len(ring)]
        for field in range(len(turn)):
            for member in range(len(envs)):
                turn[field, np.uint64(envs[member])] = drawn[member, field, job]


class JobBuffer:
    """Each farm's stream draws a block ahead, into a ring with an entry for each step."""

    def __init__(self, setup: Setup, num_envs: int) -> None:
        self._has_classes, self._has_states = setup.has_several_classes, setup.has_process_state
        self._streams: dict[int, JobStream] = {}
        rows = FIELDS + self._has_classes + self._has_states
        self._ring, self._turn = np.zeros((BLOCK + 1, rows, num_envs)), 0
        self._drawn = np.zeros((min(_GROUP, num_envs), rows, BLOCK))

    @property
    def latest(self) -> Floats:
        """A column for each farm, with the fields of its latest job.

        Then come the class and the arrival process's state of its next, if there are those.
        """
        return self._ring[self._turn]  # type: ignore[no-any-return]

    def restart(self, streams: Mapping[int, JobStream]) -> None:
        """Begin these streams, each by its environment index."""
        self._streams.update(streams)
        envs = np.array(list(streams), dtype=np.int64)
        if self._has_classes:
            self.latest[FIELDS, envs] = [stream.job_class for stream in streams.values()]
        if self._has_states:
            self.latest[-1, envs] = [stream.process_state for stream in streams.values()]
        self.refill(envs)

    def refill(self, envs: Ints) -> None:
        """These farms have had a whole `BLOCK` of jobs, and need the next."""
        for start in range(0, len(envs), _GROUP):
            group = envs[start : start + _GROUP]
            with deferred_interrupts():  # Regimes need that, and once for each farm is slow.
                self._draw(group)
            _store(self._drawn, group, self._ring, self._turn + 1)

    def _draw(self, group: Ints) -> None:
        for env_index, rows in zip(group.tolist(), self._drawn, strict=False):
            _, classes, process_states = self._streams[env_index].draw(rows)
            if classes is not None:
                rows[FIELDS] = classes[1:]
            if process_states is not None:
                rows[-1] = process_states[1:]

    def advance(self) -> None:
        """Move `latest` on. A farm whose episode is over gets numbers that mean nothing."""
        self._turn = (self._turn + 1) % len(self._ring)
