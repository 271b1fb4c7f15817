"""Classes of jobs, each with its own size, durations and valuations."""

import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from farmenv._distributions import Distribution, Mixture
from farmenv._distributions.roles import checked_distribution
from farmenv._plumbing.checks import (
    at_most,
    check_keys,
    counting,
    folded_keys,
    non_negative,
    positive,
    within,
)
from farmenv._plumbing.errors import InputError

_MOST_CLASSES = 100
_LONGEST_NAME = 100
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


@dataclass(frozen=True)
class JobClass:
    name: str
    #: Relative to the other classes' shares.
    share: float
    #: The servers that one job holds.
    size: int
    service: Distribution
    valuation: Distribution
    #: In place of the scenario's.
    waiting_cost: float | None = None
    #: The price that its highest scaled action stands for, in place of the computed one.
    price_bound: float | None = None

    def to_dict(self) -> dict[str, Any]:
        dists = {"service": self.service.to_dict(), "valuation": self.valuation.to_dict()}
        return {key: value for key, value in vars(self).items() if value is not None} | dists


def checked_classes(given: object, servers: float) -> tuple[JobClass, ...]:
    if not isinstance(given, list | tuple):
        raise InputError(
            f"classes must be a list of tables ([[classes]] in TOML), not {reprlib.repr(given)}"
        )
    if not given:
        raise InputError("classes is empty; list at least one, or give service and valuation")
    at_most("the number of classes", len(given), _MOST_CLASSES, "a scenario")
    classes: dict[str, JobClass] = {}
    for number, table in enumerate(given):
        with within(f"classes[{number}]"):
            keys = vars(table) if isinstance(table, JobClass) else folded_keys(table)
            optional = ["size", "waiting_cost", "price_bound"]
            check_keys(keys, ["name", "share", "service", "valuation"], optional)
            name = _checked_name(keys["name"])
        if name.casefold() in classes:
            raise InputError(f"two classes are both named {name!r}; give each a name of its own")
        with within(f"the class {name!r}"):
            size = counting("size", keys.get("size", 1))
            if size > servers:
                raise InputError(
                    f"size must be at most servers ({servers:,}), not {size:,}: it could never run"
                )
            service, valuation = (
                checked_distribution(role, keys[role]) for role in ("service", "valuation")
            )
            if (cost := keys.get("waiting_cost")) is not None:
                cost = non_negative("waiting_cost", cost)
            if (bound := keys.get("price_bound")) is not None:
                bound = positive("price_bound", bound)
            share = positive("share", keys["share"])
            classes[name.casefold()] = JobClass(name, share, size, service, valuation, cost, bound)
    return tuple(classes.values())


def _checked_name(name: object) -> str:
    if not (isinstance(name, str) and name.strip()) or _CONTROLS.search(name.strip()):
        raise InputError(f"name must be a line of text, not {reprlib.repr(name)}")
    if "\ufffd" in name:  # What a byte becomes that is not UTF-8.
        raise InputError("the name cannot be read; save the file as UTF-8")
    if len(name) > _LONGEST_NAME:
        raise InputError(f"name must have at most {_LONGEST_NAME} characters")
    return name.strip()


def typical_distribution(classes: Sequence[JobClass], role: str) -> Distribution:
    """The "service" or "valuation" of a job whose class is not known."""
    dists: list[Distribution] = [getattr(each, role) for each in classes]
    if len(set(dists)) == 1:
        return dists[0]
    return Mixture(tuple(each.share for each in classes), tuple(dists))


def run_alike(classes: Sequence[JobClass]) -> bool:
    """Whether a job's class stops mattering once it has joined, so that one count serves all."""
    return all((each.size, each.service) == (1, classes[0].service) for each in classes)
