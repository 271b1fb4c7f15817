"""The laws by name, and how a user's description becomes one."""

import reprlib
from collections.abc import Mapping

from farmenv._laws.base import Law
from farmenv._laws.scipy_stats import from_scipy
from farmenv._plumbing.checks import folded_keys, one_of
from farmenv._plumbing.errors import InputError

_LAWS: dict[str, type[Law]] = {}


def register(*kinds: type[Law]) -> None:
    """Let a scenario name these laws."""
    for kind in kinds:
        if _LAWS.setdefault(kind.name, kind) is not kind:
            raise TypeError(f"two laws are named {kind.name!r}")


def as_law(given: object, *, of_arrivals: bool = False) -> Law:
    """The law that a table such as {"law": "gamma", ...} or a scipy distribution describes."""
    law = _parsed(given)
    if not (law.independent or of_arrivals):
        raise InputError(f"the law {law.name!r} serves only for arrivals, and not inside a mixture")
    return law


def _parsed(given: object) -> Law:
    if isinstance(given, Law):
        return given
    if hasattr(given, "rvs") and hasattr(given, "sf"):
        return from_scipy(given)
    if not isinstance(given, Mapping):
        raise InputError(
            'a law is a table such as {"law": "exponential", "rate": 2} or a frozen '
            f"scipy.stats distribution, not {reprlib.repr(given)}"
        )
    keys = folded_keys(given)
    if "law" not in keys:
        raise InputError(f"the key 'law' is missing; allowed: {', '.join(_LAWS)}")
    return _LAWS[one_of("law", keys.pop("law"), _LAWS)].from_keys(keys)
