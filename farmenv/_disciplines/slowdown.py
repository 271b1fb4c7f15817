"""How much jobs slow each other: a scenario's key `slowdown`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints, check_keys, folded_keys, non_negatives, within
from farmenv._plumbing.errors import InputError

_LARGEST_FACTOR = 10**6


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
        keys = folded_keys(given)
        check_keys(keys, ["jobs", "factor"], [])
        jobs, factor = (tuple(non_negatives(key, keys[key])) for key in ("jobs", "factor"))
        if len(jobs) != len(factor):
            raise InputError(
                f"jobs and factor must be equally long, not {len(jobs)} and {len(factor)}"
            )
        if (falls := np.flatnonzero(np.diff(jobs) <= 0)).size:
            first, second = jobs[falls[0]], jobs[falls[0] + 1]
            raise InputError(f"jobs must be in increasing order, but {second:g} follows {first:g}")
        for each in (min(factor), max(factor)):
            if not 1 <= each <= _LARGEST_FACTOR:
                raise InputError(
                    f"each factor must be from 1 (full speed) to {_LARGEST_FACTOR:,}, not {each:g}"
                )
    return Slowdown(jobs, factor)
