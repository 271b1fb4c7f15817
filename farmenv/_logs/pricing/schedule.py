"""Prices by time, class and state: the one form in which any policy is played on a log."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from farmenv._logs.estimating.classes import nearest_class
from farmenv._model.layout import Layout, busy_count_layout, layout_of
from farmenv._model.prices import Prices, compact_table
from farmenv._model.scenario import Scenario, farm_of, job_classes
from farmenv._plumbing.checks import Floats, at_most, counting, whole
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY, WEEK, WEEKDAYS


@dataclass(frozen=True, eq=False)
class Schedule:
    #: By equal part of the period, class and state index. That is the busy count, or with `ways`
    #: the index in the lattice. A full farm has a price too.
    table: Floats
    #: In seconds, from midnight at the start of a Monday. None if the time does not matter.
    period: float | None = None
    ways: Any = None

    @classmethod
    def of(cls, scenario: Scenario, prices: "Prices | Schedule") -> "Schedule":
        """From prices in any form that the scenario takes."""
        if isinstance(prices, Schedule):
            return prices
        table, layout = compact_table(scenario, prices)
        period = farm_of(scenario).arrivals.period
        return cls._without_idle_time(layout.padded(table, "edge"), period, layout)

    @classmethod
    def by_busy_count(cls, scenario: Scenario, table: Floats, period: float | None) -> "Schedule":
        """From prices by time, class and busy count. An axis of one entry stands for all."""
        layout = busy_count_layout(scenario)
        whole = np.broadcast_to(table, (len(table), layout.classes, layout.space.columns))
        return cls._without_idle_time(layout.padded(whole, "edge"), period, layout)

    @classmethod
    def _without_idle_time(cls, table: Floats, period: float | None, layout: Layout) -> "Schedule":
        if (table == table[0]).all():
            return cls(table[:1], None, layout.space.ways)
        return cls(table, period, layout.space.ways)

    @property
    def prices(self) -> Floats:
        """As users see it: with no axis for a time or a class that there is not."""
        table = self.table if self.ways is not None else self.table[..., :-1]
        table = table if table.shape[1] > 1 else table[:, 0]
        return table if self.period else table[0]

    @property
    def fixed_prices(self) -> Floats:
        """One for each class, if neither the time nor the farm's state matters."""
        return self.table[0, :, 0]

    @property
    def goes_by_the_day(self) -> bool:
        return self.period == WEEK and len(self.table) == 7

    @property
    def ignores_the_farm(self) -> bool:
        return bool((self.table == self.table[..., :1]).all())

    @property
    def goes_by_the_clock(self) -> bool:
        """Whether its slots can be written as times of day."""
        days = (self.period or DAY) / DAY
        return days in (1, 7) and 24 * 60 % (len(self.table) / days) == 0

    def at_highest(self, scenario: Scenario) -> "Schedule":
        """By the busy count. Where several states have one, it has the highest price."""
        if self.ways is None:
            return self
        space = layout_of(scenario).space
        table = np.zeros((*self.table.shape[:2], space.capacity + 1))
        np.maximum.at(table.T, space.at(np.arange(space.count)).busy, self.table.T)
        return Schedule(table, self.period)


def quote(
    scenario: Scenario, schedule: Schedule, in_week: float, busy: int, size: int
) -> float | None:
    """For a schedule that goes by the busy count. None if the job finds no room."""
    busy, size = whole("busy", busy), counting("size", size)
    at_most("busy", busy, int(scenario.servers), "this farm")
    if size > 1 and not scenario.classes:
        raise InputError("these prices are for jobs of size 1; fit the log with --size")
    if busy + size > scenario.servers:
        return None
    number = nearest_class(np.array([size]), [each.size for each in job_classes(scenario)])[0]
    period = schedule.period or WEEK
    return float(schedule.table[int(in_week % period * len(schedule.table) / period), number, busy])


def bands(schedule: Schedule) -> Iterator[tuple[str, str, str, Floats]]:
    """Days, from, to and prices. In a time-of-use tariff, days and hours that agree are joined."""
    is_weekly, joins = schedule.period == WEEK, schedule.ignores_the_farm
    by_day = schedule.table.reshape(7 if is_weekly else 1, -1, *schedule.table.shape[1:])
    groups: dict[object, list[int]] = {}
    for day, table in enumerate(by_day):
        groups.setdefault(table.tobytes() if joins else day, []).append(day)
    for days in groups.values():
        table, name = by_day[days[0]], _named(days) if is_weekly else "Mon-Sun"
        # A band may run through midnight, so the first begins at the day's first change.
        changes = (table != np.roll(table, 1, axis=0)).any(axis=(1, 2)) | (not joins)
        starts = np.flatnonzero(changes).tolist() or [0]
        for start, end in itertools.pairwise([*starts, starts[0] or len(table)]):
            yield (
                name,
                _clock(start / len(table), schedule),
                _clock(end / len(table), schedule),
                table[start],
            )


def _clock(share: float, schedule: Schedule) -> str:
    if not schedule.goes_by_the_clock:
        return f"{share * (schedule.period or 0):g}"
    return "{:02}:{:02}".format(*divmod(round(share * 24 * 60), 60))


def _named(days: list[int]) -> str:
    """Such as "Mon-Fri" or "Mon Wed"."""
    runs = []
    for _, pairs in itertools.groupby(enumerate(days), lambda pair: pair[1] - pair[0]):
        first, *others = (WEEKDAYS[day] for _, day in pairs)
        runs.append("-".join([first, *others[-1:]]))
    return " ".join(runs)


def as_rows(
    scenario: Scenario, schedule: Schedule, per: str | None
) -> tuple[list[str], Iterator[list[object]]]:
    """For a CSV file. A column is left out where the price does not depend on it."""
    is_shown = {
        "days": schedule.period == WEEK,
        "from": bool(schedule.period) or schedule.ignores_the_farm,
        "to": bool(schedule.period) or schedule.ignores_the_farm,
        "class": bool(scenario.classes),
        "busy": not schedule.ignores_the_farm,
        "price": True,
        "per": per is not None,
    }

    def rows() -> Iterator[list[object]]:
        for *when, prices in bands(schedule):
            for each, row in zip(job_classes(scenario), np.asarray(prices), strict=True):
                fitting = row[: len(row) - each.size if is_shown["busy"] else 1]
                for busy, price in enumerate(fitting.tolist()):
                    yield list(
                        itertools.compress([*when, each.name, busy, price, per], is_shown.values())
                    )

    return [name for name, shown in is_shown.items() if shown], rows()
