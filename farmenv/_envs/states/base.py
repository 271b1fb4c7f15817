"""What every kind of state provides."""

from typing import Protocol

from farmenv._envs.jobs import Job
from farmenv._plumbing.checks import Floats, Ints


class OneState(Protocol):
    """One farm, in plain Python."""

    #: The busy count that the next arrival finds.
    busy: int

    def restart(self, running: Floats) -> None:
        """Set the clock to 0, with jobs that end at the rising times `running`."""

    def fits(self, job: Job) -> bool:
        """Whether there is room for the job. If not, it is blocked."""

    def advance(self, time: float, job: Job, joins: bool) -> None:
        """Admit the job at `time` if it joins, and release all that end by the next arrival."""


class ManyStates(Protocol):
    """Many farms, each in its lane: a NamedTuple of arrays, with the methods of `OneState`.

    Kernels call `fits` and `advance`, so those are marked with `compiled_methods`.
    """

    @property
    def busy(self) -> Ints: ...

    def restart(self, lane: int, running: Floats) -> None: ...

    def fits(self, lane: int, job: Job) -> bool: ...

    def advance(self, lane: int, time: float, job: Job, joins: bool) -> None: ...

    def rewind(self, time: float) -> None:
        """Turn every clock back by `time`, so that a long run loses no precision."""
