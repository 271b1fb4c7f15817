"""What is estimated from a log, and the models that turn it into a farm that can be solved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from farmenv._laws import Exponential, Law
from farmenv._logs.log import JobLog
from farmenv._logs.traffic import Durations, Gaps

if TYPE_CHECKING:  # It is slow to import, and only a fit needs it.
    from farmenv._logs.valuations import Valuations


@dataclass(frozen=True)
class Model:
    """A way to give up one fact of the log so that the farm can be solved exactly."""

    assumption: str
    #: From the log, its gaps and a number of regimes to the law of arrivals.
    arrivals: Callable[[JobLog, Gaps, int], Law]
    #: What it holds to be true. A log that says otherwise gets a warning.
    assumes_poisson_gaps: bool = False
    assumes_independent_gaps: bool = True
    assumes_exponential_durations: bool = True


def _regimes(log: JobLog, gaps: Gaps, count: int) -> Law:
    from farmenv._logs.regimes import fit_regimes

    return fit_regimes(log.arrivals, count)


MODELS = {
    "poisson": Model(
        "arrivals are Poisson at a steady rate; the law of durations then matters only by its mean",
        lambda log, gaps, count: Exponential.from_keys({"rate": gaps.rate}),
        assumes_poisson_gaps=True,
        assumes_exponential_durations=False,
    ),
    "renewal": Model(
        "gaps are independent and follow the log's own law, and durations are exponential",
        lambda log, gaps, count: gaps.law,
    ),
    "regimes": Model(
        "arrivals are Poisson at a rate that switches at random between regimes, and durations "
        "are exponential",
        _regimes,
        assumes_independent_gaps=False,
    ),
}


@dataclass(frozen=True, eq=False)
class Estimates:
    log: JobLog
    model: Model
    #: As the log has them. Durations are None where a law was named in their place.
    gaps: Gaps
    durations: Durations | None
    valuations: "Valuations | None"
    #: As the model takes them.
    arrivals: Law
    service: Law
