"""Arrivals whose rate shifts between regimes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farmenv._arrivals.base import ArrivalProcess, Interarrivals
from farmenv._compile import compiled
from farmenv._distributions import Distribution
from farmenv._plumbing.checks import Floats, Ints, Rule, non_negatives
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.interrupts import deferred_interrupts

_MOST_REGIMES = 8
#: Each switch costs the simulator as much as an arrival.
_MOST_SWITCHES_PER_ARRIVAL = 100


def stationary(flows: Floats) -> Floats:
    """Stationary distributions of chains with these off-diagonal rates, by the GTH method."""
    flows = flows.copy()
    count = flows.shape[-1]
    for last in range(count - 1, 0, -1):
        flows[..., :last, last] /= flows[..., last, :last].sum(axis=-1, keepdims=True)
        flows[..., :last, :last] += flows[..., :last, last, None] * flows[..., None, last, :last]
    pi = np.ones(flows.shape[:-1])
    for state in range(1, count):
        pi[..., state] = (pi[..., :state] * flows[..., :state, state]).sum(axis=-1)
    return np.asarray(pi / pi.sum(axis=-1, keepdims=True))


@compiled
def _shifting_interarrivals(
    rng: np.random.Generator, events: Floats, interarrivals: Floats, regimes: Ints
) -> None:
    """Add to each of `interarrivals`, and fill in the `regimes` that follow the first.

    Row r of `events` holds the running sums of the rates of an arrival and of each switch.
    """
    regime = regimes[0]
    for job in range(len(interarrivals)):
        while True:
            interarrivals[job] += rng.standard_exponential() / events[regime, -1]
            drawn = rng.random() * events[regime, -1]
            if drawn < events[regime, 0]:
                break
            regime = np.searchsorted(events[regime], drawn, side="right") - 1
        regimes[job + 1] = regime


@dataclass(frozen=True)
class Regimes(Distribution, ArrivalProcess):
    """A Markov-modulated Poisson process, and the distribution of its typical interarrival time.

    Jobs arrive at `rates[r]` in regime r, which gives way to regime s at rate `switching[r][s]`.
    """

    rates: tuple[float, ...]
    switching: tuple[tuple[float, ...], ...]

    name = "regimes"
    independent = False
    rules = {
        "rates": non_negatives,
        "switching": Rule(tuple[tuple[float, ...], ...], "a list of rows of finite numbers"),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.rates)
        if not 2 <= count <= _MOST_REGIMES or not any(self.rates):
            raise InputError(f"rates must be 2 to {_MOST_REGIMES} numbers, not all of them 0")
        if [len(row) for row in self.switching] != [count] * count:
            raise InputError(f"switching must have {count} rows of {count} rates, like rates")
        if self.flows.min() < 0 or self.flows.diagonal().any():
            raise InputError("switching must hold rates of 0 or more, with 0 on its diagonal")
        if not np.linalg.matrix_power((self.flows > 0) + np.eye(count), count).all():
            raise InputError("switching must let every regime be reached from every other")
        if self.shares @ self.flows.sum(axis=1) * self.expectation > _MOST_SWITCHES_PER_ARRIVAL:
            raise InputError(
                f"switching must be at most {_MOST_SWITCHES_PER_ARRIVAL} times as fast as arrivals"
            )

    @cached_property
    def flows(self) -> Floats:
        return np.array(self.switching)

    @cached_property
    def generator(self) -> Floats:
        return np.asarray(self.flows - np.diag(self.flows.sum(axis=1)))

    @cached_property
    def shares(self) -> Floats:
        """The share of time in each regime."""
        return stationary(self.flows)

    @cached_property
    def weights(self) -> Floats:
        """Each regime's rate over the mean rate."""
        return np.multiply(self.rates, self.expectation, dtype=np.float64)

    @property
    def expectation(self) -> float:
        return float(1 / (self.shares @ self.rates))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"switching": self.flows.tolist()}

    def scaled(self, factor: float) -> Self:
        rates = tuple(rate / factor for rate in self.rates)
        return replace(self, rates=rates, switching=(self.flows / factor).tolist())

    @property
    def mean_rate(self) -> float:
        return 1 / self.expectation

    @property
    def memory(self) -> float:
        # The generator's eigenvalues are 0 and the rates of decay; the slowest one lasts.
        return float(-1 / np.sort(np.linalg.eigvals(self.generator).real)[-2])

    @property
    def level_rates(self) -> tuple[float, ...]:
        return self.rates

    def start(self, rng: np.random.Generator) -> int:
        """The regime that a typical arrival finds."""
        return int(rng.choice(len(self.rates), p=self.shares * self.weights))

    def draw(self, rng: np.random.Generator, state: int, count: int) -> Interarrivals:
        lengths, regimes = np.zeros(count), np.full(count + 1, state, dtype=np.int64)
        with deferred_interrupts():  # numba crashes if one comes while it takes the generator.
            _shifting_interarrivals(rng, self._events, lengths, regimes)
        return Interarrivals(lengths, regimes)

    @cached_property
    def _events(self) -> Floats:
        return np.column_stack([self.rates, self.flows]).cumsum(axis=1)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.draw(rng, self.start(rng), size).lengths

    def survival(self, x: Floats) -> Floats:
        from scipy.linalg import expm

        quiet = expm(np.multiply.outer(x, self.generator - np.diag(self.rates)))
        return np.asarray(quiet.sum(axis=-1) @ (self.shares * self.weights))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf
