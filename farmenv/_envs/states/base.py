"""What every kind of state provides."""

from typing import Any, Protocol

from farmenv._envs.jobs import Job, JobRecord, Running
from farmenv._plumbing.checks import Ints


class OneState(Protocol):
    """One farm, in plain Python. Its attributes are what the next arrival finds."""

    #: The busy servers, plus the jobs that wait.
    busy: int
    #: The running jobs of each class, if they are counted apart, and otherwise None.
    counts: Any
    #: What the wait is worth to the job, which adds it to the price.
    charge: float

    def restart(self, running: Running) -> None:
        """Set the clock to 0, with these jobs just joined."""

    def fits(self, job: Job) -> bool:
        """Whether there is room for the job. If not, it is blocked."""

    def advance(self, time: float, job: Job, joins: bool) -> None:
        """Admit the job at `time` if it joins, and release all that end by the next arrival."""


class ManyStates(Protocol):
    """Many farms, each in its lane: a NamedTuple of arrays, with the methods of `OneState`.

    Kernels call `fits`, `charge` and `advance`, so those are marked with `compiled_methods`.
    """

    @property
    def busy(self) -> Ints: ...

    @property
    def counts(self) -> Any: ...

    def restart(self, lane: int, running: Running) -> None: ...

    def fits(self, lane: int, job: JobRecord) -> bool: ...

    def charge(self, lane: int) -> float: ...

    def advance(self, lane: int, time: float, job: JobRecord, joins: bool) -> None: ...

    def rewind(self, time: float) -> None:
        """Turn every clock back by `time`, so that a long run loses no precision."""
