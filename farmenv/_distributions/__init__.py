"""Probability distributions for interarrival times, durations and valuations."""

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
