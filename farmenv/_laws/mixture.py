"""A random choice among laws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farmenv._laws.base import Continuous, Law
from farmenv._laws.discrete import checked_weights
from farmenv._laws.table import as_law
from farmenv._plumbing.checks import Floats, within
from farmenv._plumbing.errors import InputError


@dataclass(frozen=True)
class Mixture(Law):
    weights: tuple[float, ...]
    components: tuple[Law, ...]

    name = "mixture"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.components, list | tuple) or not self.components:
            raise InputError("components must be a list of one or more laws")
        components = []
        for index, component in enumerate(self.components):
            with within(f"components[{index}]"):
                components.append(as_law(component))
        weights = checked_weights(self.weights, len(components), "components")
        object.__setattr__(self, "components", tuple(components))
        object.__setattr__(self, "weights", weights)

    @cached_property
    def _parts(self) -> list[tuple[float, Law]]:
        total = sum(self.weights)
        return [(w / total, law) for w, law in zip(self.weights, self.components, strict=True) if w]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"components": [law.to_dict() for law in self.components]}

    def scaled(self, factor: float) -> Self:
        return replace(self, components=tuple(law.scaled(factor) for law in self.components))

    @property
    def expectation(self) -> float:
        return sum(weight * law.expectation for weight, law in self._parts)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        edges = np.cumsum([weight for weight, _ in self._parts[:-1]])
        chosen = np.searchsorted(edges, rng.random(size), side="right")
        draws = np.empty(size)
        for index, (_, law) in enumerate(self._parts):
            where = np.flatnonzero(chosen == index)
            draws[where] = law.sample(rng, len(where))
        return draws

    def survival(self, x: Floats) -> Floats:
        return np.minimum(sum(weight * law.survival(x) for weight, law in self._parts), 1.0)

    def density(self, x: Floats) -> Floats:
        return np.asarray(sum(weight * law.density(x) for weight, law in self._parts))

    def atoms(self) -> tuple[Floats, Floats]:
        values = np.concatenate([law.atoms()[0] for _, law in self._parts])
        return values, np.concatenate([weight * law.atoms()[1] for weight, law in self._parts])

    def pieces(self) -> list[tuple[float, Continuous]]:
        return [(w * share, piece) for w, law in self._parts for share, piece in law.pieces()]
