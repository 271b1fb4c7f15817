"""The exponential distribution, which exact models and the shorthand rates rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from farmenv._distributions.base import Sampler, Unimodal
from farmenv._distributions.kernels import stretch, to_exponentials
from farmenv._plumbing.checks import Floats, Ints, check_keys, positive
from farmenv._plumbing.errors import InputError


@dataclass(frozen=True)
class Exponential(Unimodal):
    mean: float

    name = "exponential"
    rules = {"mean": positive}

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> Self:
        check_keys(keys, [], ["rate", "mean"])
        if len(keys) != 1:
            raise InputError("an exponential distribution takes exactly one of rate and mean")
        if "mean" in keys:
            return cls(keys["mean"])
        rate = positive("rate", keys["rate"])
        dist = cls(1 / rate)
        object.__setattr__(dist, "_given_rate", rate)
        return dist

    @property
    def rate(self) -> float | None:
        """The rate if that was given, so that a file is written back as it was read."""
        return getattr(self, "_given_rate", None)

    def to_dict(self) -> dict[str, Any]:
        return {"law": self.name, **({"rate": self.rate} if self.rate else {"mean": self.mean})}

    def scaled(self, factor: float) -> Self:
        return type(self)(self.mean * factor)

    @property
    def expectation(self) -> float:
        return self.mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        # By inversion: with a vectorised logarithm, that beats NumPy's own sampler.
        draws = rng.random(size)
        np.log(np.subtract(1.0, draws, out=draws), out=draws)
        draws *= -self.mean
        return draws

    def fill(self, rng: np.random.Generator, draws: Floats) -> None:
        to_exponentials(rng.random(out=draws), self.mean)

    @classmethod
    def sampler(cls, dists: Sequence[Self]) -> Sampler:
        return partial(_exponentials_by_line, np.array([(0.0, dist.mean) for dist in dists]))

    def survival(self, x: Floats) -> Floats:
        return np.exp(-x / self.mean)

    def density(self, x: Floats) -> Floats:
        return self.survival(x) / self.mean

    def lower_quantile(self, chance: Floats) -> Floats:
        return -self.mean * np.log1p(-chance)

    def upper_quantile(self, chance: Floats) -> Floats:
        return -self.mean * np.log(chance)


def _exponentials_by_line(
    lines: Floats, rng: np.random.Generator, chosen: Ints, draws: Floats
) -> None:
    to_exponentials(rng.random(out=draws), 1.0)
    stretch(draws, chosen, lines)
