"""The one value that describes a farm."""

import math
import pkgutil
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
import tomli_w
from pydantic import Field

from farmenv._arrivals import process_of
from farmenv._distributions import Distribution, Exponential
from farmenv._distributions.roles import checked_distribution, factor_to, rescaled
from farmenv._farm.farm import Farm
from farmenv._model.bounds import price_bounds
from farmenv._model.classes import JobClass, checked_classes, run_alike, typical_distribution
from farmenv._model.slowdown import Slowdown, checked_slowdown
from farmenv._observations import COMPONENTS
from farmenv._observations.components import ClassOfJob, Clock, Counts, ObservationComponent, Regime
from farmenv._observations.histories import History
from farmenv._plumbing.checks import (
    Rule,
    at_most,
    check_keys,
    folded_keys,
    non_negative,
    one_of,
    positive,
    whole,
    within,
)
from farmenv._plumbing.errors import InputError, NotExactError, unknown
from farmenv._plumbing.files import (
    check_version,
    read_table,
    refuse_existing,
    write_json,
    write_text,
)

#: Version 2 has classes, a queue and the cycle, and 3 a slowdown and two keys of a class.
FORMAT_VERSION = 3
_BUILT_IN = Path(__file__).parents[1] / "scenarios"
_DISTRIBUTION_KEYS = ("arrivals", "service", "valuation")
_LONGEST_QUEUE, _MOST_SERVERS_WITH_DELAYS = 10_000, 1_000_000
#: The keys that a file may leave out, each with the value that it then has.
_DEFAULTS = {
    "max_price": None,
    "billing": "per-job",
    "observe": "busy",
    "queue": 0,
    "waiting_cost": 0,
    "slowdown": None,
}
#: Each plain number that can stand for a distribution: the distribution's key, and how an
#: exponential takes it.
_SHORTHANDS = {
    "arrival_rate": ("arrivals", "rate"),
    "service_rate": ("service", "rate"),
    "mean_valuation": ("valuation", "mean"),
}
_servers = Rule[int](Annotated[int, Field(ge=1, le=10**15)], 'a whole number, 1 or more, or "inf"')

ScenarioLike: TypeAlias = "Scenario | str | PathLike[str] | Mapping[str, Any]"


