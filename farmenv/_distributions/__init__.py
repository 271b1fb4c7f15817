"""Probability distributions for interarrival times, durations and valuations.

To add one, write a frozen dataclass that extends `Unimodal`, or `Continuous` if its density has
several peaks, or `Distribution` if it has only atoms. Its `name` and its fields are the keys of a
scenario file; `rules` checks each field, and `in_units` lists those that scale with time or money.
Add it to `register` below, and one with mean 1 to `LAWS` in tests/helpers/support.py, which many
tests run over.
"""

from farmenv._distributions.base import Distribution
from farmenv._distributions.continuous import (
    Gamma,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from farmenv._distributions.discrete import Constant, Discrete
from farmenv._distributions.exponential import Exponential
from farmenv._distributions.mixture import Mixture
from farmenv._distributions.scipy_stats import Scipy
from farmenv._distributions.table import as_distribution, register

__all__ = ["Discrete", "Distribution", "Exponential", "Mixture", "as_distribution", "register"]

register(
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
)
