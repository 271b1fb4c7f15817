"""Distributions made of atoms alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from farmenv._distributions.base import Distribution, Sampler
from farmenv._plumbing.checks import Floats, Ints, non_negative, non_negatives
from farmenv._plumbing.errors import InputError


def checked_weights(weights: object, count: int, of: str) -> tuple[float, ...]:
    checked = non_negatives("weights", weights)
    if len(checked) != count:
        raise InputError(
            f"weights must have one entry for each of the {count} {of}, not {len(checked)}"
        )
    if not any(checked):
        raise InputError("weights must not all be 0")
    return checked


def _look_up(values: Floats, rng: np.random.Generator, chosen: Ints, draws: Floats) -> None:
    draws[:] = values[chosen]


@dataclass(frozen=True)
class Constant(Distribution):
    value: float

    name = "constant"
    rules = {"value": non_negative}
    in_units = ("value",)

    @property
    def expectation(self) -> float:
        return self.value

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.value)

    @classmethod
    def sampler(cls, dists: Sequence[Self]) -> Sampler:
        return partial(_look_up, np.array([dist.value for dist in dists]))

    def survival(self, x: Floats) -> Floats:
        return np.where(x <= self.value, 1.0, 0.0)

    def atoms(self) -> tuple[Floats, Floats]:
        return np.array([self.value]), np.ones(1)


@dataclass(frozen=True)
class Discrete(Distribution):
    values: tuple[float, ...]
    weights: tuple[float, ...] | None = None

    name = "discrete"
    rules = {"values": non_negatives}
    in_units = ("values",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            weights = checked_weights(self.weights, len(self.values), "values")
            object.__setattr__(self, "weights", weights)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Distinct values in order, the chance of each, and the chance of each or more."""
        values, where = np.unique(self.values, return_inverse=True)
        mass = np.bincount(where, self.weights).astype(np.float64)
        values, mass = values[mass > 0], mass[mass > 0]
        tail = np.cumsum(mass[::-1])[::-1]
        return values, mass / tail[0], np.append(tail / tail[0], 0.0)

    @property
    def expectation(self) -> float:
        values, chances = self.atoms()
        return float(values @ chances)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.upper_quantile(rng.random(size))

    def upper_quantile(self, chance: Floats) -> Floats:
        """The largest value that is reached with more than `chance`."""
        values, _, tail = self._table
        return values[::-1][np.searchsorted(tail[-2:0:-1], chance, side="right")]

    def survival(self, x: Floats) -> Floats:
        values, _, tail = self._table
        return tail[np.searchsorted(values, x)]

    def atoms(self) -> tuple[Floats, Floats]:
        return self._table[:2]
