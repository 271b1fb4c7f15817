"""The stream of jobs that a farm is offered. It never depends on the policy."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from farmenv._arrivals import ArrivalProcess, Recorded
from farmenv._distributions import Discrete, Distribution
from farmenv._distributions.base import sampler_of
from farmenv._distributions.kernels import choose
from farmenv._model.recorded_jobs import RecordedJobs
from farmenv._model.scenario import (
    Scenario,
    component_kinds,
    farm_of,
    job_classes,
    shows_history,
)
from farmenv._observations.components import Regime
from farmenv._plumbing.checks import Floats, Ints, check_keys, whole
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.randomness import generator

#: Jobs drawn at a time. What a seed produces depends on it.
BLOCK = 1000
#: The rows of an array of jobs, in the order of the fields of a `Job`.
INTERARRIVAL, DURATION, VALUATION = range(3)
FIELDS = 3
_NO_JOBS = np.empty(0), np.empty(0, dtype=np.int64)


class DrawnJobs(NamedTuple):
    #: A column for each job.
    fields: Floats
    #: At each of these jobs and at the one after them; None where the farm has no such thing.
    classes: Ints | None
    process_states: NDArray[Any] | None


class JobSource:
    """How a scenario's jobs are drawn. It never changes, so all of its streams share it.

    If it is `quick`, compiled loops draw the durations and valuations, whose last digit may then
    differ. It is so only where nothing that an environment returns would show that digit. With one
    class, interarrival times are drawn in that way too, unless the caller `shows_times`. With
    NumPy's logarithm and exponential instead, `simulate` loses about a third of its speed, and the
    slowest vector environments fall below 1.1 times CartPole's.
    """

    def __init__(self, scenario: Scenario, quick: bool = False, shows_times: bool = True) -> None:
        self.scenario = scenario
        self.process: ArrivalProcess = farm_of(scenario).arrivals
        self._quick = quick and not _shows_durations(scenario)
        classes = job_classes(scenario)
        self._has_classes = len(classes) > 1
        self._quick_arrivals = self._has_classes or not shows_times
        if self._has_classes:
            shares = np.cumsum([each.share for each in classes])
            self._class_edges = shares[:-1] / shares[-1]
            self._durations = sampler_of([each.service for each in classes])
            self._valuations = sampler_of([each.valuation for each in classes])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def first_class(self, rng: np.random.Generator) -> int:
        if not self._has_classes:
            return 0
        return int(self._class_edges.searchsorted(rng.random(), side="right"))

    def fill(
        self, jobs: Floats, rng: np.random.Generator, process_state: Any, job_class: int
    ) -> DrawnJobs:
        """Draw into the first rows of `jobs`. The last two arguments are those of the first job."""
        draw = self.process.draw_quickly if self._quick_arrivals else self.process.draw
        jobs[INTERARRIVAL], process_states = draw(rng, process_state, jobs.shape[1])
        if not self._has_classes:
            self._fill_one_class(jobs, rng, process_states)
            return DrawnJobs(jobs, None, process_states)
        classes = np.empty(jobs.shape[1] + 1, dtype=np.int64)
        classes[0] = job_class
        choose(rng.random(out=jobs[DURATION]), self._class_edges, classes[1:])
        self._durations(rng, classes[:-1], jobs[DURATION])
        self._valuations(rng, classes[:-1], jobs[VALUATION])
        return DrawnJobs(jobs, classes, process_states)

    def _fill_one_class(self, jobs: Floats, rng: np.random.Generator, process_states: Any) -> None:
        service, valuation = self.scenario.service, self.scenario.valuation
        if self._quick:
            service.fill(rng, jobs[DURATION])
            valuation.fill(rng, jobs[VALUATION])
        else:
            jobs[DURATION] = service.sample(rng, jobs.shape[1])
            jobs[VALUATION] = valuation.sample(rng, jobs.shape[1])


def _shows_durations(scenario: Scenario) -> bool:
    """A payment may show one, and so may the age of a job that began when another ended."""
    farm = farm_of(scenario)
    return farm.per_time or (farm.waiting_places > 0 and shows_history(scenario))


class JobStream:
    """The jobs of one episode.

    An agent sees a job's class and the arrival process's state before it quotes, so those are drawn
    one job ahead.
    """

    def __init__(self, source: JobSource, rng: np.random.Generator) -> None:
        self._source, self._rng = source, rng
        # Drawn even for an empty start, so that the start does not shift the arrivals.
        self._start_seed = rng.integers(2**63)
        #: At the first job that is not yet drawn.
        self.process_state, self.job_class = source.process.start(rng), source.first_class(rng)

    def draw(self, jobs: Floats) -> DrawnJobs:
        """The next jobs, as many as the array has columns."""
        drawn = self._source.fill(jobs, self._rng, self.process_state, self.job_class)
        if drawn.process_states is not None:
            self.process_state = drawn.process_states.item(-1)
        if drawn.classes is not None:
            self.job_class = drawn.classes.item(-1)
        return drawn

    def running_at_start(self, counts: list[int]) -> tuple[Floats, Ints]:
        """The durations and classes of those jobs. `counts` has one for each class, or one."""
        if not any(counts):
            return _NO_JOBS
        rng = generator(self._start_seed)
        pairs = zip(job_classes(self._source.scenario), counts, strict=False)
        durations = np.concatenate([each.service.sample(rng, count) for each, count in pairs])
        return durations, np.repeat(np.arange(len(counts)), counts)


def counts_at_start(scenario: Scenario, options: Mapping[str, Any] | None) -> list[int]:
    """The jobs that the options of `reset` ask for: a count of each class, or one of all."""
    check_keys(options or {}, [], ["busy"])
    given, farm = (options or {}).get("busy", 0), farm_of(scenario)
    if not farm.counts_classes:
        if (busy := whole("busy", given)) > farm.capacity:
            limit = "servers plus queue" if farm.waiting_places else "servers"
            raise InputError(f"busy must be from 0 to {limit} ({farm.capacity}), not {busy}")
        return [busy]
    sizes = farm.sizes.tolist()
    if not hasattr(given, "__len__") and given == 0:
        return [0]
    if not hasattr(given, "__len__") or len(given) != len(sizes):
        raise InputError(f"busy must list the running jobs of each of the {len(sizes)} classes")
    counts = [whole("busy", count) for count in given]
    if (needed := sum(map(int.__mul__, counts, sizes))) > scenario.servers:
        raise InputError(f"busy lists jobs that need {needed} servers, of {scenario.servers}")
    return counts


# A log's own jobs, in place of random ones.


def require_no_regimes(scenario: Scenario) -> None:
    if Regime in component_kinds(scenario):
        raise InputError("a log does not hold its regimes; set observe to 'gaps' or 'busy'")


def require_replayable(scenario: Scenario) -> None:
    require_no_regimes(scenario)
    if scenario.classes or farm_of(scenario).arrivals.period:
        raise InputError(
            "the replay environment has no classes and no cycle; give it a scenario that has "
            "neither, or use farmenv replay"
        )


class RecordedSource(JobSource):
    """Serves `episode` consecutive jobs of a log. What it lacks is drawn from the scenario."""

    def __init__(self, scenario: Scenario, log: RecordedJobs, episode: int) -> None:
        super().__init__(scenario)
        self.process, self._log = Recorded(log.arrivals, episode), log

    def _fill_one_class(self, jobs: Floats, rng: np.random.Generator, process_states: Any) -> None:
        rows = process_states[:-1]
        jobs[DURATION] = durations_of(self._log, rows, self.scenario.service, rng)
        jobs[VALUATION] = valuations_of(self._log, rows, self.scenario.valuation, rng)


def durations_of(
    log: RecordedJobs, rows: Ints, dist: Distribution, rng: np.random.Generator
) -> Floats:
    """Those that the log does not hold are drawn from the distribution."""
    drawn = dist.sample(rng, len(rows))
    if log.durations is None:
        return drawn
    # A job that is still running gets a fresh duration on top of its time so far.
    known = log.durations[rows] + drawn * log.running[rows]
    return np.where(np.isnan(known), drawn, known)


def valuations_of(
    log: RecordedJobs, rows: Ints, dist: Distribution, rng: np.random.Generator
) -> Floats:
    """The same. From a fitted (discrete) distribution, a draw agrees with the job's answer."""
    drawn = dist.sample(rng, len(rows))
    if log.quotes and isinstance(dist, Discrete):
        accepted, sells = log.quotes.accepted[rows], dist.survival(log.quotes.prices[rows])
        chance = rng.random(len(rows))
        agreeing = dist.upper_quantile(
            np.where(accepted == 1, sells * chance, 1 - (1 - sells) * chance)
        )
        drawn = np.where(np.isnan(accepted + log.quotes.prices[rows]), drawn, agreeing)
    if log.valuations is None:
        return drawn
    return np.where(np.isnan(log.valuations[rows]), drawn, log.valuations[rows])
