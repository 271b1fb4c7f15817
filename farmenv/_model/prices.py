"""Tables and grids of prices, in the forms that users give them."""

import math
import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from farmenv._distributions import Distribution
from farmenv._model.layout import Layout, busy_count_layout, layout_of
from farmenv._model.scenario import Scenario, discipline_of, job_classes, sizes_counted
from farmenv._plumbing.checks import Floats, counting
from farmenv._plumbing.errors import InputError, PricesError

Prices: TypeAlias = ArrayLike | Callable[[int], Any]
_MOST_PRICES = 100_000


def allowed_prices(scenario: Scenario, prices: object) -> Floats:
    """`prices` as an array, each one a price that the scenario allows."""
    try:
        array = np.asarray(prices, dtype=np.float64)
    except (TypeError, ValueError):
        raise PricesError(f"prices must be numbers, not {reprlib.repr(prices)}") from None
    cap = math.inf if scenario.max_price is None else scenario.max_price
    wrong = array[~((array >= 0) & (array <= cap))]
    if wrong.size:
        allowed = "0 or more" if math.isinf(cap) else f"from 0 to max_price ({cap:g})"
        raise PricesError(f"prices must be {allowed}, not {wrong[0]:g}")
    # An infinite price refuses every job; a huge one does too, and keeps 0·price at 0.
    return np.minimum(array, 1e200)


def price_table(scenario: Scenario, prices: Prices) -> Floats:
    """Prices in any form, as a whole table in the shape of `layout_of`."""
    layout = layout_of(scenario)
    table, given_in = compact_table(scenario, prices)
    if given_in is layout or not sizes_counted(scenario) or math.isinf(scenario.servers):
        return table
    busy = layout.space.at(np.arange(layout.space.count)).busy
    return table[..., np.minimum(busy, table.shape[-1] - 1)]


def compact_table(scenario: Scenario, prices: Prices) -> tuple[Floats, Layout]:
    """A table and its layout, which is that of the busy count unless the prices need more."""
    layout = busy_count_layout(scenario)
    if math.isinf(scenario.servers):
        return _on_infinite_farm(scenario, layout, prices), layout
    if callable(prices):
        return _from_function(scenario, layout, prices), layout
    array = allowed_prices(scenario, prices)
    if array.ndim < len(layout.shape):
        return _from_short_form(scenario, layout, array), layout
    if not (layout := layout_of(scenario)).holds(array.shape):
        raise _wrong_shape(scenario, array.shape)
    return array, layout


def _on_infinite_farm(scenario: Scenario, layout: Layout, prices: Prices) -> Floats:
    if callable(prices) or allowed_prices(scenario, prices).size not in (1, layout.classes):
        or_by_class = f", or one for each of the {layout.classes} classes," * layout.has_classes
        raise PricesError(f"prices must be one number{or_by_class} when servers is inf")
    return np.resize(allowed_prices(scenario, prices), layout.shape)


def _from_function(scenario: Scenario, layout: Layout, function: Callable[[int], Any]) -> Floats:
    """The function of the busy count may give one price, or one for each row."""
    quoted = allowed_prices(scenario, [function(busy) for busy in range(layout.space.columns)])
    if quoted.size == len(quoted):
        return np.broadcast_to(quoted.ravel(), layout.shape).copy()
    table = np.moveaxis(quoted.reshape(len(quoted), -1) if len(layout.axes) == 1 else quoted, 0, -1)
    if layout.has_classes and table.shape == layout.shape[-2:]:
        return np.broadcast_to(table, layout.shape).copy()
    if not layout.holds(table.shape):
        rows = "".join(f", or one for each {axis} ({n})" for axis, n in layout.axes.items())
        raise InputError(f"a function must give one price{rows}, not shape {quoted.shape[1:]}")
    return table.copy()


def _from_short_form(scenario: Scenario, layout: Layout, array: Floats) -> Floats:
    """One price, or a list. That has one for each class, or with no classes each busy count."""
    if array.shape not in ((), (layout.classes if layout.has_classes else layout.space.columns,)):
        raise _wrong_shape(scenario, array.shape)
    return np.broadcast_to(array[..., None] if layout.has_classes else array, layout.shape).copy()


def _wrong_shape(scenario: Scenario, shape: tuple[int, ...]) -> InputError:
    given = shape[0] if len(shape) == 1 else f"shape {shape}"
    if scenario.classes:
        whole = layout_of(scenario).shape if len(shape) > 1 else "that solve gives"
        allowed = (
            f"one for each of the {len(scenario.classes)} classes, or a table of the shape {whole}"
        )
    else:
        layout = layout_of(scenario)
        count, held = layout.space.columns, discipline_of(scenario).count_label
        allowed = f"{count} of them (for 0 to {count - 1} {held})"
        allowed += "".join(f", or a row of them for each {axis}" for axis in layout.axes)
    return PricesError(f"prices must be one number, or {allowed}, not {given}")


class EvenGrid(int):
    """A number of prices, none of which moves onto a valuation and so gives it away."""


def price_grids(scenario: Scenario, grid: int | ArrayLike) -> Floats:
    """A row for each class: the given prices in order, or `grid` of them from 0 to its bound."""
    classes = job_classes(scenario)
    if np.ndim(grid) > 0:
        prices = np.unique(allowed_prices(scenario, grid))
        if not 1 <= len(prices) <= _MOST_PRICES:
            raise InputError(f"grid must hold 1 to {_MOST_PRICES:,} prices, not {len(prices):,}")
        return np.tile(prices, (len(classes), 1))
    count = counting("grid", grid)
    if not 2 <= count <= _MOST_PRICES:
        raise InputError(f"grid must hold 2 to {_MOST_PRICES:,} prices, not {count:,}")
    rows = []
    for each, bound in zip(classes, scenario.price_bounds, strict=True):
        even, stays_even = (
            np.linspace(0, bound, count),
            isinstance(grid, EvenGrid) or each.price_bound,
        )
        rows.append(even if stays_even else _moved_onto_atoms(even, each.valuation))
    return np.array(rows)


def _moved_onto_atoms(prices: Floats, valuation: Distribution) -> Floats:
    """A price just above an atom sells nothing to it, so the nearest grid point moves onto it."""
    count, (values, chances) = len(prices), valuation.atoms()
    heavy = (chances >= 1 / min(count, 200)) & (values <= prices[-1])
    distance = np.abs(values[heavy, None] / prices[1] + 1e-9 - np.arange(count))
    for value, row in zip(values[heavy], distance, strict=True):
        nearest = row.argmin()
        prices[nearest], distance[:, nearest] = value, np.inf
    return np.sort(prices)
