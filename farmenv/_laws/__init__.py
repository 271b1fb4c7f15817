"""Probability laws for gaps, durations and valuations."""

from farmenv._laws.base import Law
from farmenv._laws.continuous import Exponential, Gamma, Lognormal, Pareto, Uniform, Weibull
from farmenv._laws.discrete import Constant, Discrete
from farmenv._laws.mixture import Mixture
from farmenv._laws.scipy_stats import Scipy
from farmenv._laws.table import as_law, register

__all__ = ["Discrete", "Exponential", "Law", "Mixture", "as_law", "register"]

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
