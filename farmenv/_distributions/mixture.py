"""A random choice among distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farmenv._distributions.base import Continuous, Distribution
from farmenv._distributions.discrete import checked_weights
from farmenv._distributions.kernels import choose
from farmenv._distributions.large_mixture import MANY, LargeMixture
from farmenv._distributions.table import as_distribution
from farmenv._plumbing.checks import Floats, folded_keys, within
from farmenv._plumbing.errors import InputError

#: The deepest nesting of mixtures, and the most distributions in one, the nested ones included.
_MOST_LEVELS, _MOST_COMPONENTS = 32, 5000


def _check_size(components: Sequence[object]) -> None:
    """Level by level and before any is parsed, so that no depth or repetition can make it slow."""
    level, count = list(components), 0
    for _ in range(_MOST_LEVELS):
        count += len(level)
        inner = [_components_of(component) for component in level[:_MOST_COMPONENTS]]
        if count + sum(map(len, inner)) > _MOST_COMPONENTS:
            raise InputError(
                f"a mixture may hold at most {_MOST_COMPONENTS:,} distributions, the nested ones "
                "included; give a sample of it as a discrete distribution"
            )
        if not (level := [component for each in inner for component in each]):
            return
    raise InputError(
        f"mixtures may be nested at most {_MOST_LEVELS} deep; list their components in one"
    )


def _components_of(dist: object) -> Sequence[object]:
    found = folded_keys(dist).get("components") if isinstance(dist, Mapping) else None
    found = dist.components if isinstance(dist, Mixture) else found
    return found if isinstance(found, list | tuple) else ()


@dataclass(frozen=True)
class Mixture(Distribution):
    weights: tuple[float, ...]
    components: tuple[Distribution, ...]

    name = "mixture"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.components, list | tuple) or not self.components:
            raise InputError("components must be a list of one or more distributions")
        _check_size(self.components)
        components = []
        for index, component in enumerate(self.components):
            with within(f"components[{index}]"):
                components.append(as_distribution(component))
        weights = checked_weights(self.weights, len(components), "components")
        object.__setattr__(self, "components", tuple(components))
        object.__setattr__(self, "weights", weights)

    @cached_property
    def _parts(self) -> list[tuple[float, Distribution]]:
        total = sum(self.weights)
        return [
            (w / total, dist) for w, dist in zip(self.weights, self.components, strict=True) if w
        ]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"components": [dist.to_dict() for dist in self.components]}

    def scaled(self, factor: float) -> Self:
        return replace(self, components=tuple(dist.scaled(factor) for dist in self.components))

    @cached_property
    def expectation(self) -> float:
        return sum(weight * dist.expectation for weight, dist in self._parts)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        chosen = np.searchsorted(self._edges, rng.random(size), side="right")
        draws = np.empty(size)
        for index, (_, dist) in enumerate(self._parts):
            where = np.flatnonzero(chosen == index)
            draws[where] = dist.sample(rng, len(where))
        return draws

    def fill(self, rng: np.random.Generator, draws: Floats) -> None:
        chosen = np.empty(len(draws), dtype=np.int64)
        choose(rng.random(out=draws), self._edges, chosen)
        # One at a time even if all are of one kind, since what a seed gives depends
        # on the order.
        Distribution.sampler([dist for _, dist in self._parts])(rng, chosen, draws)

    @cached_property
    def _edges(self) -> Floats:
        return np.cumsum([weight for weight, _ in self._parts[:-1]])

    def survival(self, x: Floats) -> Floats:
        if self._large:
            return self._large.survival(x)
        return np.minimum(sum(weight * dist.survival(x) for weight, dist in self._parts), 1.0)

    def density(self, x: Floats) -> Floats:
        if self._large:
            return self._large.density(x)
        return np.asarray(sum(weight * dist.density(x) for weight, dist in self._parts))

    def least_density(self, low: Floats, high: Floats) -> Floats:
        if self._large:  # It would take too long to ask each of them.
            return super().least_density(low, high)
        return np.asarray(sum(w * dist.least_density(low, high) for w, dist in self._parts))

    def atoms(self) -> tuple[Floats, Floats]:
        return self._atoms

    def pieces(self) -> list[tuple[float, Continuous]]:
        return self._pieces

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        atoms = [(weight, *dist.atoms()) for weight, dist in self._parts]
        values = np.concatenate([values for _, values, _ in atoms])
        return values, np.concatenate([weight * chances for weight, _, chances in atoms])

    @cached_property
    def _pieces(self) -> list[tuple[float, Continuous]]:
        return [(w * share, piece) for w, dist in self._parts for share, piece in dist.pieces()]

    @cached_property
    def _large(self) -> LargeMixture | None:
        return LargeMixture(*self._atoms, self._pieces) if self._leaves > MANY else None

    @cached_property
    def _leaves(self) -> int:
        return sum(dist._leaves if isinstance(dist, Mixture) else 1 for _, dist in self._parts)
