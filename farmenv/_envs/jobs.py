"""The stream of jobs that a farm is offered. It never depends on the policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from farmenv._laws import Exponential, Regimes
from farmenv._laws.continuous import exponentials
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, Ints, check_keys, whole
from farmenv._plumbing.errors import InputError

#: Jobs drawn at a time. What a seed produces depends on it.
BLOCK = 1000
#: Durations are cut by this factor, so that a departure due at the instant of an arrival comes
#: first despite rounding in the clock (0.1 + 0.1 + 0.1 is not 0.3).
EARLY = 1 - 1e-7


def _uniforms(rng: np.random.Generator, out: Floats) -> Floats:
    """What `rng.random` gives. For Gymnasium's generator, its raw bits give that twice as fast."""
    if not isinstance(rng.bit_generator, np.random.PCG64):
        return rng.random(out=out)
    bits = rng.bit_generator.random_raw(out.shape)
    bits >>= np.uint64(11)
    np.multiply(bits.view(np.int64), 2.0**-53, out=out)
    return out


class JobStream:
    """The jobs of one episode: for each, the gap that follows it, its duration and valuation."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rng = rng
        # Drawn even for an empty start, so that the start does not shift the arrivals.
        self._start_seed = rng.integers(2**63)
        #: Where demand shifts, the regime at each job last drawn and at the one after them.
        self.regimes: Ints | None = None
        # Three exponential laws give the same numbers in one call as in three, and sooner.
        laws = scenario.arrivals, scenario.service, scenario.valuation
        plain = all(isinstance(law, Exponential) for law in laws)
        self._means = np.array([[law.expectation] for law in laws]) if plain else None

    def draw(self, out: Floats) -> Floats:
        """Fill the three rows of `out` with the next jobs' gaps, durations and valuations."""
        scenario, rng, count = self._scenario, self._rng, out.shape[1]
        if self._means is not None:
            return exponentials(_uniforms(rng, out), self._means)
        if isinstance(law := scenario.arrivals, Regimes):
            regime = law.first(rng) if self.regimes is None else int(self.regimes[-1])
            gaps, self.regimes = law.follow(rng, regime, count)
        else:
            gaps = law.sample(rng, count)
        out[:] = gaps, scenario.service.sample(rng, count), scenario.valuation.sample(rng, count)
        return out

    def running_at_start(self, busy: int) -> Floats:
        """The end times, in order, of `busy` jobs that began just before the first arrival."""
        if not busy:
            return np.empty(0)
        rng = np.random.default_rng(self._start_seed)
        return np.sort(self._scenario.service.sample(rng, busy)) * EARLY


def busy_at_start(scenario: Scenario, options: Mapping[str, Any] | None) -> int:
    """The number of busy servers that the options of `reset` ask for."""
    check_keys(options or {}, [], ["busy"])
    busy = whole("busy", (options or {}).get("busy", 0))
    if busy > scenario.servers:
        raise InputError(f"busy must be from 0 to servers ({scenario.servers}), not {busy}")
    return busy
