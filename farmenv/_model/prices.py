"""Tables and grids of prices, in the forms that users give them."""

import math
import reprlib
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from farmenv._distributions import Distribution
from farmenv._model.demand import Demand
from farmenv._model.layout import Layout, busy_count_layout, layout_of
from farmenv._model.scenario import Scenario, farm_of, job_classes
from farmenv._plumbing.checks import Floats, counting
from farmenv._plumbing.errors import InputError, PricesError, ScoreWarning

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
    if given_in is layout or layout.space.ways is None:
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
        count, held = layout.space.columns, farm_of(scenario).count_label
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


#: A float32 action is off by up to about this share of the price that its top stands for.
_FLOAT32 = float(np.finfo(np.float32).eps)
#: A price that is further above a valuation, as a share of it, is meant to be so.
_MOST_EXCESS = 1e-4
#: A valuation that a smaller share of a class has is not worth a warning.
_LEAST_SHARE = 0.01


def warn_if_just_above_valuations(scenario: Scenario, layout: Layout, table: Floats) -> None:
    """A job buys at exactly its valuation, so a hair more loses all of the jobs that have it."""
    for number, each in enumerate(job_classes(scenario)):
        values, shares = each.valuation.atoms()
        for value in values[shares >= _LEAST_SHARE]:
            with_delay = layout.padded(table)[:, number] + layout.delay_costs[number]
            excess = with_delay[:, layout.fits[number]] - value
            least = excess.min(where=excess > 0, initial=np.inf)
            if least > _MOST_EXCESS * value:
                continue
            if least <= _FLOAT32 * max(value, scenario.price_bounds[number]):
                return warnings.warn(
                    f"a price is only {least:.1g} above what jobs with the valuation {value:g} "
                    "would pay, as after rounding to float32, so none of them buys; lower it by a "
                    "millionth of the price bound, or use as_policy, which rounds down",
                    ScoreWarning,
                    stacklevel=2,
                )


def demands_of(scenario: Scenario, grid: int | ArrayLike | None = None) -> list[Demand]:
    """One for each class, with only the prices of a `grid` if that is given."""
    menus = None if grid is None else price_grids(scenario, grid)
    return [
        Demand(
            each.valuation,
            scenario.max_price,
            None if menus is None else menus[number],
            may_refuse=bool(farm_of(scenario).extensions),
        )
        for number, each in enumerate(job_classes(scenario))
    ]
