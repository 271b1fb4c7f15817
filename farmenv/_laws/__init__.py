"""Probability laws for gaps, durations and valuations."""

import reprlib
from collections.abc import Mapping

from farmenv._laws.base import Law
from farmenv._laws.continuous import Exponential, Gamma, Lognormal, Pareto, Uniform, Weibull
from farmenv._laws.discrete import Constant, Discrete
from farmenv._laws.mixture import Mixture
from farmenv._laws.regimes import Regimes
from farmenv._laws.scipy_stats import Scipy, from_scipy
from farmenv._plumbing.checks import folded_keys, one_of
from farmenv._plumbing.errors import InputError

__all__ = ["Discrete", "Exponential", "Law", "Regimes", "as_law"]

_LAWS: dict[str, type[Law]] = {
    law.name: law
    for law in (
        Exponential,
        Constant,
        Uniform,
        Gamma,
        Lognormal,
        Weibull,
        Pareto,
        Discrete,
        Mixture,
        Scipy,
        Regimes,
    )
}


def as_law(given: object, *, of_arrivals: bool = False) -> Law:
    """The law that a table such as {"law": "gamma", ...} or a scipy distribution describes."""
    law = _parsed(given)
    if isinstance(law, Regimes) and not of_arrivals:
        raise InputError("the law 'regimes' serves only for arrivals, and not inside a mixture")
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
