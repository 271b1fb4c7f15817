"""A table of prices of any size, in forms that a person can read."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario, farm_of, job_classes, natural_bounds
from farmenv._plumbing.checks import Floats, Ints
from farmenv.baselines._solvers.solve import exact_model, optimum_of

_ROWS_AT_ONCE = 1 << 16


class ClassSummary(NamedTuple):
    """What a table of prices does to one class. All but the price are shares."""

    #: Of the class's jobs: those that find no room, and those that join.
    blocked: float
    accepted: float
    #: Over the jobs that join; None if as good as none do.
    mean_price: float | None
    revenue_share: float


class PriceSummary:
    """Of tables on one finite farm. Where states are merged, `weights` gives each one's chance."""

    def __init__(self, scenario: Scenario, weights_from: Floats | None = None) -> None:
        """The weights are those under the prices `weights_from`, by default the optimal ones."""
        self.scenario, self._model = scenario, exact_model(scenario)
        self.layout, self._prices = self._model.layout, weights_from
        self._busy = self.layout.space.at(np.arange(self.layout.space.count)).busy

    @cached_property
    def _weights(self) -> Floats:
        prices = optimum_of(self.scenario).prices if self._prices is None else self._prices
        earnings = self._model.earnings(prices)
        return np.asarray(earnings.occupancy if earnings.by_state is None else earnings.by_state)

    def by_busy_count(self, table: Floats) -> Floats:
        """With a row for each regime, slot or class. It holds 0 where a job never fits."""
        layout = self.layout
        if layout.follows_clock:
            return np.asarray(table.reshape(layout.levels, -1, table.shape[-1]).mean(axis=1))
        if not layout.has_classes:
            return table
        weights = self._weights + 1e-30  # A busy count that never occurs gets the plain mean.
        totals = self._merged(self._shown(table) * weights)
        return np.asarray(totals / np.maximum(self._merged(weights), 1e-300))

    def range_by_busy_count(self, table: Floats) -> tuple[Floats, Floats]:
        """For each class, the lowest and highest price among the states with each busy count."""
        shape = self.layout.classes, self.layout.space.capacity + 1
        lowest, highest = np.full((2, *shape), np.nan)
        for number, (row, fits) in enumerate(
            zip(self._shown(table), self.layout.fits, strict=True)
        ):
            np.fmin.at(lowest[number], self._busy[fits], row[fits])
            np.fmax.at(highest[number], self._busy[fits], row[fits])
        return lowest[:, :-1], highest[:, :-1]

    def _shown(self, table: Floats) -> Floats:
        """A price far out in a tail says no more than one at the bound: the class is shut out."""
        bounds = np.array(natural_bounds(self.scenario))
        return np.asarray(np.minimum(self.layout.padded(table)[0], bounds[:, None]))

    def _merged(self, by_state: Floats) -> Floats:
        count = self.layout.space.capacity + 1
        rows = [np.bincount(self._busy, row, count) for row in by_state * self.layout.fits]
        return np.array(rows, dtype=np.float64)[:, :-1]

    def by_class(self, table: Floats) -> list[ClassSummary]:
        """`table` must be the one that the weights are from."""
        layout, farm = self.layout, self._model.farm
        sold = layout.padded(layout.chance(table))[0] * layout.fits
        blocked, accepted = ~layout.fits @ self._weights, sold @ self._weights
        income = (sold * layout.padded(table)[0]) @ self._weights
        revenue = income * farm.shares * farm.units
        return [
            ClassSummary(float(lost), float(sales), paid / sales if sales > 1e-6 else None, share)
            for lost, sales, paid, share in zip(
                blocked,
                accepted,
                income.tolist(),
                revenue / max(revenue.sum(), 1e-300),
                strict=True,
            )
        ]


def as_rows(
    scenario: Scenario, tables: Mapping[str, Floats]
) -> tuple[list[str], Iterator[tuple[object, ...]]]:
    """A header, and a row for each state in which a job fits, with its entry of each table."""
    layout, names = layout_of(scenario), [each.name for each in job_classes(scenario)]
    padded = [layout.padded(table) for table in tables.values()]
    levels, period = len(padded[0]), farm_of(scenario).arrivals.period

    def columns(entries: Ints) -> dict[str, Any]:
        state, level = layout.states(entries, levels), entries // layout.fits.size
        found: dict[str, Any] = {}
        if layout.follows_clock:
            found |= {"from": level * period / levels, "to": (level + 1) * period / levels}
        elif layout.has_levels:
            found["regime"] = level
        if layout.has_classes:
            found["class"] = np.array(names, dtype=object)[state.job_class]
        found["busy"] = state.busy
        if state.counts is not None:
            found |= {f"running {name}": n for name, n in zip(names, state.counts.T, strict=True)}
        return found | {name: each.take(entries) for name, each in zip(tables, padded, strict=True)}

    def rows() -> Iterator[tuple[object, ...]]:
        entries = layout.open_entries(levels)
        for start in range(0, len(entries), _ROWS_AT_ONCE):
            some = columns(entries[start : start + _ROWS_AT_ONCE])
            yield from zip(*(column.tolist() for column in some.values()), strict=True)

    return list(columns(np.zeros(0, dtype=np.int64))), rows()


def spread(count: int, most: int) -> Ints:
    """Up to `most` indices, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
