"""The one value that describes a farm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import tomli_w
from pydantic import Field

from farmenv._arrivals import ArrivalProcess, process_of
from farmenv._laws import Exponential, Law, as_law
from farmenv._model.demand import default_price_bound
from farmenv._plumbing.checks import (
    Rule,
    at_most,
    check_keys,
    folded_keys,
    one_of,
    positive,
    within,
)
from farmenv._plumbing.errors import InputError, unknown
from farmenv._plumbing.files import (
    check_version,
    read_table,
    refuse_existing,
    write_json,
    write_text,
)
from farmenv._signals import SIGNALS, Signal

FORMAT_VERSION = 1
_BUILT_IN = Path(__file__).parents[1] / "scenarios"
_LAW_KEYS = ("arrivals", "service", "valuation")
#: Each plain number that can stand for a law: the law's key, and how an exponential takes it.
_SHORTHANDS = {
    "arrival_rate": ("arrivals", "rate"),
    "service_rate": ("service", "rate"),
    "mean_valuation": ("valuation", "mean"),
}
_servers = Rule[int](Annotated[int, Field(ge=1, le=10**15)], 'a whole number, 1 or more, or "inf"')

ScenarioLike: TypeAlias = "Scenario | str | PathLike[str] | Mapping[str, Any]"


@dataclass(frozen=True, init=False)
class Scenario:
    """A farm of `servers` (K), with laws for gaps between arrivals, durations and valuations.

    A law is a table such as ``{"law": "gamma", "mean": 0.01, "cv": 4}`` or a frozen
    `scipy.stats` distribution. `arrival_rate` (λ), `service_rate` (μ) and `mean_valuation` stand
    for exponential laws, so the paper's farm is::

        Scenario(servers=5, arrival_rate=25, service_rate=2, mean_valuation=1)

    `max_price` caps what any policy may quote. With ``billing="per-time"``, prices and valuations
    are per unit of service time, and a job pays its price times its duration. `observe` is what an
    agent sees besides the busy count: nothing ("busy"), the running jobs' "ages", a summary of
    recent "gaps", or the "regime" of demand.
    """

    #: A whole number, or `math.inf`.
    servers: int | float
    arrivals: Law
    service: Law
    valuation: Law
    max_price: float | None
    billing: str
    observe: str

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
    ) -> None:
        infinite = str(servers).strip().lower() == "inf"
        checked = {
            "servers": math.inf if infinite else _servers("servers", servers),
            "arrivals": _law("arrival_rate", arrivals, arrival_rate),
            "service": _law("service_rate", service, service_rate),
            "valuation": _law("mean_valuation", valuation, mean_valuation),
            "max_price": None if max_price is None else positive("max_price", max_price),
            "billing": one_of("billing", billing, ["per-job", "per-time"]),
            "observe": one_of("observe", observe, SIGNALS),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        signal_kind(self).check(arrival_process(self))

    @staticmethod
    def names() -> list[str]:
        """The built-in scenarios."""
        return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))

    @classmethod
    def load(cls, source: ScenarioLike) -> "Scenario":
        """A built-in scenario by name, or one from a TOML or JSON file, a dict or a Scenario."""
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            return cls.from_dict(source)
        if not isinstance(source, str | PathLike):
            raise InputError(
                f"scenario must be a name, a path, a dict or a Scenario, not {source!r}"
            )
        path = Path(source)
        if isinstance(source, str) and source.strip().lower() in cls.names():
            path = _BUILT_IN / f"{source.strip().lower()}.toml"
        elif not path.exists() and not path.suffix and len(path.parts) <= 1:
            raise unknown("scenario", str(source), cls.names())
        table = read_table(path)
        with within(path):
            return cls.from_dict(table)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Scenario":
        keys = folded_keys(table)
        check_version(keys, FORMAT_VERSION)
        check_keys(keys, ["servers", *_LAW_KEYS], ["max_price", "billing", "observe", "version"])
        keys.pop("version", None)
        return cls(**keys)

    def to_dict(self) -> dict[str, Any]:
        table: dict[str, Any] = {"servers": "inf" if math.isinf(self.servers) else self.servers}
        if self.max_price is not None:
            table["max_price"] = self.max_price
        if self.billing != "per-job":
            table["billing"] = self.billing
        if not signal_kind(self).is_empty:
            table["observe"] = self.observe
        return table | {key: getattr(self, key).to_dict() for key in _LAW_KEYS}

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
        """A copy with some arguments changed. A rate or mean rescales the law that is there."""
        keys = {key: getattr(self, key) for key in self.__dataclass_fields__}
        check_keys(changes, [], [*keys, *_SHORTHANDS])
        changed = Scenario(**{key: changes.get(key, value) for key, value in keys.items()})
        for name, (key, kind) in _SHORTHANDS.items():
            if name in changes:
                number = positive(name, changes[name])
                changed = changed.replace(**{key: _rescaled(getattr(changed, key), kind, number)})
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
        if self.max_price is not None:
            return self.max_price
        load = arrival_process(self).peak_load(self.service.expectation)
        return default_price_bound(self.valuation, load)


def _law(shorthand: str, given: object, number: float | None) -> Law:
    key, kind = _SHORTHANDS[shorthand]
    if (given is None) == (number is None):
        raise InputError(f"give exactly one of {key} (a law) and {shorthand} (a number)")
    if number is not None:
        return Exponential.from_keys({kind: positive(shorthand, number)})
    with within(key):
        law = as_law(given, of_arrivals=key == "arrivals")
        is_time = kind == "rate"
        if is_time and law.support()[0] < 0:
            raise InputError("the law must not take negative values")
        if is_time and math.isinf(law.expectation):
            raise InputError("the law must have a finite mean (for pareto, a shape above 1)")
        if law.expectation <= 0:
            raise InputError("the law must have a positive mean")
        return law


def _rescaled(law: Law, kind: str, number: float) -> Law:
    if isinstance(law, Exponential):
        return Exponential.from_keys({kind: number})
    if math.isinf(law.expectation):
        raise InputError("mean_valuation cannot rescale a law whose mean is infinite")
    return law.scaled((1 / number if kind == "rate" else number) / law.expectation)


def arrival_process(scenario: Scenario) -> ArrivalProcess:
    return process_of(scenario.arrivals)


def signal_kind(scenario: Scenario) -> type[Signal]:
    return SIGNALS[scenario.observe]


def is_billed_by_time(scenario: Scenario) -> bool:
    return scenario.billing == "per-time"


def units_billed(scenario: Scenario) -> float:
    """The mean payment of an accepted job, per unit of its price."""
    return scenario.service.expectation if is_billed_by_time(scenario) else 1.0


def server_count(scenario: Scenario, limit: int, purpose: str) -> int:
    """K as an int, or a refusal if `purpose` cannot handle so many."""
    return at_most("servers", scenario.servers, limit, purpose)
