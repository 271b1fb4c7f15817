"""Arrivals whose rate shifts between regimes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farmenv._laws.base import Law
from farmenv._plumbing.checks import Floats, Ints, Rule, non_negatives
from farmenv._plumbing.errors import InputError

_MOST_REGIMES = 8
#: Each switch costs the simulator as much as an arrival.
_MOST_SWITCHES_PER_ARRIVAL = 100


def stationary(flows: Floats) -> Floats:
    """The stationary laws of chains with these off-diagonal rates, without a subtraction (GTH)."""
    flows = flows.copy()
    count = flows.shape[-1]
    for last in range(count - 1, 0, -1):
        flows[..., :last, last] /= flows[..., last, :last].sum(axis=-1, keepdims=True)
        flows[..., :last, :last] += flows[..., :last, last, None] * flows[..., None, last, :last]
    law = np.ones(flows.shape[:-1])
    for state in range(1, count):
        law[..., state] = (law[..., :state] * flows[..., :state, state]).sum(axis=-1)
    return np.asarray(law / law.sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class Regimes(Law):
    """Markov-modulated Poisson arrivals. Unlike every other law's, its draws are not independent.

    Jobs arrive at `rates[r]` in regime r, which gives way to regime s at rate `switching[r][s]`.
    """

    rates: tuple[float, ...]
    switching: tuple[tuple[float, ...], ...]

    name = "regimes"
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

    def first(self, rng: np.random.Generator) -> int:
        """The regime that a typical arrival finds."""
        return int(rng.choice(len(self.rates), p=self.shares * self.weights))

    def follow(self, rng: np.random.Generator, regime: int, size: int) -> tuple[Floats, Ints]:
        """The next `size` gaps, and the regimes at the `size + 1` arrivals around them."""
        from farmenv._envs.kernels import shifting_gaps

        gaps, regimes = np.zeros(size), np.full(size + 1, regime)
        shifting_gaps(rng, np.column_stack([self.rates, self.flows]).cumsum(axis=1), gaps, regimes)
        return gaps, regimes

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.follow(rng, self.first(rng), size)[0]

    def survival(self, x: Floats) -> Floats:
        from scipy.linalg import expm

        quiet = expm(np.multiply.outer(x, self.generator - np.diag(self.rates)))
        return np.asarray(quiet.sum(axis=-1) @ (self.shares * self.weights))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf
