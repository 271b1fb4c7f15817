"""The named continuous distributions besides the exponential."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from farmenv._distributions.base import Sampler, Unimodal
from farmenv._distributions.kernels import exponentiate, stretch, to_lognormals
from farmenv._plumbing.checks import Floats, Ints, between, non_negative, positive
from farmenv._plumbing.errors import InputError

_cv = between(1e-4, 100)
_TINY = 1e-300


def _uniforms_by_line(lines: Floats, rng: np.random.Generator, chosen: Ints, draws: Floats) -> None:
    stretch(rng.random(out=draws), chosen, lines)


def _lognormals_by_line(
    lines: Floats, rng: np.random.Generator, chosen: Ints, draws: Floats
) -> None:
    stretch(rng.standard_normal(out=draws), chosen, lines)
    exponentiate(draws)


@dataclass(frozen=True)
class Uniform(Unimodal):
    low: float
    high: float

    name = "uniform"
    rules = {"low": non_negative, "high": positive}
    in_units = ("low", "high")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.high <= self.low:
            raise InputError(f"high must be above low ({self.low:g}), not {self.high:g}")

    @property
    def expectation(self) -> float:
        return (self.low + self.high) / 2

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)

    @classmethod
    def sampler(cls, dists: Sequence[Self]) -> Sampler:
        lines = np.array([(dist.low, dist.high - dist.low) for dist in dists])
        return partial(_uniforms_by_line, lines)

    def survival(self, x: Floats) -> Floats:
        return np.clip((self.high - x) / (self.high - self.low), 0, 1)

    def density(self, x: Floats) -> Floats:
        return np.where((self.low <= x) & (x <= self.high), 1 / (self.high - self.low), 0.0)

    def lower_quantile(self, chance: Floats) -> Floats:
        return self.low + chance * (self.high - self.low)

    def upper_quantile(self, chance: Floats) -> Floats:
        return self.high - chance * (self.high - self.low)

    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Gamma(Unimodal):
    mean: float
    cv: float

    name = "gamma"
    rules = {"mean": positive, "cv": _cv}
    in_units = ("mean",)

    @property
    def _shape(self) -> float:
        return 1 / self.cv**2

    @property
    def _scale(self) -> float:
        return self.mean * self.cv**2

    @property
    def expectation(self) -> float:
        return self.mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self._shape, self._scale, size)

    def survival(self, x: Floats) -> Floats:
        y = x / self._scale
        if not 0.01 < self._shape < 2:
            return np.asarray(special.gammaincc(self._shape, y))
        # Near 0, scipy's upper function is ten times slower, and the complement loses nothing.
        near = y < 1.2
        chance = np.empty_like(y)
        chance[near] = 1 - special.gammainc(self._shape, y[near])
        chance[~near] = special.gammaincc(self._shape, y[~near])
        return chance

    def density(self, x: Floats) -> Floats:
        y = np.maximum(x / self._scale, _TINY)
        return np.exp((self._shape - 1) * np.log(y) - y - math.lgamma(self._shape)) / self._scale

    def lower_quantile(self, chance: Floats) -> Floats:
        return np.asarray(self._scale * special.gammaincinv(self._shape, chance))

    def upper_quantile(self, chance: Floats) -> Floats:
        return np.asarray(self._scale * special.gammainccinv(self._shape, chance))


@dataclass(frozen=True)
class Lognormal(Unimodal):
    mean: float
    cv: float

    name = "lognormal"
    rules = {"mean": positive, "cv": _cv}
    in_units = ("mean",)

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    def _from_normal(self, z: Floats) -> Floats:
        return self.mean * np.exp(self._sigma * (z - self._sigma / 2))

    def _to_normal(self, x: Floats) -> Floats:
        return np.log(np.maximum(x / self.mean, _TINY)) / self._sigma + self._sigma / 2

    @property
    def expectation(self) -> float:
        return self.mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._from_normal(rng.standard_normal(size))

    def fill(self, rng: np.random.Generator, draws: Floats) -> None:
        to_lognormals(rng.standard_normal(out=draws), self._sigma, self.mean)

    @classmethod
    def sampler(cls, dists: Sequence[Self]) -> Sampler:
        lines = np.array(
            [(math.log(dist.mean) - dist._sigma**2 / 2, dist._sigma) for dist in dists]
        )
        return partial(_lognormals_by_line, lines)

    def survival(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._to_normal(x)))

    def density(self, x: Floats) -> Floats:
        bell = np.exp(-(self._to_normal(x) ** 2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(bell / (self._sigma * np.maximum(x, _TINY)))

    def lower_quantile(self, chance: Floats) -> Floats:
        return self._from_normal(special.ndtri(chance))

    def upper_quantile(self, chance: Floats) -> Floats:
        return self._from_normal(-special.ndtri(chance))


@dataclass(frozen=True)
class Weibull(Unimodal):
    mean: float
    shape: float

    name = "weibull"
    rules = {"mean": positive, "shape": between(0.1, 1000)}
    in_units = ("mean",)

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    def _hazard_sum(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.minimum((x / self._scale) ** self.shape, 1e4)

    @property
    def expectation(self) -> float:
        return self.mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._scale * rng.weibull(self.shape, size)

    def survival(self, x: Floats) -> Floats:
        return np.exp(-self._hazard_sum(x))

    def density(self, x: Floats) -> Floats:
        hazard_sum = self._hazard_sum(x)
        return self.shape * hazard_sum * np.exp(-hazard_sum) / np.maximum(x, _TINY)

    def lower_quantile(self, chance: Floats) -> Floats:
        return self._scale * (-np.log1p(-chance)) ** (1 / self.shape)

    def upper_quantile(self, chance: Floats) -> Floats:
        return self._scale * (-np.log(chance)) ** (1 / self.shape)


@dataclass(frozen=True)
class Pareto(Unimodal):
    scale: float
    shape: float

    name = "pareto"
    rules = {"scale": positive, "shape": between(0.1, 1000)}
    in_units = ("scale",)

    @property
    def expectation(self) -> float:
        return self.scale * self.shape / (self.shape - 1) if self.shape > 1 else math.inf

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.scale * np.exp(rng.standard_exponential(size) / self.shape)

    def survival(self, x: Floats) -> Floats:
        return (self.scale / np.maximum(x, self.scale)) ** self.shape

    def density(self, x: Floats) -> Floats:
        return (x >= self.scale) * self.shape * self.survival(x) / np.maximum(x, self.scale)

    def lower_quantile(self, chance: Floats) -> Floats:
        return self.scale * np.exp(-np.log1p(-chance) / self.shape)

    def upper_quantile(self, chance: Floats) -> Floats:
        return self.scale * chance ** (-1 / self.shape)

    def support(self) -> tuple[float, float]:
        return self.scale, math.inf
