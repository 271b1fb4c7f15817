"""When each job arrived, started and ended, in seconds, and on which clock."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from farmenv._logs.clock import SHEET_1970, SHEET_DAYS, UTC, LocalClock
from farmenv._logs.reading.cells import zones
from farmenv._logs.reading.cells.text import Kind
from farmenv._logs.reading.columns.choice import TIMES
from farmenv._logs.reading.columns.names import parse
from farmenv._logs.reading.converter import OFFSET
from farmenv._logs.reading.rows import Rows
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY

#: Seconds since 1970 between these are real times. Systems write one outside for "never".
_SINCE_1973, _YEAR_2099 = 1e8, 4.07e9


@dataclass(frozen=True)
class Times:
    #: For each role, seconds from `origin`.
    of: dict[str, Floats]
    #: Seconds since 1970, or 0.
    origin: float = 0.0
    #: Whether these are instants, in UTC, and not just what some clock showed.
    are_instants: bool = False
    has_calendar: bool = False
    #: Whether they are bare numbers that were taken as seconds with no sign that they are.
    unit_is_assumed: bool = False
    #: The seconds in the unit of bare numbers, if that was stated.
    unit: float | None = None


def read_times(rows: Rows) -> Times:
    roles = [role for role in TIMES if role in rows.sources]
    return _dates(rows, roles) if rows.converter.reads_dates else _numbers(rows, roles)


def _dates(rows: Rows, roles: list[str]) -> Times:
    converter, zone = rows.converter, rows.options.timezone
    expected = "a date and time" + f" that the clocks of {zone} showed" * bool(zone)
    times = {role: rows.take(role, expected) for role in roles}
    origin = (converter.origin or 0) / 1e6
    _forget_unset(times, origin)
    if written := converter.dates.first_century:
        rows.warnings.append(f"The year of dates such as {written!r} was read as 2000 later.")
    if converter.kind is Kind.CLOCK:
        rows.warnings.append(
            f"Column {rows.sources[roles[0]].label!r} holds times of day and no column holds "
            "dates, so all jobs were taken to come on one day."
        )
    return Times(times, origin, converter.has_zones or bool(zone), converter.kind.is_dated)


def _numbers(rows: Rows, roles: list[str]) -> Times:
    times = {role: rows.take(role, "a number") for role in roles}
    if rows.converter.kind is Kind.SPAN:
        return Times(times)
    low, high = _range(times[roles[0]][rows.kept])
    units = {role: _stated_unit(rows, role) or _stated_unit(rows, roles[0]) for role in roles}
    unit, is_from_sheet = units[roles[0]], SHEET_DAYS[0] < low <= high < SHEET_DAYS[1]
    if unit is None and (high > 1e11 or is_from_sheet):
        raise _not_seconds(rows.sources[roles[0]].label, high)
    for role in roles:
        times[role] *= units[role] or 1.0
        rows.described[role] += unit_note(units[role])
    if is_from_sheet and unit == DAY:
        return Times(times, -SHEET_1970 * DAY, has_calendar=True, unit=unit)
    since_1970 = _forget_unset(times, 0.0)
    return Times(times, 0.0, since_1970, since_1970, unit is None and not since_1970, unit)


def _range(values: Floats) -> tuple[float, float]:
    return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)


def _stated_unit(rows: Rows, role: str) -> float | None:
    name = rows.sources[role].name
    return rows.options.time_unit or rows.table.units.get(name) or parse(name).unit


def _not_seconds(column: str, highest: float) -> InputError:
    since_1970 = {"ms": 1e3, "us": 1e6, "ns": 1e9}
    likely = [unit for unit, each in since_1970.items() if 5e8 < highest / each < _YEAR_2099]
    likely += ["d"] if highest < SHEET_DAYS[1] else []
    return InputError(
        f"column {column!r}: times such as {highest:.15g} may well not be seconds; give their unit "
        f"with --time-unit ({f'probably {likely[0]}' if likely else 's, ms, us or ns'})"
    )


def unit_note(unit: float | None) -> str:
    return ", taken as seconds" if unit is None else f", in units of {unit:g} s"


def _forget_unset(times: dict[str, Floats], origin: float) -> bool:
    """Among times since 1970, 0, −1 and the far future stand for none. True if these are such."""
    lead = next(iter(times.values()))
    is_real = (lead > _SINCE_1973 - origin) & (lead < _YEAR_2099 - origin)
    is_other = (lead >= DAY - origin) & ~is_real
    if np.count_nonzero(is_real) <= np.count_nonzero(is_other):
        return False
    for column in times.values():
        column[(column < DAY - origin) | (column >= _YEAR_2099 - origin)] = np.nan
    return True


def local_clock(
    rows: Rows, times: Times, arrivals: Floats, order: Ints, first: float, zone: str | None
) -> LocalClock:
    """For the `arrivals` of the rows in `order`, which now count from the `first` of them."""
    origin = times.origin + first
    if not times.are_instants:
        return LocalClock(origin, "local time" if times.has_calendar else None)
    if zone := rows.options.timezone or zone:
        instants = pl.Series(((arrivals + origin) * 1e6).astype(np.int64))
        return LocalClock.of(
            origin, arrivals, zones.offsets_in(zone, instants).to_numpy(), zones.shown(zone)
        )
    if OFFSET in rows and rows[OFFSET].any():
        return LocalClock.of(origin, arrivals, rows[OFFSET][order], "local time")
    return LocalClock(origin, UTC)