@dataclass(frozen=True, init=False)
class Scenario:
    """A farm of `servers` (K), and the jobs that come to it.

    A probability distribution gives the times between `arrivals`, the durations of
    `service`, and each job's `valuation`. It is a frozen `scipy.stats` distribution, or a table
    such as ``{"law": "gamma", "mean": 0.01, "cv": 4}``. `arrival_rate` (λ), `service_rate` (μ) and
    `mean_valuation` stand for exponential distributions, so the paper's farm is::

        Scenario(servers=5, arrival_rate=25, service_rate=2, mean_valuation=1)

    `max_price` caps what any policy may quote. With ``billing="per-time"``, prices and valuations
    are per unit of service time, and a job pays its price times its duration. `observe` is what an
    agent sees besides the busy count: nothing ("busy"), the running jobs' "ages", a summary of
    recent interarrival times ("gaps"), or the "regime" of demand.

    `classes` takes the place of `service` and `valuation`, which are then those of a typical job.
    It is a list of tables with a `name`, a `share` of the arrivals, a `size` in servers, a
    `service` and a `valuation`, and perhaps a `price_bound` for its actions. `queue` is a number of
    places to wait in. A `slowdown` such as ``{"jobs": [4, 24], "factor": [1, 6]}`` gives processor
    sharing, in which jobs slow each other. `waiting_cost` is what a unit of either delay costs a
    customer, and a class may have its own.
    """

    #: A whole number, or `math.inf`.
    servers: int | float
    arrivals: Distribution
    service: Distribution
    valuation: Distribution
    max_price: float | None
    billing: str
    observe: str
    classes: tuple[JobClass, ...] | None = None
    queue: int = 0
    waiting_cost: float = 0.0
    slowdown: Slowdown | None = None

    def __init__(
        self,
        servers: int | float | Literal["inf"],
        arrivals: object = None,
        service: object = None,
        valuation: object = None,
        *,
        arrival_rate: float | None = None,
        service_rate: float | None = None,
        mean_valuation: float | None = None,
        max_price: float | None = None,
        billing: str = "per-job",
        observe: str = "busy",
        classes: object = None,
        queue: int = 0,
        waiting_cost: float = 0.0,
        slowdown: object = None,
    ) -> None:
        count = math.inf if str(servers).strip().lower() == "inf" else _servers("servers", servers)
        listed = None if classes is None else checked_classes(classes, count)
        if listed:
            service = _typical(listed, "service", service, service_rate)
            valuation = _typical(listed, "valuation", valuation, mean_valuation)
        checked = {
            "servers": count,
            "arrivals": _distribution("arrival_rate", arrivals, arrival_rate),
            "service": _distribution("service_rate", service, service_rate),
            "valuation": _distribution("mean_valuation", valuation, mean_valuation),
            "max_price": None if max_price is None else positive("max_price", max_price),
            "billing": one_of("billing", billing, ["per-job", "per-time"]),
            "observe": one_of("observe", observe, COMPONENTS),
            "classes": listed,
            "queue": at_most("queue", whole("queue", queue), _LONGEST_QUEUE, "a scenario"),
            "waiting_cost": non_negative("waiting_cost", waiting_cost),
            "slowdown": checked_slowdown("slowdown", slowdown),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        _refuse_clashes(self)

    @staticmethod
    def names() -> list[str]:
        """The built-in scenarios."""
        return sorted(scenario_files())

    @classmethod
    def load(cls, source: ScenarioLike) -> "Scenario":
        """A built-in or generated scenario by name, or one from a file, a dict or a Scenario."""
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            return cls.from_dict(source)
        if not isinstance(source, str | PathLike):
            raise InputError(
                f"scenario must be a name, a path, a dict or a Scenario, not {source!r}"
            )
        path = Path(source)
        if isinstance(source, str) and (built_in := scenario_files().get(source.strip().lower())):
            path = built_in
        elif isinstance(source, str) and not path.is_file() and generated_name(source):
            generated: Scenario = generated_scenario(source)
            return generated
        elif not path.exists() and not path.suffix and len(path.parts) <= 1:
            if path.name.lower().startswith("random"):
                raise InputError(
                    f"unknown scenario {path.name!r}; a generated one is named like random-3 or "
                    "random-spot-3"
                )
            raise unknown("scenario", str(source), cls.names())
        table = read_table(path)
        with within(path):
            return cls.from_dict(table)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Scenario":
        """The scenario that has the keys of a scenario file."""
        keys = folded_keys(table)
        check_version(keys, FORMAT_VERSION)
        required = ["servers", *(["arrivals"] if "classes" in keys else _DISTRIBUTION_KEYS)]
        optional = [
            key for key in (*_DISTRIBUTION_KEYS, "classes", *_DEFAULTS) if key not in required
        ]
        check_keys(keys, required, [*optional, "version"])
        keys.pop("version", None)
        return cls(**keys)

    def to_dict(self) -> dict[str, Any]:
        """The keys of its scenario file, as plain values."""
        table: dict[str, Any] = {"servers": "inf" if math.isinf(self.servers) else self.servers}
        for key, default in _DEFAULTS.items():
            if (value := getattr(self, key)) != default:
                table[key] = value.to_dict() if hasattr(value, "to_dict") else value
        if self.classes:
            classes = [each.to_dict() for each in self.classes]
            return table | {"arrivals": self.arrivals.to_dict(), "classes": classes}
        return table | {key: getattr(self, key).to_dict() for key in _DISTRIBUTION_KEYS}

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the scenario as JSON if the name ends in .json, and as TOML otherwise."""
        path = Path(path)
        refuse_existing(path, overwrite)
        table = {"version": FORMAT_VERSION, **self.to_dict()}
        if path.suffix.lower() == ".json":
            write_json(path, table, overwrite)
        else:
            write_text(path, tomli_w.dumps(table), overwrite)

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some arguments changed. A rate or mean rescales the present distribution."""
        keys = {key: getattr(self, key) for key in self.__dataclass_fields__}
        check_keys(changes, [], [*keys, *_SHORTHANDS])
        if changes.get("classes", self.classes) is not None:
            keys |= {"service": None, "valuation": None}
        changed = Scenario(**{key: changes.get(key, value) for key, value in keys.items()})
        for name, (key, measure) in _SHORTHANDS.items():
            if name in changes:
                changed = _rescaled(changed, key, measure, positive(name, changes[name]))
        return changed

    @cached_property
    def arrival_rate(self) -> float:
        """λ, arrivals per unit of time."""
        return 1 / self.arrivals.expectation

    @cached_property
    def service_rate(self) -> float:
        """μ, one over the mean duration."""
        return 1 / self.service.expectation

    @cached_property
    def price_bound(self) -> float:
        """The top of the action space: `max_price` if given, or else above every optimal price."""
        return self.max_price or max(self.price_bounds)

    @cached_property
    def price_bounds(self) -> tuple[float, ...]:
        """For each class, the price that the highest scaled action stands for."""
        cap = self.max_price or math.inf
        pairs = zip(job_classes(self), natural_bounds(self), strict=True)
        return tuple(min(each.price_bound or bound, cap) for each, bound in pairs)

    @cached_property
    def _farm(self) -> Farm:
        return _compiled(self)


def farm_of(scenario: Scenario) -> Farm:
    """Its record of arrays. As an attribute, this would be a public name, and promised."""
    return scenario._farm


def _compiled(scenario: Scenario) -> Farm:
    """The one place that knows what a queue and a slowdown mean."""
    classes, servers = job_classes(scenario), scenario.servers
    capacity = 1 if math.isinf(servers) else int(servers) + scenario.queue
    sizes, shares = np.array([c.size for c in classes]), np.array([c.share for c in classes])
    own_costs = (c.waiting_cost for c in classes)
    waiting_costs = np.array([scenario.waiting_cost if own is None else own for own in own_costs])
    slowdowns, delays = np.ones(1), np.zeros(1)
    if scenario.queue or scenario.slowdown:
        server_count(scenario, _MOST_SERVERS_WITH_DELAYS, "a farm with a queue or a slowdown")
        jobs = np.arange(capacity // sizes.min() + 1)
    if scenario.queue:  # A job is told its mean wait.
        delays = np.maximum(jobs - servers + 1, 0) / (servers * scenario.service_rate)
    if scenario.slowdown:  # It is told how much longer its class's mean work takes, once it joins.
        slowdowns = scenario.slowdown(jobs.clip(1))
        delays = slowdowns[1:] - 1
        waiting_costs = waiting_costs * [c.service.expectation for c in classes]
    return Farm(
        servers=servers,
        capacity=capacity,
        arrivals=process_of(scenario.arrivals),
        per_time=scenario.billing == "per-time",
        mean_duration=scenario.service.expectation,
        has_classes=bool(scenario.classes),
        counts_classes=not run_alike(classes),
        sizes=sizes,
        shares=shares / shares.sum(),
        services=tuple(c.service for c in classes),
        valuations=tuple(c.valuation for c in classes),
        slowdowns=slowdowns,
        delays=delays,
        waiting_costs=waiting_costs,
    )


def _refuse_clashes(scenario: Scenario) -> None:
    arrivals, is_infinite = process_of(scenario.arrivals), math.isinf(scenario.servers)
    if COMPONENTS[scenario.observe] is Regime and (arrivals.levels == 1 or arrivals.period):
        raise InputError("observe can be 'regime' only where arrivals have law = 'regimes'")
    if scenario.queue and (scenario.slowdown or scenario.classes):
        other = "a slowdown" if scenario.slowdown else "classes"
        raise InputError(f"a farm may have a queue or {other}, but not both")
    if scenario.queue and is_infinite:
        raise InputError("no job ever waits when servers is inf; leave out queue")
    if scenario.slowdown and is_infinite:
        raise InputError("with a slowdown, servers is the most that can run at once, and not inf")


@lru_cache(maxsize=2)  # The solvers, the tables and the action space all ask for one farm's.
def natural_bounds(scenario: Scenario) -> tuple[float, ...]:
    """For each class, a price past which no policy needs to go, whatever its `price_bound`."""
    if len(job_classes(scenario)) == 1 and scenario.max_price:
        return (scenario.max_price,)
    return tuple(min(each, scenario.max_price or math.inf) for each in price_bounds(scenario._farm))


def scenario_files() -> dict[str, Path]:
    """The file of each built-in scenario."""
    return {path.stem: path for path in _BUILT_IN.glob("*.toml")}


def _distribution(shorthand: str, given: object, number: float | None) -> Distribution:
    key, measure = _SHORTHANDS[shorthand]
    if (given is None) == (number is None):
        raise InputError(f"give exactly one of {key} (a distribution) and {shorthand} (a number)")
    if number is not None:
        return Exponential.from_keys({measure: positive(shorthand, number)})
    return checked_distribution(key, given)


def _typical(
    classes: tuple[JobClass, ...], key: str, given: object, number: object
) -> Distribution:
    """The one that the classes imply. It may be given too, as `dataclasses.asdict` does."""
    dist = typical_distribution(classes, key)
    if number is not None or (given is not None and checked_distribution(key, given) != dist):
        raise InputError(f"each class has its own {key}, so leave out the scenario's")
    return dist


def _rescaled(scenario: Scenario, key: str, measure: str, number: float) -> Scenario:
    dist = getattr(scenario, key)
    if key == "arrivals" or not scenario.classes:
        return scenario.replace(**{key: rescaled(dist, measure, number)})
    factor = factor_to(dist, measure, number)
    classes = [replace(c, **{key: getattr(c, key).scaled(factor)}) for c in scenario.classes]
    return scenario.replace(classes=classes)


def job_classes(scenario: Scenario) -> tuple[JobClass, ...]:
    """A scenario without classes has one."""
    return scenario.classes or (JobClass("jobs", 1.0, 1, scenario.service, scenario.valuation),)


def require_paper_model(scenario: Scenario, what: str, instead: str) -> None:
    if kinds := scenario._farm.extensions:
        raise NotExactError(f"{what} is not defined for a farm with {kinds[0]}; use {instead}")


def component_kinds(scenario: Scenario) -> list[type[ObservationComponent]]:
    """All that an agent sees besides the busy count, in order. The last is that of `observe`."""
    farm, chosen = scenario._farm, COMPONENTS[scenario.observe]
    is_shown = {
        Counts: farm.counts_classes,
        ClassOfJob: farm.has_classes,
        Clock: farm.arrivals.period,
        chosen: chosen,
    }
    return [kind for kind, shown in is_shown.items() if kind and shown]


def shows_history(scenario: Scenario) -> bool:
    """Whether the observation sums up the past, so that not all observations can be listed."""
    return any(issubclass(kind, History) for kind in component_kinds(scenario))


def server_count(scenario: Scenario, limit: int, purpose: str) -> int:
    """K as an int, or a refusal if `purpose` cannot handle so many."""
    return at_most("servers", scenario.servers, limit, purpose)


class GeneratedName(NamedTuple):
    """The arguments of `random_scenario` that "random-3" or "random-spot-3" stands for."""

    seed: int
    like: str | None


def generated_name(name: str) -> GeneratedName | None:
    parts = re.fullmatch(r"random-(?:([a-z][a-z-]*)-)?([0-9]{1,100})", name.strip().lower())
    return GeneratedName(int(parts[2]), parts[1]) if parts else None


def generated_scenario(name: str) -> Any:
    """The `Scenario` of that name. Generating needs the solvers, which are loaded only then."""
    generate = pkgutil.resolve_name("farmenv.baselines:random_scenario")
    return generate(*generated_name(name) or ())
