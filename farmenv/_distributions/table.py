"""The distributions by name, and how a user's description becomes one."""

import reprlib
from collections.abc import Mapping

from farmenv._distributions.base import Distribution
from farmenv._distributions.scipy_stats import from_scipy
from farmenv._plumbing.checks import folded_keys, one_of
from farmenv._plumbing.errors import InputError

_DISTRIBUTIONS: dict[str, type[Distribution]] = {}


def register(*kinds: type[Distribution]) -> None:
    """Let a scenario name these distributions."""
    for kind in kinds:
        if _DISTRIBUTIONS.setdefault(kind.name, kind) is not kind:
            raise TypeError(f"two distributions are named {kind.name!r}")


def as_distribution(given: object, *, of_arrivals: bool = False) -> Distribution:
    """From a table such as {"law": "gamma", ...}, or from a distribution of scipy's."""
    dist = _parsed(given)
    if not (dist.independent or of_arrivals):
        raise InputError(
            f"the distribution {dist.name!r} serves only for arrivals, and not inside a mixture"
        )
    return dist


def _parsed(given: object) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "rvs") and hasattr(given, "sf"):
        return from_scipy(given)
    if not isinstance(given, Mapping):
        raise InputError(
            'a distribution is a table such as {"law": "exponential", "rate": 2} or a frozen '
            f"scipy.stats distribution, not {reprlib.repr(given)}"
        )
    keys = folded_keys(given)
    if "law" not in keys:
        names = ", ".join(_DISTRIBUTIONS)
        raise InputError(f"the key 'law' is missing; it names the distribution, one of: {names}")
    return _DISTRIBUTIONS[one_of("law", keys.pop("law"), _DISTRIBUTIONS)].from_keys(keys)
