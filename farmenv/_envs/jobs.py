"""The stream of jobs that a farm is offered. It never depends on the policy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._arrivals import ArrivalProcess
from farmenv._laws import Exponential
from farmenv._laws.continuous import exponentials
from farmenv._model.scenario import Scenario, arrival_process
from farmenv._plumbing.checks import Floats, check_keys, whole
from farmenv._plumbing.errors import InputError

#: Jobs drawn at a time. What a seed produces depends on it.
BLOCK = 1000
#: Durations are cut by this factor, so that a departure due at the instant of an arrival comes
#: first despite rounding in the clock (0.1 + 0.1 + 0.1 is not 0.3).
_EARLY = 1 - 1e-7


class Jobs(NamedTuple):
    """Many jobs, with an array in each field."""

    #: The time from a job's arrival to the next one's.
    gap: Floats
    duration: Floats
    valuation: Floats


#: One job as a NumPy record, the form in which the vector environment keeps it.
JOB = np.dtype([(field, np.float64) for field in Jobs._fields])


class Job:
    """One job in plain Python. The single environment refills one, for making each is slow."""

    __slots__ = Jobs._fields
    gap: float
    duration: float
    valuation: float


def end_time(start: Any, duration: Any) -> Any:
    """When a job frees its server."""
    return start + duration * _EARLY


def _uniforms(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """What `rng.random` gives. For Gymnasium's generator, its raw bits give that twice as fast."""
    if not isinstance(rng.bit_generator, np.random.PCG64):
        return rng.random(shape)
    bits = rng.bit_generator.random_raw(shape)
    bits >>= np.uint64(11)
    uniforms = bits.view(np.int64).astype(np.float64)
    uniforms *= 2.0**-53
    return uniforms


class JobStream:
    """The jobs of one episode."""

    def __init__(
        self, scenario: Scenario, rng: np.random.Generator, process: ArrivalProcess | None = None
    ) -> None:
        """`process`, if given, takes the place of the scenario's arrivals."""
        self._scenario, self._rng = scenario, rng
        self._process = process or arrival_process(scenario)
        # Drawn even for an empty start, so that the start does not shift the arrivals.
        self._start_seed = rng.integers(2**63)
        #: The arrival process's state at the first job that is not yet drawn.
        self.process_state = self._process.start(rng)
        #: Its states at the jobs last drawn and at the one after them; None if it has no state.
        self.process_states: NDArray[Any] | None = None
        # Three exponential laws give the same numbers in one call as in three, and sooner.
        laws = scenario.arrivals, scenario.service, scenario.valuation
        in_one_call = process is None and all(isinstance(law, Exponential) for law in laws)
        self._means = np.array([[law.expectation] for law in laws]) if in_one_call else None

    def draw(self, count: int) -> Jobs:
        """The next `count` jobs."""
        if self._means is not None:
            uniforms = _uniforms(self._rng, (len(self._means), count))
            return Jobs(*exponentials(uniforms, self._means))
        gaps = self._process.draw(self._rng, self.process_state, count)
        if gaps.states is not None:
            self.process_states, self.process_state = gaps.states, gaps.states[-1].item()
        return Jobs(gaps.lengths, self._durations(count), self._valuations(count))

    def _durations(self, count: int) -> Floats:
        return self._scenario.service.sample(self._rng, count)

    def _valuations(self, count: int) -> Floats:
        return self._scenario.valuation.sample(self._rng, count)

    def running_at_start(self, busy: int) -> Floats:
        """The end times, in order, of `busy` jobs that began just before the first arrival."""
        if not busy:
            return np.empty(0)
        durations = self._scenario.service.sample(np.random.default_rng(self._start_seed), busy)
        return np.asarray(end_time(0.0, np.sort(durations)))


def busy_at_start(scenario: Scenario, options: Mapping[str, Any] | None) -> int:
    """The number of busy servers that the options of `reset` ask for."""
    check_keys(options or {}, [], ["busy"])
    busy = whole("busy", (options or {}).get("busy", 0))
    if busy > scenario.servers:
        raise InputError(f"busy must be from 0 to servers ({scenario.servers}), not {busy}")
    return busy
