"""How much jobs slow each other: a scenario's key `slowdown`."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from farmenv._plumbing.checks import (
    Floats,
    Ints,
    Rule,
    check_keys,
    folded_keys,
    non_negatives,
    within,
)
from farmenv._plumbing.errors import InputError

_factors = Rule[tuple[float, ...]](
    Annotated[tuple[Annotated[float, Field(ge=1, le=1e6)], ...], Field(min_length=1)],
    "a list of numbers from 1 (full speed) to 1,000,000",
)


@dataclass(frozen=True)
class Slowdown:
    """The factor f(n) by which n jobs are slowed: linear between the points, and flat beyond."""

    jobs: tuple[float, ...]
    factor: tuple[float, ...]

    def __call__(self, jobs: Ints) -> Floats:
        return np.asarray(np.interp(jobs, self.jobs, self.factor))

    def to_dict(self) -> dict[str, Any]:
        return {"jobs": list(self.jobs), "factor": list(self.factor)}


def checked_slowdown(name: str, given: object) -> Slowdown | None:
    if given is None or isinstance(given, Slowdown):
        return given
    with within(name):
        if not isinstance(given, Mapping):
            raise InputError(
                'expected a table such as {"jobs": [4, 24], "factor": [1, 6]}, '
                f"not {reprlib.repr(given)}"
            )
        keys = folded_keys(given)
        check_keys(keys, ["jobs", "factor"], [])
        jobs, factor = non_negatives("jobs", keys["jobs"]), _factors("factor", keys["factor"])
        if len(jobs) != len(factor):
            raise InputError(
                f"jobs and factor must be equally long, not {len(jobs)} and {len(factor)}"
            )
        if (falls := np.flatnonzero(np.diff(jobs) <= 0)).size:
            first, second = jobs[falls[0]], jobs[falls[0] + 1]
            raise InputError(f"jobs must be in increasing order, but {second:g} follows {first:g}")
    return Slowdown(jobs, factor)
