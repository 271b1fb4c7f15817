"""A law in its role in a scenario: of gaps ("arrivals"), of durations ("service") or of values."""

import math

from farmenv._laws import Exponential, Law, as_law
from farmenv._plumbing.checks import within
from farmenv._plumbing.errors import InputError


def checked_law(role: str, given: object) -> Law:
    with within(role):
        law = as_law(given, of_arrivals=role == "arrivals")
        is_time = role != "valuation"
        if is_time and law.support()[0] < 0:
            raise InputError("the law must not take negative values")
        if is_time and math.isinf(law.expectation):
            raise InputError("the law must have a finite mean (for pareto, a shape above 1)")
        if law.expectation <= 0:
            raise InputError("the law must have a positive mean")
        return law


def rescaled(law: Law, measure: str, number: float) -> Law:
    """The law of the same shape whose "rate" or "mean" is `number`."""
    if isinstance(law, Exponential):
        return Exponential.from_keys({measure: number})
    return law.scaled(factor_to(law, measure, number))


def factor_to(law: Law, measure: str, number: float) -> float:
    if math.isinf(law.expectation):
        raise InputError("mean_valuation cannot rescale a law whose mean is infinite")
    return (1 / number if measure == "rate" else number) / law.expectation
