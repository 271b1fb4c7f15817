"""Variations of built-in farms, which keep what makes each of them hard.

What a seed gives is frozen, so nothing here may change: not a number, nor the order of the draws.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from farmenv._distributions.roles import checked_distribution
from farmenv._model.scenario import Scenario, scenario_files
from farmenv._plumbing.files import read_table

# The random numbers behind generated farms.
#
# What a seed gives is frozen, so nothing here may change. Only `random.Random.random` is used,
# which Python promises to keep the same in all its releases.


T = TypeVar("T")
#: Keys of a scenario's file.
Table = dict[str, Any]


def short(value: float) -> float:
    """Four digits, so that the last digit of a logarithm cannot change a farm."""
    return float(f"{value:.4g}")


class Draws:
    def __init__(self, seed: int | str) -> None:
        self._random = random.Random(seed).random

    def between(self, low: float, high: float) -> float:
        return short(low + (high - low) * self._random())

    def scale(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return short(low * math.pow(high / low, self._random()))

    def near_one(self, factor: float) -> float:
        """From 1/`factor` to `factor`."""
        return self.scale(1 / factor, factor)

    def one_of(self, options: Sequence[T]) -> T:
        return options[int(len(options) * self._random())]

    def shuffled(self, items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: self._random())


class Family(NamedTuple):
    fewest_servers: int
    most_servers: int
    #: The least revenue gap, as a share of θ*: about half the built-in farm's, and 1% or more.
    least_gap: float


#: By the name of the built-in farm.
FAMILIES = {
    "spot": Family(9, 16, 0.04),
    "gpu-pool": Family(26, 40, 0.015),
    "big-jobs": Family(12, 24, 0.03),
    "many-classes": Family(22, 28, 0.02),
    "access-control": Family(7, 14, 0.01),
    "waiting-room": Family(3, 8, 0.01),
    "daily-cycle": Family(7, 14, 0.05),
    "shared-cpu": Family(18, 36, 0.1),
    "collapse": Family(24, 44, 0.2),
    "llm-batch": Family(48, 72, 0.03),
}


def farm_of_family(name: str, draw: Draws) -> Scenario:
    """Its revenue gap is still to be checked."""
    original, family = read_table(scenario_files()[name]), FAMILIES[name]
    servers = draw.one_of(range(family.fewest_servers, family.most_servers + 1))
    time, money = draw.scale(0.01, 100), draw.scale(0.01, 100)
    return Scenario.from_dict(_Variation(draw, original, servers, time, money).farm())


@dataclass(frozen=True)
class _Variation:
    """Turns the tables of the `original` scenario's file into those of a new one."""

    draw: Draws
    original: Table
    servers: int
    #: The new units.
    time: float
    money: float

    @property
    def growth(self) -> float:
        return float(self.servers / self.original["servers"])

    def farm(self) -> Table:
        old = self.original
        new = {"servers": self.servers, "arrivals": self._arrivals(old["arrivals"])}
        new |= self._waiting_cost(old)
        if "queue" in old:
            new["queue"] = round(old["queue"] * self.growth * self.draw.near_one(1.4))
        if "slowdown" in old:
            jobs = [short(count * self.growth) for count in old["slowdown"]["jobs"]]
            new["slowdown"] = old["slowdown"] | {"jobs": jobs}
        if "classes" in old:
            return new | {"classes": list(map(self._class, self.draw.shuffled(old["classes"])))}
        return new | self._jobs(old, bound_key="max_price")

    def _arrivals(self, old: Table) -> Table:
        faster = self.growth * self.draw.near_one(1.3) / self.time
        if "period" not in old:
            return self._scaled(old, 1 / faster)
        start = self.draw.one_of(range(len(old["rates"])))
        shifted = old["rates"][start:] + old["rates"][:start]
        rates = [short(rate * faster * self.draw.near_one(1.2)) for rate in shifted]
        return old | {"period": short(old["period"] * self.time), "rates": rates}

    def _class(self, old: Table) -> Table:
        # A job that needs most of the farm must still do so.
        is_big = old["size"] > self.original["servers"] / 2
        size = round(old["size"] * self.growth) if is_big else old["size"]
        share = short(old["share"] * self.draw.near_one(1.4) / (self.growth if is_big else 1))
        new = {"name": old["name"], "share": share, "size": size} | self._waiting_cost(old)
        return new | self._jobs(old, "price_bound", worth=size / old["size"])

    def _jobs(self, old: Table, bound_key: str, worth: float = 1.0) -> Table:
        """Their durations and valuations, and the top of their action space."""
        # Classes that run alike share one count, and so must stay alike.
        longer = 1.0 if self._all_last_alike else self.draw.near_one(1.3)
        service = self._scaled(old["service"], self.time * longer)
        valuation = self._scaled(old["valuation"], self.money * worth * self.draw.near_one(1.3))
        bound = short(_seldom_exceeded(valuation) * self.draw.scale(1.5, 4.5))
        return {"service": service, "valuation": valuation, bound_key: bound}

    @property
    def _all_last_alike(self) -> bool:
        first, *others = (each["service"] for each in self.original.get("classes", [self.original]))
        return all(other == first for other in others)

    def _waiting_cost(self, old: Table) -> Table:
        if "waiting_cost" not in old:
            return {}
        unit = self.money / self.time
        return {"waiting_cost": short(old["waiting_cost"] * unit * self.draw.near_one(1.5))}

    def _scaled(self, old: Table, factor: float) -> Table:
        """A distribution in another unit, with a slightly different shape."""
        new = dict(old)
        for key, value in old.items():
            if key in ("mean", "value", "high"):
                new[key] = short(value * factor)
            elif key == "rate":
                new[key] = short(value / factor)
            elif key == "low":
                new[key] = short(value * factor * self.draw.near_one(1.3))
            elif key == "cv":
                new[key] = short(value * self.draw.near_one(1.3))
            elif key == "weights":
                new[key] = [short(weight * self.draw.near_one(1.3)) for weight in value]
            elif key == "components":
                new[key] = [self._scaled(part, factor * self.draw.near_one(1.2)) for part in value]
        return new


def _seldom_exceeded(valuation: Table) -> float:
    """The 99th percentile. Of a mixture, the highest among its components."""
    dist = checked_distribution("valuation", valuation)
    tails = [piece.upper_quantile(np.array([0.01]))[0] for _, piece in dist.pieces()]
    return float(max([*tails, *dist.atoms()[0]]))
