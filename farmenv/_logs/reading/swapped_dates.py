"""Dates whose day and month a spreadsheet has swapped.

Given 03/04/2024 in an order that is not its own, a spreadsheet takes the day for the month. It
cannot do that to 13/04/2024, so only the first twelve days of each month go wrong.
"""

import numpy as np
import polars as pl

from farmenv._logs.reading.cells import zones
from farmenv._logs.reading.cells.text import Kind
from farmenv._logs.reading.rows import Rows
from farmenv._logs.reading.timing import Times
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.time_units import DAY

_ROWS_COMPARED = 50_000
#: Swapping must remove this many signs of one kind, and all but this share of them.
_FEWEST_SIGNS, _SHARE_LEFT = 3, 0.1
#: No date that could be swapped is more days than this from one that could not.
_NEAR = 13


def repair_swapped_dates(rows: Rows, times: Times) -> None:
    """With --date-order, dates stay as they are written, and there is only the warning."""
    if not times.has_calendar or rows.converter.has_zones:
        return
    some = np.flatnonzero(rows.kept & ~np.isnan(next(iter(times.of.values()))))
    some = some[:: len(some) // _ROWS_COMPARED + 1]
    written = {role: column[some] for role, column in times.of.items()}
    before, after = (
        _signs_of_swapping([column + times.origin for column in each.values()])
        for each in (written, _swapped(rows, times, written))
    )
    is_cured = (before >= _FEWEST_SIGNS) & (after <= _SHARE_LEFT * before)
    if not is_cured.any() or (after > 2 * before + _FEWEST_SIGNS).any():
        return
    cause = (
        f"In column {rows.lead.label!r}, day and month seem to be swapped wherever the day is 12 "
        "or less, as a spreadsheet does to dates in a foreign order."
    )
    if rows.options.date_order:
        rows.warnings.append(f"{cause} To have them swapped back, leave out --date-order.")
    else:
        times.of.update(_swapped(rows, times, times.of))
        rows.warnings.append(f"{cause} They were swapped back; --date-order keeps them as written.")


def _signs_of_swapping(columns: list[Floats]) -> Ints:
    """Ends before their arrivals, jumps back from row to row, and dates in months of their own."""
    days = columns[0] // DAY
    distinct = np.unique(days)
    is_sure = _day_of_month(distinct) > 12
    if not is_sure.any():  # Such as the first of each month.
        return np.zeros(3, dtype=np.int64)
    sure = np.concatenate([[-np.inf], distinct[is_sure], [np.inf]])
    following = np.searchsorted(sure, distinct)
    distances = np.minimum(sure[following] - distinct, distinct - sure[following - 1])
    negative = sum(np.count_nonzero(column < columns[0] - DAY) for column in columns[1:])
    jumps = min(np.count_nonzero(sign * np.diff(days) > _NEAR) for sign in (1, -1))
    return np.array([negative, jumps, np.count_nonzero(distances > _NEAR)])


def _swapped(rows: Rows, times: Times, columns: dict[str, Floats]) -> dict[str, Floats]:
    """A time of day with no date of its own moves with the time before it."""

    def offsets(column: Floats) -> Floats | float:
        if not (zone := rows.options.timezone):
            return 0.0
        instants = (np.nan_to_num(column) + times.origin) * 1e6
        return zones.offsets_in(zone, pl.Series(instants.astype(np.int64))).to_numpy()

    swapped, shifts = {}, np.zeros(1)
    for role, column in columns.items():
        if rows.sources[role].kind is not Kind.CLOCK:
            shifts = DAY * _days_moved(
                np.nan_to_num(column + times.origin + offsets(column)) // DAY
            )
        swapped[role] = column + shifts + offsets(column) - offsets(column + shifts)
    return swapped


def _day_of_month(days: Floats) -> Ints:
    dates = days.astype(np.int64).astype("datetime64[D]")
    return np.asarray((dates - dates.astype("datetime64[M]")).astype(np.int64) + 1)


def _days_moved(days: Floats) -> Floats:
    """By swapping the day and the month of these days since 1970, where that gives a date."""
    months = days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    day, month = _day_of_month(days), months % 12 + 1
    firsts = (months - month + day).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(day <= 12, firsts.astype(np.int64) + month - 1 - days, 0.0)
