"""From a table's columns to jobs and quotes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from farmenv._checks import Floats
from farmenv._errors import InputError
from farmenv._logs import dates, values
from farmenv._logs.columns import choose, is_wanted, split_unit
from farmenv._logs.log import JobLog, Quotes
from farmenv._logs.tables import Table, open_table

Mask = NDArray[np.bool_]
_TIMES = ("arrival", "start", "end")


@dataclass(frozen=True)
class Spelling:
    """What the user has said of how values are written."""

    time_unit: float | None
    duration_unit: float | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    skip_bad_rows: bool


class Rows:
    """The chosen columns of a table, and the rows that have been left out so far."""

    def __init__(self, table: Table, chosen: dict[str, str], spelling: Spelling) -> None:
        self.table, self.chosen, self.spelling = table, chosen, spelling
        frame = table.load(list(dict.fromkeys([*chosen.values(), table.names[0]])))
        self.cells = {role: values.tidy(frame[name]) for role, name in chosen.items()}
        self.described = {role: name for role, name in chosen.items() if role != "job"}
        self.left_out: dict[str, int] = {}
        # The first column tells a blank row from a job whose times are all missing.
        unnamed = values.tidy(frame[table.names[0]]).is_null().to_numpy()
        self.kept: Mask = ~np.logical_and.reduce([unnamed, *map(self.blank, chosen)])
        role, first = next(iter(self.cells.items()))
        if first.dtype == pl.String:
            self.drop("the header again", (first == chosen[role]).fill_null(False).to_numpy())

    def blank(self, role: str) -> Mask:
        return self.cells[role].is_null().to_numpy()

    def matches(self, role: str, pattern: str) -> Mask:
        if role not in self.cells:
            return np.zeros_like(self.kept)
        return self.cells[role].cast(pl.String).str.contains(pattern).fill_null(False).to_numpy()

    def drop(self, reason: str, rows: Mask) -> None:
        if count := int((rows & self.kept).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + count
            self.kept &= ~rows

    def checked(self, role: str, read: pl.Series, expected: str) -> Floats:
        """`read` with NaN for blanks. A value that is there and could not be read is refused."""
        bad = read.is_null().to_numpy() & ~self.blank(role) & self.kept
        if bad.any() and not self.spelling.skip_bad_rows:
            row = int(bad.argmax())
            raise InputError(
                f"column {self.chosen[role]!r}, row {row + 1} below the header: "
                f"{self.cells[role][row]!r} is not {expected} ({bad.sum():,} such rows); "
                "correct it, or pass --skip-bad-rows"
            )
        self.drop(f"unreadable {role}", bad)
        return read.cast(pl.Float64).to_numpy(writable=True)

    def numbers(self, role: str) -> pl.Series:
        return values.numbers(self.cells[role], self.spelling.decimal, self.table.separator)

    def amounts(self, role: str) -> Floats:
        amounts = self.checked(role, self.numbers(role), "a number")
        self.drop(f"negative {role}", amounts < 0)
        return amounts

    def quotes(self) -> Quotes:
        accepted = self.checked("accepted", values.answers(self.cells["accepted"]), "yes or no")
        return Quotes(self.amounts("price"), accepted)


def parse_quotes(
    source: Any, named: dict[str, str | None], spelling: Spelling
) -> tuple[Quotes, Rows]:
    with open_table(source, lambda name: is_wanted(name, named)) as table:
        rows = Rows(table, _required(table, choose(table.names, named), *named), spelling)
    quotes = rows.quotes()
    rows.drop("no price or no answer", np.isnan(quotes.prices + quotes.accepted))
    return Quotes(quotes.prices[rows.kept], quotes.accepted[rows.kept]), rows


def _required(table: Table, chosen: dict[str, str], *roles: str) -> dict[str, str]:
    for role in roles:
        if role not in chosen:
            found = ", ".join(map(repr, table.names[:30]))
            raise InputError(f"found no {role} column among {found}; name it with --{role}")
    return chosen


def _roles(table: Table, named: dict[str, str | None]) -> dict[str, str]:
    """The columns to read. What the user named overrules what was only recognised."""
    chosen = _required(table, choose(table.names, named | {"state": None, "job": None}), "arrival")
    unused = []
    if named["end"] and not named["duration"]:
        unused += ["duration"]
    if named["price"] or named["accepted"]:
        _required(table, chosen, "price", "accepted")
        unused += [] if named["value"] else ["value"]
    if not {"price", "accepted"} <= chosen.keys():
        unused += ["price", "accepted"]
    return {
        role: chosen[role]
        for role in (*named, "state", "job")
        if role in chosen and role not in unused
    }


def parse_log(source: Any, named: dict[str, str | None], spelling: Spelling) -> JobLog:
    with open_table(source, lambda name: is_wanted(name, named)) as table:
        rows = Rows(table, _roles(table, named), spelling)
    if table.separator == "|":
        rows.drop("a step of a job", rows.matches("job", r"\."))
    times, origin = _times(rows)
    arrivals = times["arrival"]
    rows.drop("no arrival time", np.isnan(arrivals))
    quotes = rows.quotes() if "price" in rows.cells else None
    valuations = rows.amounts("value") if "value" in rows.cells else None
    durations, running = _durations(rows, times, quotes)

    order = np.flatnonzero(rows.kept)
    order = order[np.argsort(arrivals[order], kind="stable")]
    if len(order) < 2 or arrivals[order[0]] == arrivals[order[-1]]:
        reasons = "".join(f"; {count:,} rows have {why}" for why, count in rows.left_out.items())
        raise InputError(f"a log needs jobs at two different times or more{reasons}")
    first = arrivals[order[0]]
    return JobLog(
        arrivals[order] - first,
        None if durations is None else durations[order],
        running[order],
        None if valuations is None else valuations[order],
        quotes and Quotes(quotes.prices[order], quotes.accepted[order]),
        time_of_day=float((origin + first) % 86400),
        columns=rows.described,
        left_out=rows.left_out,
    )


def _times(rows: Rows) -> tuple[dict[str, Floats], float]:
    """Each column of times, in seconds from an origin, and that origin."""
    roles = [role for role in _TIMES if role in rows.cells]
    arrival, spelling = rows.cells["arrival"], rows.spelling
    sample = arrival.filter(rows.kept).drop_nulls().head(1000)
    are_numbers = sample.cast(pl.String).str.contains(r"^[-+]?[\d\s',]*\.?[\d,]*([eE][-+]?\d+)?$")
    grouped = sample.cast(pl.String).str.contains(r"^\d{1,3}(\.\d{3})+(,\d+)?$")
    if arrival.dtype.is_numeric() or (are_numbers | grouped).sum() * 2 >= len(sample):
        return {role: _numeric_times(rows, role) for role in roles}, 0.0
    columns = [rows.cells[role] for role in roles]
    if any(column.dtype != arrival.dtype for column in columns):
        columns = [column.cast(pl.String) for column in columns]
    together = dates.instants(pl.concat(columns), spelling.date_order, spelling.timezone)
    origin: Any = together.min() or 0
    parts = {role: together.slice(n * len(arrival), len(arrival)) for n, role in enumerate(roles)}
    return {
        role: rows.checked(role, part - origin, "a date and time") / 1e9
        for role, part in parts.items()
    }, origin / 1e9


def _numeric_times(rows: Rows, role: str) -> Floats:
    name = rows.chosen[role]
    times = rows.checked(role, rows.numbers(role), "a number")
    if rows.table.is_swf:
        times[times < 0] = np.nan
    unit = rows.spelling.time_unit or split_unit(name)[1] or split_unit(rows.chosen["arrival"])[1]
    known = times[rows.kept & ~np.isnan(times)]
    if unit is None and role == "arrival" and len(known) and not rows.table.is_swf:
        low, high = known.min(), known.max()
        # Milliseconds since 1970, a spreadsheet's days since 1900, or dates such as 20240131.
        if high > 1e11 or 36_526 < low <= high < 55_000 or 19_700_101 < low <= high < 21_000_000:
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
    seconds = values.durations(rows.cells["duration"], unit, spelling.decimal, rows.table.separator)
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


def _durations(
    rows: Rows, times: dict[str, Floats], quotes: Quotes | None
) -> tuple[Floats | None, Mask]:
    """How long each job ran, and which are still running."""
    start = times.get("start", times["arrival"])
    if "duration" in rows.cells:
        durations = _stated_durations(rows)
    elif "end" in times:
        durations = times["end"] - start
    else:
        return None, np.zeros_like(rows.kept)
    # A job that declined never ran, and the Standard Workload Format's −1 means unknown.
    unknown = (durations < 0) & rows.table.is_swf
    if quotes:
        unknown |= (quotes.accepted != 1) & ~(durations > 0)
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
    running = (running | rows.matches("state", "(?i)^running$")) & ~unknown
    durations = np.where(running & np.isnan(durations), log_end - start, durations)
    return np.where(unknown, np.nan, durations), running
