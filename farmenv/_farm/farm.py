"""A farm as a record of arrays, and the state in which an arrival finds it.

A loss system, a waiting room and processor sharing differ only in these numbers. A scenario is
compiled into them once, and the servers, the solvers and the scores read nothing else of how its
jobs are served.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from farmenv._arrivals import ArrivalProcess
from farmenv._distributions import Distribution, Exponential
from farmenv._plumbing.checks import Floats, Ints


@dataclass(slots=True)
class State:
    """What an arrival finds. Each field is for one arrival or for many, or None if it is absent."""

    #: The busy servers, plus the jobs that wait.
    busy: Any
    #: The running jobs of each class, along the last axis.
    counts: Any = None
    job_class: Any = None
    #: The state of the arrival process: its regime, its clock, or its row of a log.
    process_state: Any = None
    #: What a `History` has kept of earlier arrivals.
    history: Any = None

    @property
    def jobs(self) -> Any:
        """The number present, whatever their sizes."""
        return self.busy if self.counts is None else self.counts.sum(axis=-1)

    @property
    def class_index(self) -> Any:
        """Into the farm's arrays by class."""
        return 0 if self.job_class is None else self.job_class

    def of(self, arrivals: Any) -> "State":
        """Of many arrivals, those that an index or a mask picks."""
        fields = self.busy, self.counts, self.job_class, self.process_state, self.history
        return State(*(None if field is None else field[arrivals] for field in fields))


@dataclass(frozen=True, eq=False)
class Farm:
    """The numbers by which a scenario's jobs arrive, are served and pay.

    An array by class has one entry if the scenario has no classes.

    An array by jobs has an entry for each number of jobs present, from 0 up. It may stop early,
    and its last entry then holds for all larger numbers.
    """

    #: A whole number, or infinite.
    servers: float
    #: The largest busy count: the servers, plus the places in which jobs wait their turn.
    #: An infinite farm has one price for all states, so there it is 1.
    capacity: int
    arrivals: ArrivalProcess
    #: Whether a job pays its price for each unit of its duration.
    per_time: bool
    #: The mean duration of a job whose class is not known.
    mean_duration: float

    #: Whether an agent is shown the job's class, even if there is only one.
    has_classes: bool
    #: Whether the state counts each class apart. It need not if all have size 1 and last alike.
    counts_classes: bool
    #: By class: the servers that a job holds, the share of the arrivals, and the distributions.
    sizes: Ints
    shares: Floats
    services: tuple[Distribution, ...]
    valuations: tuple[Distribution, ...]

    #: By jobs: the time that each running job takes for a unit of its work.
    slowdowns: Floats
    #: By jobs, the delay that an arrival is told of, and by class, what a unit of that costs it.
    delays: Floats
    waiting_costs: Floats

    # How jobs are served.

    @property
    def counted_sizes(self) -> tuple[int, ...]:
        """The sizes of the classes that the state counts apart, which are all or none."""
        return tuple(self.sizes.tolist()) if self.counts_classes else ()

    @property
    def most_jobs(self) -> int:
        return self.capacity // int(self.sizes.min())

    @property
    def waiting_places(self) -> int:
        return int(max(self.capacity - self.servers, 0))

    def slowdown(self, jobs: Any) -> Floats:
        return np.asarray(self.slowdowns.take(jobs, mode="clip"))

    @cached_property
    def throughput(self) -> Floats:
        """The work that is done in a unit of time, with each number of jobs up to the most."""
        jobs = np.arange(self.most_jobs + 1)
        return np.asarray(np.minimum(jobs, self.servers) / self.slowdown(jobs))

    @cached_property
    def is_shared(self) -> bool:
        """Whether a job's speed depends on the others."""
        return bool((self.slowdowns != 1).any())

    @property
    def can_collapse(self) -> bool:
        """Whether more jobs can mean less throughput, so that an overload feeds itself."""
        throughput = self.throughput if self.is_shared else np.zeros(1)
        return bool((throughput < np.maximum.accumulate(throughput) * (1 - 1e-9)).any())

    @cached_property
    def durations(self) -> Floats:
        """By class, the mean at full speed."""
        return np.array([service.expectation for service in self.services])

    @property
    def longest_stay(self) -> float:
        """The mean duration of the longest class, at the lowest speed."""
        return float(self.durations.max() * self.slowdowns.max())

    @property
    def is_memoryless(self) -> bool:
        """Whether durations are exponential, so that the ages of running jobs tell nothing."""
        return all(isinstance(service, Exponential) for service in self.services)

    @property
    def extensions(self) -> list[str]:
        """What this farm has that the paper's model lacks, in words."""
        has = {
            "a queue": self.waiting_places,
            "a slowdown": self.is_shared,
            "classes": self.has_classes,
            "a cycle": self.arrivals.period,
        }
        return [words for words, is_there in has.items() if is_there]

    @property
    def count_label(self) -> str:
        """What the busy count counts, in words."""
        return "jobs present" if self.waiting_places else "busy servers"

    # Who buys, and what they pay.

    @cached_property
    def has_delay(self) -> bool:
        return bool(self.waiting_costs.any() and self.delays.any())

    def delay_cost(self, state: State) -> Floats | float:
        """What a job adds to the price, for the delay that it is told of."""
        if not self.has_delay:
            return 0.0
        delays = self.delays.take(state.jobs, mode="clip")
        return np.asarray(self.waiting_costs[state.class_index] * delays)

    def chance(self, price: Floats, state: State) -> Floats:
        """The chance that a job with room joins. The price broadcasts with the state."""
        total = price + self.delay_cost(state)
        if len(self.valuations) == 1:
            return self.valuations[0].survival(total)
        total, job_class = np.broadcast_arrays(total, state.job_class)
        chance = np.empty(total.shape)
        for number, valuation in enumerate(self.valuations):
            is_theirs = job_class == number
            chance[is_theirs] = valuation.survival(total[is_theirs])
        return chance

    def chance_by_class(self, totals: Floats) -> Floats:
        """The same for prices that include any delay cost. The last axis is the class."""
        chances = [each.survival(totals[..., n]) for n, each in enumerate(self.valuations)]
        return np.stack(chances, axis=-1)

    @property
    def units_billed(self) -> float:
        """What a typical job pays for a unit of price: 1, or if billed by time its duration."""
        return self.mean_duration if self.per_time else 1.0

    @cached_property
    def units(self) -> Floats:
        """By class, the units that a job is billed, over `units_billed`. By the job, all are 1."""
        return self.durations / self.mean_duration if self.per_time else np.ones(len(self.sizes))

    @property
    def billing_rate(self) -> float:
        """A revenue rate is this times the mean, over arrivals, of  price · P[sale] · `units`."""
        return self.arrivals.mean_rate * self.units_billed
