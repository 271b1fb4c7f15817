"""What every probability distribution provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from farmenv._distributions.kernels import group_starts, ungroup
from farmenv._plumbing.checks import Floats, Ints, check_keys

#: Fills the second array with a draw for each number in the first, from the distribution of that
#: number.
Sampler = Callable[[np.random.Generator, Ints, Floats], None]


@dataclass(frozen=True)
class Distribution(ABC):
    """Of an interarrival time, a duration or a valuation: some atoms plus continuous pieces."""

    name: ClassVar[str]
    #: The name again, so that `dataclasses.asdict`, which Gymnasium applies to a spec, keeps it.
    law: str = field(init=False, repr=False, compare=False)
    #: Whether each draw is independent of the others. Only arrivals may be otherwise.
    independent: ClassVar[bool] = True
    #: The check for each field.
    rules: ClassVar[Mapping[str, Callable[[str, Any], Any]]] = {}
    #: The fields that carry the unit of time or money.
    in_units: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "law", self.name)
        for key, rule in self.rules.items():
            object.__setattr__(self, key, rule(key, getattr(self, key)))

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> Self:
        arguments = [each for each in fields(cls) if each.init]
        required = [each.name for each in arguments if each.default is MISSING]
        optional = [each.name for each in arguments if each.default is not MISSING]
        check_keys(keys, required, optional)
        return cls(**keys)

    def to_dict(self) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for each in fields(self):
            if (value := getattr(self, each.name)) is not None:
                table[each.name] = list(value) if isinstance(value, tuple) else value
        return table

    def scaled(self, factor: float) -> Self:
        """The distribution of `factor` times a draw."""
        if not self.in_units:
            raise NotImplementedError(f"{type(self).__name__} must define in_units or scaled")
        return replace(self, **{k: np.multiply(getattr(self, k), factor) for k in self.in_units})

    @property
    @abstractmethod
    def expectation(self) -> float:
        """The mean, which may be infinite."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats: ...

    def fill(self, rng: np.random.Generator, draws: Floats) -> None:
        """What `sample` gives, in place. It may be faster, at a cost in the last digit."""
        draws[:] = self.sample(rng, len(draws))

    @classmethod
    def sampler(cls, dists: Sequence[Self]) -> Sampler:
        """For several distributions of this kind, which may be drawn from in one pass."""
        return partial(_one_at_a_time, dists)

    @abstractmethod
    def survival(self, x: Floats) -> Floats:
        """P[X ≥ x], so an atom at x counts."""

    def density(self, x: Floats) -> Floats:
        """The density of the continuous pieces."""
        return np.zeros_like(x)

    def least_density(self, low: Floats, high: Floats) -> Floats:
        """A lower bound on the density between each pair. The closer, the tighter θ*'s bounds."""
        return np.zeros_like(low)

    def atoms(self) -> tuple[Floats, Floats]:
        """The values that have positive probability, and those probabilities."""
        return np.empty(0), np.empty(0)

    def pieces(self) -> list[tuple[float, "Continuous"]]:
        """The continuous parts, each with its probability."""
        return []

    def support(self) -> tuple[float, float]:
        edges = np.concatenate([self.atoms()[0], *(piece.support() for _, piece in self.pieces())])
        return float(edges.min()), float(edges.max())


def _one_at_a_time(
    dists: Sequence[Distribution], rng: np.random.Generator, chosen: Ints, draws: Floats
) -> None:
    starts, grouped = np.zeros(len(dists) + 1, dtype=np.int64), np.empty(len(draws))
    group_starts(chosen, starts)
    for dist, (start, end) in zip(dists, pairwise(starts.tolist()), strict=True):
        dist.fill(rng, grouped[start:end])
    ungroup(grouped, chosen, starts, draws)


def sampler_of(dists: Sequence[Distribution]) -> Sampler:
    kind = type(dists[0]) if len(set(map(type, dists))) == 1 else Distribution
    return kind.sampler(dists)


@dataclass(frozen=True)
class Continuous(Distribution):
    """A distribution with a density."""

    @abstractmethod
    def density(self, x: Floats) -> Floats:
        """The search for the best price follows this to each peak of revenue."""

    @abstractmethod
    def lower_quantile(self, chance: Floats) -> Floats:
        """The x with P[X ≤ x] = chance."""

    @abstractmethod
    def upper_quantile(self, chance: Floats) -> Floats:
        """The x with P[X ≥ x] = chance."""

    def at_log_odds(self, log_odds: Floats) -> Floats:
        """Quantiles on a scale that keeps full precision in both tails."""
        low = log_odds < 0
        x = np.empty_like(log_odds)
        with np.errstate(over="ignore"):
            x[low] = self.lower_quantile(expit(log_odds[low]))
            x[~low] = self.upper_quantile(expit(-log_odds[~low]))
        return x

    def pieces(self) -> list[tuple[float, "Continuous"]]:
        return [(1.0, self)]

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(frozen=True)
class Unimodal(Continuous):
    """Its density is smooth inside its support, and never rises again once it has fallen."""

    def least_density(self, low: Floats, high: Floats) -> Floats:
        return np.minimum(self.density(low), self.density(high))
