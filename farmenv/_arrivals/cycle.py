"""Poisson arrivals at a rate that repeats, as over a day or a week."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farmenv._arrivals.base import ArrivalProcess, Interarrivals
from farmenv._compile import compiled_in_place
from farmenv._distributions import Distribution
from farmenv._distributions.kernels import to_exponentials
from farmenv._plumbing.checks import Floats, Ints, at_most, non_negatives, positive
from farmenv._plumbing.errors import InputError

#: A week in minutes.
_MOST_SLOTS = 10_080
#: Arrivals in a period. Outside this range, rounding in the clock would distort the interarrival
#: times.
_FEWEST_ARRIVALS, _MOST_ARRIVALS = 1e-6, 1e10


@compiled_in_place
def _rescale_time(interarrivals: Floats, clocks: Floats, expected: Floats, period: float) -> None:
    """Turn `interarrivals` of a unit rate into the cycle's, and fill in the `clocks` that follow.

    `expected[s]` is the mean number of arrivals from the period's start to that of slot s.
    """
    slots, total = len(expected) - 1, expected[-1]
    length = period / slots
    slot = min(int(clocks[0] / length), slots - 1)
    reached = expected[slot] + (clocks[0] / length - slot) * (expected[slot + 1] - expected[slot])
    for job in range(len(interarrivals)):
        reached += interarrivals[job]
        periods = 0.0
        if reached >= expected[slot + 1]:
            periods, reached = divmod(reached, total)
            slot = np.searchsorted(expected, reached, side="right") - 1
        within = max(reached - expected[slot], 0.0) / (expected[slot + 1] - expected[slot])
        clocks[job + 1] = min((slot + within) * length, period)
        interarrivals[job] = max(periods * period + clocks[job + 1] - clocks[job], 0.0)


@dataclass(frozen=True)
class Cycle(Distribution, ArrivalProcess):
    """A periodic Poisson process, with a rate for each equal slot. The state is the clock.

    As a `Distribution`, this is the distribution of a typical interarrival time.
    """

    period: float = field()  # It has no default here.
    rates: tuple[float, ...]

    name = "cycle"
    independent = False
    rules = {"period": positive, "rates": non_negatives}

    def __post_init__(self) -> None:
        super().__post_init__()
        at_most("the number of rates", len(self.rates), _MOST_SLOTS, "a cycle")
        if not any(self.rates):
            raise InputError("rates must not all be 0, or no job would ever arrive")
        if not _FEWEST_ARRIVALS <= self._expected[-1] <= _MOST_ARRIVALS:
            raise InputError(
                f"a period must have {_FEWEST_ARRIVALS:g} to {_MOST_ARRIVALS:g} arrivals on "
                f"average, not {self._expected[-1]:.3g}; give period and rates in one unit of time"
            )

    @cached_property
    def _expected(self) -> Floats:
        return np.asarray(np.cumsum([0.0, *self.rates]) * (self.period / len(self.rates)))

    @cached_property
    def _edges(self) -> Floats:
        return np.linspace(0, self.period, len(self.rates) + 1)

    @property
    def expectation(self) -> float:
        return self.period / float(self._expected[-1])

    def scaled(self, factor: float) -> Self:
        """A busier day is as long as any other, so only the rates change."""
        return replace(self, rates=tuple(rate / factor for rate in self.rates))

    @property
    def mean_rate(self) -> float:
        return 1 / self.expectation

    @property
    def level_rates(self) -> tuple[float, ...]:
        return self.rates

    def level(self, states: NDArray[Any], levels: int) -> Ints:
        level: Ints = (states * (levels / self.period)).astype(np.int64)
        return np.minimum(level, levels - 1)

    def state_at(self, level: Ints, levels: int) -> NDArray[Any]:
        return (level + 0.5) * (self.period / levels)

    def start(self, rng: np.random.Generator) -> float:
        """The clock that a typical arrival finds."""
        return float(np.interp(rng.random() * self._expected[-1], self._expected, self._edges))

    def draw(self, rng: np.random.Generator, state: float, count: int) -> Interarrivals:
        lengths, clocks = rng.random(count), np.full(count + 1, state)
        to_exponentials(lengths, 1.0)
        _rescale_time(lengths, clocks, self._expected, self.period)
        return Interarrivals(lengths, clocks)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.draw(rng, self.start(rng), size).lengths

    def survival(self, x: Floats) -> Floats:
        """The chance that no job comes for x, averaged over 4,096 typical arrivals."""
        total = self._expected[-1]
        reached = (np.arange(4096) + 0.5) / 4096 * total
        ends = np.add.outer(x, np.interp(reached, self._expected, self._edges))
        periods, clocks = np.divmod(ends, self.period)
        due = periods * total + np.interp(clocks, self._edges, self._expected) - reached
        return np.asarray(np.exp(-due).mean(axis=-1))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf
