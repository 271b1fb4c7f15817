"""An adapter for frozen `scipy.stats` distributions."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AllowInfNan

from farmenv._distributions.base import Continuous, Distribution
from farmenv._distributions.discrete import Discrete
from farmenv._plumbing.checks import Floats, Rule, check_keys, positive
from farmenv._plumbing.errors import InputError

_MOST_ATOMS = 1_000_000


def _listed(name: object) -> Any:
    """The continuous family that scipy.stats has under `name`, or None."""
    from scipy import stats

    family = getattr(stats, str(name), None)
    return family if isinstance(family, stats.rv_continuous) else None


@dataclass(frozen=True)
class Scipy(Continuous):
    #: A name in scipy.stats, or the family itself where it has none (a histogram, say).
    family: Any
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    name = "scipy"
    rules = {
        "shapes": Rule(tuple[Annotated[float, AllowInfNan()], ...], "a list of numbers"),
        "loc": Rule(float, "a finite number"),
        "scale": positive,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            valid = not math.isnan(self.support()[0])
        except TypeError:
            valid = False
        if not valid:
            raise InputError(f"shapes {list(self.shapes)} do not fit scipy.stats.{self.family}")

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> Self:
        check_keys(keys, ["family"], ["shapes", "loc", "scale"])
        keys["family"] = str(keys["family"]).strip().lower()
        if _listed(keys["family"]) is None:
            raise InputError(
                f"family must name a continuous distribution of scipy.stats, not {keys['family']!r}"
            )
        return cls(**keys)

    @cached_property
    def _frozen(self) -> Any:
        family = _listed(self.family) if isinstance(self.family, str) else self.family
        return family(*self.shapes, loc=self.loc, scale=self.scale)

    def to_dict(self) -> dict[str, Any]:
        if not isinstance(self.family, str):
            raise InputError(
                "a distribution that scipy.stats does not list by name cannot be saved; "
                "give a sample of it as a discrete distribution"
            )
        # JSON has no infinity, and a truncated distribution may have one for a limit.
        return super().to_dict() | {
            "shapes": [x if math.isfinite(x) else str(x) for x in self.shapes]
        }

    def scaled(self, factor: float) -> Self:
        return replace(self, loc=self.loc * factor, scale=self.scale * factor)

    @cached_property
    def expectation(self) -> float:
        mean = float(self._frozen.mean())
        return math.inf if math.isnan(mean) else mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self._frozen.rvs(size=size, random_state=rng))

    def _call(self, method: str, x: Floats) -> Floats:
        # Far in a tail, many of scipy's formulas overflow on the way to a right answer.
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._frozen, method)(x))

    def _quantile(self, method: str, chance: Floats) -> Floats:
        # scipy 1.13 warns that it cannot place a beta's farthest quantiles, which only seed a scan.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Error in function boost::math", RuntimeWarning)
            return self._call(method, chance)

    def survival(self, x: Floats) -> Floats:
        return np.clip(np.nan_to_num(self._call("sf", x)), 0, 1)

    def density(self, x: Floats) -> Floats:
        return np.nan_to_num(self._call("pdf", x))

    def lower_quantile(self, chance: Floats) -> Floats:
        return self._quantile("ppf", chance)

    def upper_quantile(self, chance: Floats) -> Floats:
        return self._quantile("isf", chance)

    def support(self) -> tuple[float, float]:
        low, high = self._frozen.support()
        return float(low), float(high)


def from_scipy(dist: Any) -> Distribution:
    """From a frozen distribution, or from a family that needs no parameters."""
    if not hasattr(dist, "dist"):
        try:
            dist = dist()
        except TypeError:
            raise InputError("freeze the distribution by calling it with its parameters") from None
    family = dist.dist
    if hasattr(family, "pmf"):
        return _from_discrete(dist)
    shape_names = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*shape_names, "loc", "scale"], dist.args, strict=False))
    given |= dist.kwds
    shapes = tuple(given.pop(name) for name in shape_names)
    listed = type(_listed(family.name)) is type(family)
    return Scipy(family.name if listed else family, shapes, **given)


def _from_discrete(dist: Any) -> Discrete:
    family = dist.dist
    low = dist.support()[0]
    if hasattr(family, "xk"):
        return Discrete(family.xk - family.xk[0] + low, family.pk)
    for count in (1_000, _MOST_ATOMS):
        values = low + np.arange(count)
        if dist.sf(values[-1]) < 1e-15:
            chances = dist.pmf(values)
            return Discrete(values[chances > 0], chances[chances > 0])
    raise InputError(
        f"a discrete distribution must have a lowest value and at most {_MOST_ATOMS:,} likely ones"
    )
