"""The stream of jobs that a farm is offered. It never depends on the policy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._arrivals import ArrivalProcess
from farmenv._distributions.base import sampler_of
from farmenv._distributions.kernels import choose
from farmenv._model.classes import JobClass
from farmenv._model.scenario import (
    Scenario,
    arrival_process,
    is_billed_by_time,
    job_classes,
    observed_component,
    sizes_counted,
)
from farmenv._plumbing.checks import Floats, Ints, check_keys, whole
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.randomness import generator

#: Jobs drawn at a time. What a seed produces depends on it.
BLOCK = 1000
#: The rows of an array of jobs. An interarrival time is the time from a job's arrival to the next
#: one's.
INTERARRIVAL, DURATION, VALUATION = range(3)
FIELDS = 3


class Job:
    """One job in plain Python. The single environment refills one, for making each is slow."""

    __slots__ = ("duration", "interarrival", "job_class", "valuation")
    interarrival: float
    duration: float
    valuation: float
    job_class: int


class JobRecord(NamedTuple):
    """The same in a compiled loop."""

    interarrival: float
    duration: float
    valuation: float
    job_class: int


class Running(NamedTuple):
    """The jobs that joined just before an episode's first arrival."""

    durations: Floats
    classes: Ints


NOTHING_RUNNING = Running(np.empty(0), np.empty(0, dtype=np.int64))


class _ClassDraws:
    """A job's class, and then its duration and valuation by the distributions of that class."""

    def __init__(self, classes: tuple[JobClass, ...]) -> None:
        shares = np.cumsum([each.share for each in classes])
        self.edges = shares[:-1] / shares[-1]
        self.durations = sampler_of([each.service for each in classes])
        self.valuations = sampler_of([each.valuation for each in classes])


def shows_durations(scenario: Scenario) -> bool:
    """A payment may show one, and so may the age of a job that began when another ended."""
    sees_starts = scenario.queue > 0 and not observed_component(scenario).is_listable
    return is_billed_by_time(scenario) or sees_starts


class JobSource:
    """What all streams of one scenario share.

    If it is `quick`, compiled loops draw the durations and valuations, whose last digit may then
    differ. It is so only where nothing that an environment returns would show that digit.
    """

    def __init__(self, scenario: Scenario, quick: bool = False) -> None:
        self.scenario, self.process = scenario, arrival_process(scenario)
        self.quick = quick and not shows_durations(scenario)
        classes = job_classes(scenario)
        self.by_class = _ClassDraws(classes) if len(classes) > 1 else None


class JobStream:
    """The jobs of one episode.

    An agent sees a job's class and the arrival process's state before it quotes, so those are drawn
    one job ahead.
    """

    def __init__(
        self, source: JobSource, rng: np.random.Generator, process: ArrivalProcess | None = None
    ) -> None:
        """`process`, if given, takes the place of the scenario's arrivals."""
        self._source, self._scenario, self._rng = source, source.scenario, rng
        self._process = process or source.process
        # Drawn even for an empty start, so that the start does not shift the arrivals.
        self._start_seed = rng.integers(2**63)
        #: The arrival process's state and the class, at the first job that is not yet drawn.
        self.process_state, self.job_class = self._process.start(rng), 0
        #: The same at the jobs last drawn and at the one after them; None where there are none.
        self.process_states: NDArray[Any] | None = None
        self.job_classes: Ints | None = None
        if source.by_class:
            self.job_class = int(source.by_class.edges.searchsorted(rng.random(), side="right"))

    def draw(self, count: int) -> Floats:
        """The next `count` jobs, one in each column."""
        jobs = np.empty((FIELDS, count))
        self.fill(jobs)
        return jobs

    def fill(self, jobs: Floats) -> None:
        """The same, into the first rows of an array."""
        # Interarrival times are shown, so those of one class keep the last digit that they were
        # released with.
        draw = self._process.draw_quickly if self._source.by_class else self._process.draw
        interarrivals = draw(self._rng, self.process_state, jobs.shape[1])
        jobs[INTERARRIVAL] = interarrivals.lengths
        if interarrivals.states is not None:
            self.process_states, self.process_state = (
                interarrivals.states,
                interarrivals.states[-1].item(),
            )
        if self._source.by_class:
            self._fill_by_class(self._source.by_class, jobs[DURATION], jobs[VALUATION])
        else:
            self._fill_one_class(jobs[DURATION], jobs[VALUATION])

    def _fill_one_class(self, durations: Floats, valuations: Floats) -> None:
        service, valuation, rng = self._scenario.service, self._scenario.valuation, self._rng
        if self._source.quick:
            service.fill(rng, durations)
            valuation.fill(rng, valuations)
        else:
            durations[:] = service.sample(rng, len(durations))
            valuations[:] = valuation.sample(rng, len(valuations))

    def _fill_by_class(self, draws: _ClassDraws, durations: Floats, valuations: Floats) -> None:
        classes = np.empty(len(durations) + 1, dtype=np.int64)
        classes[0] = self.job_class
        choose(self._rng.random(out=durations), draws.edges, classes[1:])
        self.job_classes, self.job_class = classes, classes.item(-1)
        draws.durations(self._rng, classes[:-1], durations)
        draws.valuations(self._rng, classes[:-1], valuations)

    def running_at_start(self, counts: list[int]) -> Running:
        """`counts` has a number for each class, or one for all."""
        if not any(counts):
            return NOTHING_RUNNING
        rng = generator(self._start_seed)
        pairs = zip(job_classes(self._scenario), counts, strict=False)
        durations = np.concatenate([each.service.sample(rng, count) for each, count in pairs])
        return Running(durations, np.repeat(np.arange(len(counts)), counts))


def counts_at_start(scenario: Scenario, options: Mapping[str, Any] | None) -> list[int]:
    """The jobs that the options of `reset` ask for: a count of each class, or one of all."""
    check_keys(options or {}, [], ["busy"])
    given, sizes = (options or {}).get("busy", 0), sizes_counted(scenario)
    if not sizes:
        busy, most = whole("busy", given), scenario.servers + scenario.queue
        if busy > most:
            limit = "servers plus queue" if scenario.queue else "servers"
            raise InputError(f"busy must be from 0 to {limit} ({most}), not {busy}")
        return [busy]
    if not hasattr(given, "__len__") and given == 0:
        return [0]
    if not hasattr(given, "__len__") or len(given) != len(sizes):
        raise InputError(f"busy must list the running jobs of each of the {len(sizes)} classes")
    counts = [whole("busy", count) for count in given]
    if (needed := sum(map(int.__mul__, counts, sizes))) > scenario.servers:
        raise InputError(f"busy lists jobs that need {needed} servers, of {scenario.servers}")
    return counts
