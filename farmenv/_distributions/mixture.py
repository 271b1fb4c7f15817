"""A random choice among distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from farmenv._distributions.base import Continuous, Distribution
from farmenv._distributions.discrete import checked_weights
from farmenv._distributions.kernels import choose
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
    def _large(self) -> "LargeMixture | None":
        return LargeMixture(*self._atoms, self._pieces) if self._leaves > MANY else None

    @cached_property
    def _leaves(self) -> int:
        return sum(dist._leaves if isinstance(dist, Mixture) else 1 for _, dist in self._parts)


# A mixture of many distributions, evaluated without asking each of them about every point.


#: Up to this many components, the plain sum over all of them is quick.
MANY = 16
#: Below the first of these quantiles a piece's survival is 1 in floating point. Above the second
#: it is far smaller than any chance that a price is searched for at.
_LOG_ODDS = np.array([-40.0, 300.0])


class LargeMixture:
    """All atoms are looked up in one table, and each piece only sees the points in its range."""

    def __init__(
        self, values: Floats, chances: Floats, pieces: list[tuple[float, Continuous]]
    ) -> None:
        self._pieces = pieces
        ranges = np.array([piece.at_log_odds(_LOG_ODDS) for _, piece in pieces]).reshape(-1, 2)
        supports = np.array([piece.support() for _, piece in pieces]).reshape(-1, 2)
        # Some of scipy's distributions have no quantiles so far out.
        self._lows, self._highs = np.where(np.isfinite(ranges), ranges, supports).T
        # Below its range, a piece counts like an atom at the range's start.
        starts = np.concatenate([values, np.nextafter(self._lows, -np.inf)])
        order = np.argsort(starts)
        mass = np.concatenate([chances, [weight for weight, _ in pieces]])[order]
        self._starts, self._mass_from = starts[order], np.append(np.cumsum(mass[::-1])[::-1], 0.0)

    def survival(self, x: Floats) -> Floats:
        wholly_above = self._mass_from[np.searchsorted(self._starts, x)]
        return np.asarray(np.minimum(wholly_above + self._sum("survival", x), 1.0))

    def density(self, x: Floats) -> Floats:
        return self._sum("density", x)

    def _sum(self, function: str, x: Floats) -> Floats:
        """The weighted sum of a function of the pieces, each taken as 0 outside its range."""
        order = np.argsort(x, axis=None)
        rising = np.ravel(x)[order]
        firsts = np.searchsorted(rising, self._lows)
        ends = np.searchsorted(rising, self._highs, side="right")
        total = np.zeros(len(rising))
        for index in np.flatnonzero(firsts < ends).tolist():
            (weight, piece), inside = self._pieces[index], slice(firsts[index], ends[index])
            total[inside] += weight * getattr(piece, function)(rising[inside])
        unsorted = np.empty_like(total)
        unsorted[order] = total
        return unsorted.reshape(np.shape(x))
