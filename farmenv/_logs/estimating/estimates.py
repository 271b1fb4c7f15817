"""What is estimated from a log, and the models that turn it into a farm that can be solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from farmenv._arrivals.cycle import Cycle
from farmenv._distributions import Distribution, Exponential
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.estimating.traffic import Durations, InterarrivalFit, short
from farmenv._logs.log import JobLog
from farmenv._plumbing.time_units import DAY

if TYPE_CHECKING:  # They are slow to import, and only a fit needs them.
    from farmenv._logs.estimating.completion import Completion
    from farmenv._logs.estimating.valuations import Valuations


class Traffic(NamedTuple):
    """What a model may build its distribution of arrivals from."""

    log: JobLog
    interarrivals: InterarrivalFit
    pattern: Pattern
    regimes: int


@dataclass(frozen=True)
class Model:
    """A way to give up one fact of the log so that the farm can be solved exactly."""

    assumption: str
    arrivals: Callable[[Traffic], Distribution]
    #: What it holds to be true. A log that says otherwise gets a warning.
    assumes_poisson_interarrivals: bool = False
    assumes_independent_interarrivals: bool = True
    assumes_exponential_durations: bool = True
    follows_the_cycle: bool = False


def _regimes(traffic: Traffic) -> Distribution:
    from farmenv._logs.estimating.regimes import fit_regimes

    return fit_regimes(traffic.log.arrivals, traffic.regimes)


def _cycle(traffic: Traffic) -> Distribution:
    return Cycle(traffic.pattern.shape.period or DAY, short(traffic.pattern.rates))


MODELS = {
    "poisson": Model(
        "arrivals are Poisson at a steady rate, so only the mean duration matters",
        lambda traffic: Exponential.from_keys({"rate": traffic.interarrivals.rate}),
        assumes_poisson_interarrivals=True,
        assumes_exponential_durations=False,
    ),
    "renewal": Model(
        "interarrival times are independent draws from the log's, and durations are exponential",
        lambda traffic: traffic.interarrivals.distribution,
    ),
    "regimes": Model(
        "arrivals are Poisson at a rate that switches at random between regimes, and durations "
        "are exponential",
        _regimes,
        assumes_independent_interarrivals=False,
    ),
    "cycle": Model(
        "arrivals are Poisson at a rate that repeats, at its recent level, and durations are "
        "exponential",
        _cycle,
        assumes_independent_interarrivals=False,
        follows_the_cycle=True,
    ),
}
#: Jobs of several sizes can be solved only with these arrivals, and with exponential durations.
MODELS_WITH_SIZES = {
    "poisson": replace(
        MODELS["poisson"],
        assumption="arrivals are Poisson at a steady rate, and durations are exponential",
        assumes_exponential_durations=True,
    ),
    "cycle": MODELS["cycle"],
}


@dataclass(frozen=True, eq=False)
class Group:
    """The jobs of one class, or all jobs if the log has no sizes."""

    size: int
    jobs: int
    #: The fewest and the most servers that its jobs really hold.
    held: tuple[int, int]
    #: As the model takes it.
    service: Distribution
    valuations: "Valuations | None"

    @property
    def name(self) -> str:
        low, high = self.held
        return f"size {low}" if low == high else f"sizes {low}-{high}"


@dataclass(frozen=True, eq=False)
class Estimates:
    completion: "Completion"
    model_name: str
    model: Model
    #: As the log has them. Durations are None where a distribution was named in their place.
    interarrivals: InterarrivalFit
    durations: Durations | None
    pattern: Pattern
    #: As the model takes them.
    arrivals: Distribution
    service: Distribution
    groups: list[Group]

    @property
    def log(self) -> JobLog:
        """With every arrival, if those can be told."""
        return self.completion.log

    @property
    def mean_duration(self) -> float:
        return self.durations.mean if self.durations else self.service.expectation

    @property
    def commonest(self) -> Group:
        return max(self.groups, key=lambda group: group.jobs)
