"""A distribution in its role in a scenario: "arrivals", "service" or "valuation"."""

import math

from farmenv._distributions import Distribution, Exponential, as_distribution
from farmenv._plumbing.checks import within
from farmenv._plumbing.errors import InputError


def checked_distribution(role: str, given: object) -> Distribution:
    with within(role):
        dist = as_distribution(given, of_arrivals=role == "arrivals")
        is_time = role != "valuation"
        if is_time and dist.support()[0] < 0:
            raise InputError("the distribution must not take negative values")
        if is_time and math.isinf(dist.expectation):
            raise InputError(
                "the distribution must have a finite mean (for pareto, a shape above 1)"
            )
        if dist.expectation <= 0:
            raise InputError("the distribution must have a positive mean")
        return dist


def rescaled(dist: Distribution, measure: str, number: float) -> Distribution:
    """The distribution of the same shape whose "rate" or "mean" is `number`."""
    if isinstance(dist, Exponential):
        return Exponential.from_keys({measure: number})
    return dist.scaled(factor_to(dist, measure, number))


def factor_to(dist: Distribution, measure: str, number: float) -> float:
    if math.isinf(dist.expectation):
        raise InputError("mean_valuation cannot rescale a distribution whose mean is infinite")
    return (1 / number if measure == "rate" else number) / dist.expectation
