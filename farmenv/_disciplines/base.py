"""What every service discipline provides, to the environments and to the solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from farmenv._disciplines.classes import JobClass, run_alike
from farmenv._plumbing.checks import Floats, Ints, non_negative

#: Durations are cut by this factor, so that an end due at the instant of an arrival comes first
#: (0.1 + 0.1 + 0.1 is not 0.3).
EARLY = 1 - 1e-7


@dataclass(slots=True)
class State:
    """What an arrival finds. Each field is for one arrival or for many, or None if it is absent."""

    #: The busy servers, plus the jobs that wait.
    busy: Any
    #: The running jobs of each class, along the last axis.
    counts: Any = None
    job_class: Any = None
    #: That of the arrival process: its regime, its clock, or its row of a log.
    process_state: Any = None
    #: What a `History` has kept of earlier arrivals.
    history: Any = None

    @property
    def jobs(self) -> Any:
        """The number present, whatever their sizes."""
        return self.busy if self.counts is None else self.counts.sum(axis=-1)

    def of(self, arrivals: Any) -> "State":
        """Of many arrivals, those that an index or a mask picks."""
        fields = self.busy, self.counts, self.job_class, self.process_state, self.history
        return State(*(None if field is None else field[arrivals] for field in fields))


class Job(NamedTuple):
    #: The time from this job's arrival to the next one's.
    interarrival: float
    duration: float
    valuation: float
    job_class: int


class Servers(Protocol):
    """The jobs that are present in each of some farms."""

    @property
    def busy(self) -> Any:
        """As in a `State`, like `counts`. Both change in place."""

    @property
    def counts(self) -> Any: ...

    def restart(self, env_index: int, durations: Floats, classes: Ints) -> None:
        """Set the clock to 0, with these jobs just joined."""

    def fits(self, env_index: int, job: Job) -> bool:
        """Whether there is room for the job. If not, it is blocked."""

    def delay_cost(self, env_index: int, job: Job) -> float:
        """What the delay that the job is told of is worth to it. It adds that to the price."""

    def advance(self, env_index: int, time: float, job: Job, joins: bool) -> None:
        """Admit the job at `time` if it joins, and release all that end by the next arrival."""


class BatchedServers(Servers, Protocol):
    """A NamedTuple of arrays, whose `fits`, `delay_cost` and `advance` are `compiled_methods`.

    If it has `counts`, it also has a field `sizes`, with those of the classes.
    """

    def rewind(self, time: float) -> None:
        """Turn every clock back by `time`, so that a long run loses no precision."""


class Key(NamedTuple):
    """A key of a scenario."""

    default: Any
    #: From its name and a user's value to the checked value.
    check: Callable[[str, Any], Any]


WAITING_COST = Key(0, non_negative)


class Discipline(ABC):
    """The rules of one farm. It never changes: the jobs that are present are in its `Servers`."""

    #: Its own keys of a scenario. The constructor takes them by name, and refuses what clashes.
    keys: ClassVar[Mapping[str, Key]] = {}
    #: The first version of the scenario file that has those.
    file_version: ClassVar[int] = 1
    #: For messages: "a farm with ...", what the busy count counts, and what limits it.
    in_words: ClassVar[str]
    count_label: ClassVar[str] = "busy servers"
    capacity_label: ClassVar[str] = "servers"

    def __init__(
        self, servers: float, classes: tuple[JobClass, ...] | None, service_rate: float
    ) -> None:
        self.servers, self.classes, self.service_rate = servers, classes or (), service_rate
        #: The classes' sizes, if the state has a count for each. Empty if it is one number.
        self.sizes = () if run_alike(self.classes) else tuple(each.size for each in self.classes)

    @classmethod
    def applies(cls, keys: Mapping[str, Any]) -> bool:
        """Whether a scenario has this discipline, by the values of its `keys`."""
        return False

    @property
    def has_delay(self) -> bool:
        """Whether a job may have a `delay_cost`."""
        return type(self).delay_cost is not Discipline.delay_cost

    @property
    def capacity(self) -> int:
        """The largest busy count of a finite farm."""
        return int(self.servers)

    @property
    def most_jobs(self) -> int:
        return self.capacity // min(self.sizes or [1])

    def slowdown(self, jobs: Ints) -> Floats:
        """The time that a running job takes for a unit of work, among so many jobs."""
        return np.ones(np.shape(jobs))

    @property
    def largest_slowdown(self) -> float:
        return 1.0

    @property
    def can_collapse(self) -> bool:
        """Whether more jobs can mean less throughput, so that an overload feeds itself."""
        return False

    @abstractmethod
    def departure_rates(self, jobs: Ints) -> Floats:
        """With each of these numbers of jobs present, as a multiple of the service rate."""

    def delay_cost(self, state: State) -> Floats | float:
        """What `Servers.delay_cost` gives in these states."""
        return 0.0

    def features(self, busy: Ints) -> list[Floats]:
        """Further columns of the Scaled observation, from 0 to 1, at these busy counts."""
        return []

    def relaxation_arrivals(self, arrival_rate: float) -> int:
        """About how many arrivals the farm needs to forget its start, beyond a few durations."""
        return 0

    @abstractmethod
    def scalar_servers(self) -> Servers:
        """Of one farm, in plain Python: a compiled call costs more than its whole step."""

    @abstractmethod
    def batched_servers(self, num_envs: int) -> BatchedServers:
        """For compiled loops. A test holds the two forms equal."""
