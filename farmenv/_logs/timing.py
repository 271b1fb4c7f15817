"""When each job of a table arrived, and how long it ran."""

from typing import Any

import numpy as np
import polars as pl

from farmenv._logs import dates, values
from farmenv._logs.columns import split_unit
from farmenv._logs.rows import Mask, Rows
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError

_TIMES = ("arrival", "start", "end")


def read_times(rows: Rows) -> tuple[dict[str, Floats], float]:
    """Each column of times, in seconds from an origin, and that origin."""
    roles = [role for role in _TIMES if role in rows.cells]
    spelling = rows.spelling
    _join_date_and_time(rows)
    arrival = rows.cells["arrival"]
    if not _holds_dates(arrival.filter(rows.kept).drop_nulls().head(1000)):
        return {role: _numeric_times(rows, role) for role in roles}, 0.0
    columns = [rows.cells[role] for role in roles]
    if not all(column.dtype == arrival.dtype and column.dtype.is_temporal() for column in columns):
        columns = [_as_text(column) for column in columns]
    together = dates.instants(pl.concat(columns), spelling.date_order, spelling.timezone)
    origin: Any = together.drop_nulls().first() or 0
    times = {}
    for index, role in enumerate(roles):
        part = together.slice(index * len(arrival), len(arrival)) - origin
        times[role] = _without_unset(
            rows.checked(role, part, "a date and time") / 1e9, origin / 1e9
        )
    return times, origin / 1e9


def _as_text(column: pl.Series) -> pl.Series:
    return (column.cast(pl.Int64) if column.dtype.is_float() else column).cast(pl.String)


def _holds_dates(sample: pl.Series) -> bool:
    if sample.dtype in (pl.Duration, pl.Time):
        return False
    text = sample.cast(pl.String).str.strip_suffix(".0")
    if len(text) and text.str.contains(r"^(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){1,2}$").all():
        return True  # Such as 20240131235900.
    number = r"^[-+]?([\d\s',]*\.?[\d,]*([eE][-+]?\d+)?|\d{1,3}(\.\d{3})+(,\d+)?)$"
    return bool(text.str.contains(number).sum() * 2 < len(text))


def _join_date_and_time(rows: Rows) -> None:
    if "date" not in rows.cells:
        return
    time = rows.cells["arrival"]
    is_clock = time.dtype == pl.Time or time.dtype == pl.String
    sample = time.drop_nulls().head(100).cast(pl.String) if is_clock else None
    if sample is not None and len(sample) and sample.str.contains(r"^(\d?\d:\d\d|0\d{3}$)").any():
        rows.cells["arrival"] = rows.cells["date"].cast(pl.String) + " " + time.cast(pl.String)
        rows.described["arrival"] = f"{rows.chosen['date']} and {rows.chosen['arrival']}"


def _without_unset(seconds: Floats, origin: float = 0.0) -> Floats:
    """Among times since 1970, systems write 0 or −1 for one that never was."""
    if np.count_nonzero(seconds > 1e8 - origin) * 2 > np.count_nonzero(~np.isnan(seconds)):
        seconds[seconds < 86_400 - origin] = np.nan
    return seconds


def _numeric_times(rows: Rows, role: str) -> Floats:
    name = rows.chosen[role]
    if rows.cells[role].dtype in (pl.Duration, pl.Time):
        return rows.checked(role, values.typed_seconds(rows.cells[role]), "a time")
    times = _without_unset(rows.checked(role, rows.numbers(role), "a number"))
    if rows.table.is_swf:
        times[times < 0] = np.nan
    unit = rows.spelling.time_unit or split_unit(name)[1] or split_unit(rows.chosen["arrival"])[1]
    known = times[rows.kept & ~np.isnan(times)]
    if unit is None and len(known) and not rows.table.is_swf:
        low, high = known.min(), known.max()
        # Milliseconds since 1970, a spreadsheet's days since 1900, or dates such as 20240131.
        like_days = 36_526 < low <= high < 55_000 or 19_700_101 < low <= high < 21_000_000
        if high > 1e11 or (like_days and role == "arrival"):
            raise InputError(
                f"column {name!r}: times such as {low:.15g} may well not be seconds; "
                "give their unit with --time-unit (s, ms, us, ns, d)"
            )
    rows.described[role] += _unit_note(unit)
    return times * (unit or 1.0)


def _unit_note(unit: float | None) -> str:
    return ", taken as seconds" if unit is None else f", in units of {unit:g} s"


def _stated_durations(rows: Rows) -> Floats:
    name, spelling = rows.chosen["duration"], rows.spelling
    unit = spelling.duration_unit or split_unit(name)[1]
    seconds = values.durations(rows.cells["duration"], unit, rows.decimal, rows.table.separator)
    if seconds is not None:
        return rows.checked("duration", seconds, "a duration")
    time_unit = spelling.time_unit or split_unit(rows.chosen["arrival"])[1]
    if unit is None and ("token" in name.lower() or time_unit not in (None, 1.0)):
        raise InputError(
            f"column {name!r} may not be in seconds; give --duration-unit, as a unit's name or as "
            "the seconds that each one takes"
        )
    rows.described["duration"] += _unit_note(unit)
    return rows.checked("duration", rows.numbers("duration"), "a duration") * (unit or 1.0)


def read_durations(
    rows: Rows, times: dict[str, Floats], turned_away: Mask
) -> tuple[Floats | None, Mask]:
    """How long each job ran, and which are still running."""
    start = times.get("start", times["arrival"])
    if "duration" in rows.cells:
        durations = _stated_durations(rows)
    elif "end" in times:
        durations = times["end"] - start
    else:
        return None, np.zeros_like(rows.kept)
    # A job that was turned away never ran, and the Standard Workload Format's −1 means unknown.
    unknown = turned_away & ~(durations > 0) | (durations < 0) & rows.table.is_swf
    never_ran = np.isnan(start) & ~(durations > 0) | rows.matches("state", "(?i)^pending$")
    rows.drop("never started", never_ran & ~unknown)
    rows.drop("a negative duration", (durations < 0) & ~unknown)
    known = [column[rows.kept] for column in (*times.values(), start + durations)]
    log_end = max(np.fmax.reduce(column, initial=-np.inf) for column in known)
    if "end" in times:
        running = np.isnan(times["end"])
    else:
        # A blank duration may be a lost value, which must not count as running for the whole log.
        longest = np.fmax.reduce(durations[rows.kept], initial=0)
        running = np.isnan(durations) & (log_end - start <= 2 * longest)
    over = rows.matches("state", "(?i)^(complete|succe|fail|cancel|finish|done|error|timeout|kill)")
    running = (running | rows.matches("state", "(?i)^running$")) & ~unknown & ~over
    durations = np.where(running & np.isnan(durations), log_end - start, durations)
    return np.where(unknown, np.nan, durations), running
