"""The one value that describes a farm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import tomli_w
from pydantic import Field

from farmenv._arrivals import ArrivalProcess, process_of
from farmenv._disciplines import DISCIPLINES, Discipline, LossSystem
from farmenv._disciplines.classes import JobClass, checked_classes, typical_distribution
from farmenv._disciplines.slowdown import Slowdown
from farmenv._distributions import Distribution, Exponential
from farmenv._distributions.roles import checked_distribution, factor_to, rescaled
from farmenv._model.bounds import price_bounds
from farmenv._model.generated_names import generated_name, generated_scenario
from farmenv._observations import COMPONENTS, ClassOfJob, Clock, Counts, ObservationComponent
from farmenv._plumbing.checks import (
    Rule,
    at_most,
    check_keys,
    folded_keys,
    one_of,
    positive,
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
_DISCIPLINE_KEYS = {name: key for kind in DISCIPLINES for name, key in kind.keys.items()}
#: The keys that a file may leave out, each with the value that it then has.
_DEFAULTS = {
    "max_price": None,
    "billing": "per-job",
    "observe": "busy",
    **{name: key.default for name, key in _DISCIPLINE_KEYS.items()},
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
        arguments = dict(locals())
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
        }
        checked |= {
            name: key.check(name, arguments[name]) for name, key in _DISCIPLINE_KEYS.items()
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        observed_component(self).check(arrival_process(self))
        discipline_of(self)  # It refuses what it cannot be combined with.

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
        table = {"version": file_version(self), **self.to_dict()}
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


@lru_cache(maxsize=2)  # The solvers, the tables and the action space all ask for one farm's.
def natural_bounds(scenario: Scenario) -> tuple[float, ...]:
    """For each class, a price past which no policy needs to go, whatever its `price_bound`."""
    process, classes = arrival_process(scenario), job_classes(scenario)
    if len(classes) == 1 and scenario.max_price:
        return (scenario.max_price,)
    bounds = price_bounds(classes, process, discipline_of(scenario), is_billed_by_time(scenario))
    return tuple(min(bound, scenario.max_price or math.inf) for bound in bounds)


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


def longest_mean_duration(scenario: Scenario) -> float:
    """That of the class whose jobs last longest."""
    return max(each.service.expectation for each in job_classes(scenario))


def discipline_of(scenario: Scenario) -> Discipline:
    keys = {name: getattr(scenario, name) for name in _DISCIPLINE_KEYS}
    kind, *others = [kind for kind in DISCIPLINES if kind.applies(keys)] or [LossSystem]
    if others:
        raise InputError(f"a farm may have {kind.in_words} or {others[0].in_words}, but not both")
    own_keys = {name: keys[name] for name in kind.keys}
    return kind(scenario.servers, scenario.classes, scenario.service_rate, **own_keys)


def sizes_counted(scenario: Scenario) -> tuple[int, ...]:
    """The classes' sizes, if the state has a count for each. Empty if it is one number."""
    return discipline_of(scenario).sizes


def extensions(scenario: Scenario) -> list[Any]:
    """What this farm has that the paper's model lacks, as types. Each has a name `in_words`."""
    discipline, process = type(discipline_of(scenario)), arrival_process(scenario)
    has = {
        discipline: discipline is not LossSystem,
        JobClass: scenario.classes,
        type(process): process.repeats_after,
    }
    return [kind for kind, is_there in has.items() if is_there]


def file_version(scenario: Scenario) -> int:
    """The lowest that can hold it, so that older releases open all that they understand."""
    if any(each.waiting_cost is not None or each.price_bound for each in job_classes(scenario)):
        return 3
    return max(2 if extensions(scenario) else 1, discipline_of(scenario).file_version)


def require_paper_model(scenario: Scenario, what: str, instead: str) -> None:
    if kinds := extensions(scenario):
        raise NotExactError(
            f"{what} is not defined for a farm with {kinds[0].in_words}; use {instead}"
        )


def arrival_process(scenario: Scenario) -> ArrivalProcess:
    return process_of(scenario.arrivals)


def observed_component(scenario: Scenario) -> type[ObservationComponent]:
    return COMPONENTS[scenario.observe]


def component_kinds(scenario: Scenario) -> list[type[ObservationComponent]]:
    """All that an agent sees besides the busy count, in order. The last is that of `observe`."""
    is_shown: dict[type[ObservationComponent], object] = {
        Counts: sizes_counted(scenario),
        ClassOfJob: scenario.classes,
        Clock: arrival_process(scenario).repeats_after,
        observed_component(scenario): not observed_component(scenario).is_empty,
    }
    return [kind for kind, shown in is_shown.items() if shown]


def is_billed_by_time(scenario: Scenario) -> bool:
    return scenario.billing == "per-time"


def units_billed(scenario: Scenario) -> float:
    """The mean payment of an accepted job, per unit of its price."""
    return scenario.service.expectation if is_billed_by_time(scenario) else 1.0


def server_count(scenario: Scenario, limit: int, purpose: str) -> int:
    """K as an int, or a refusal if `purpose` cannot handle so many."""
    return at_most("servers", scenario.servers, limit, purpose)
