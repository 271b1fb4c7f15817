"""What a role is read from: one column, or several that only make sense together."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from farmenv._logs.clock import SHEET_1970, SHEET_DAYS
from farmenv._logs.reading.cells.dates import DateReader
from farmenv._logs.reading.cells.text import (
    MONTHS,
    Kind,
    as_text,
    is_simple,
    kind_of,
    rewritten,
    tidy,
    unless,
)
from farmenv._logs.reading.columns.names import parse
from farmenv._logs.reading.formats.table import plain
from farmenv._plumbing.user_text import UnsettledError

_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(MONTHS.split(), 1)}
#: A date's own time, or a clock's own date, which a spreadsheet or a database has filled in.
_FILLED_TIME = (r"[T ]+\d\d?:\d\d.*$", "")
_FILLED_DATE = (r"^(1899-12-3\d|19[07]0-01-01)[T ]", "")
#: Such as 990201 or 31012024, in a column that is called a date.
_COMPACT_DATE = r"^(\d\d[01]\d[0-3]\d|[0-3]\d[0-3]\d(19|20)?\d\d)$"


@dataclass(frozen=True, eq=False)
class Source:
    #: What its role is guessed from.
    name: str
    columns: tuple[str, ...]
    #: From a piece of the table to tidy cells.
    cells: Callable[[pl.DataFrame], pl.Series]
    #: The rows by which the choice is made.
    rows: pl.DataFrame
    #: Where the cells alone would not show it.
    known_kind: Kind | None = None

    @property
    def label(self) -> str:
        return " + ".join(self.columns)

    @cached_property
    def sample(self) -> pl.Series:
        return self.cells(self.rows)

    @cached_property
    def kind(self) -> Kind:
        return self.known_kind or kind_of(self.sample)

    @cached_property
    def numbers(self) -> pl.Series:
        """The sample's numbers, roughly: enough to tell an hour from a time since 1970."""
        return _floats(self.sample).drop_nulls()

    @cached_property
    def _order(self) -> pl.Series:
        """Numbers that are in the order of the sample's times, or null."""
        if not self.kind.is_dated:
            return _floats(self.sample)
        with suppress(UnsettledError):
            return DateReader(None)([self.sample])[0][0]
        return DateReader("dmy")([self.sample])[0][0]

    def follows(self, other: "Source") -> bool:
        """Whether its times mostly come after the other's."""
        if self.kind is not other.kind or self.kind not in (Kind.MOMENT, Kind.DAY, Kind.NUMBER):
            return False
        is_later = (self._order > other._order).filter(other._order > 0)
        return bool(is_later.sum() * 2 > is_later.count())

    def lies_within(self, low: float, high: float) -> bool:
        is_numeric = self.kind is Kind.NUMBER and len(self.numbers) > 0
        return is_numeric and bool(self.numbers.is_between(low, high).all())


def single(name: str, rows: pl.DataFrame) -> Source:
    source = Source(name, (name,), lambda piece: tidy(piece[name]), rows)
    if not is_simple(rows[name]) or source.kind is Kind.EMPTY:
        return source
    text = as_text(source.sample.drop_nulls())
    if source.kind.is_dated and text.str.contains(_FILLED_DATE[0]).all() and _names_a_clock(name):
        return replace(source, cells=_clock_text(source), known_kind=Kind.CLOCK)
    if parse(name).hint == "ddhhmm":
        days_first = (r"^(\d+):(\d\d:\d\d)$", "$1-$2")
        return replace(source, cells=lambda p: rewritten(as_text(source.cells(p)), days_first))
    if "date" in plain(name) and text.str.contains(_COMPACT_DATE).all():
        return replace(source, known_kind=Kind.DAY)
    if (
        "date" in plain(name)
        and source.lies_within(*SHEET_DAYS)
        and (source.numbers % 1 == 0).all()
    ):
        return replace(source, cells=lambda p: _from_sheet(source.cells(p)), known_kind=Kind.DAY)
    return source


def _from_sheet(days: pl.Series) -> pl.Series:
    dates = (_floats(days) - SHEET_1970).cast(pl.Int32, strict=False).cast(pl.Date)
    return dates.cast(pl.String).fill_null(as_text(days))


def _names_a_clock(name: str) -> bool:
    return parse(name).words[-1:] == ("time",) and "date" not in plain(name)


def from_calendar(year: Source, month: Source, day: Source) -> Source:
    def cells(piece: pl.DataFrame) -> pl.Series:
        months = as_text(month.cells(piece)).str.head(3).str.to_lowercase().replace(_MONTH_NUMBERS)
        return as_text(year.cells(piece)) + "-" + months + "-" + as_text(day.cells(piece))

    return Source(day.name, year.columns + month.columns + day.columns, cells, day.rows, Kind.DAY)


def from_hours(hour: Source, minute: Source | None, second: Source | None) -> Source:
    parts = [(part, unit) for part, unit in ((hour, 3600), (minute, 60), (second, 1)) if part]

    def cells(piece: pl.DataFrame) -> pl.Series:
        first, *others = (_floats(part.cells(piece)) * unit for part, unit in parts)
        return _as_clock(sum(others, first))

    columns = tuple(column for part, _ in parts for column in part.columns)
    return Source(hour.name, columns, cells, hour.rows, Kind.CLOCK)


def with_date(day: Source, clock: Source) -> Source:
    """A time whose date is in one column and whose time of day is in another."""
    clock_text = _clock_text(clock)
    # A sheet may give each date only in the first of its rows.
    undated = day.sample.filter(clock.sample.is_not_null()).is_null()
    omits_repeats = undated.sum() * 3 >= len(undated) > 0

    def cells(piece: pl.DataFrame) -> pl.Series:
        dates = as_text(day.cells(piece))
        dates = dates.forward_fill() if omits_repeats else dates
        return rewritten(dates, _FILLED_TIME) + " " + clock_text(piece)

    return Source(clock.name, day.columns + clock.columns, cells, day.rows, Kind.MOMENT)


def _clock_text(clock: Source) -> Callable[[pl.DataFrame], pl.Series]:
    """Numbers are HHMM or HHMMSS if all of them can be. If not, their size gives their unit."""
    if clock.kind is not Kind.NUMBER:
        return lambda piece: rewritten(as_text(clock.cells(piece)), _FILLED_DATE)
    numbers = clock.numbers
    if as_text(clock.sample).str.contains(r"^\d\d?\.[0-5]\d$").all() and not parse(clock.name).unit:
        return lambda piece: as_text(clock.cells(piece)).str.replace(".", ":", literal=True)
    are_digits = (
        (numbers % 1 == 0).all()
        and (numbers % 100 < 60).all()
        and (numbers // 100 % 100 < 60).all()
    )
    if are_digits and not clock.lies_within(0, 24):
        scale = 100 if clock.lies_within(0, 2400) else 1
        return lambda piece: _as_clock(_from_digits(_floats(clock.cells(piece)) * scale))
    unit = 86400 if clock.lies_within(0, 1) else 3600 if clock.lies_within(0, 24) else 1
    return lambda piece: _as_clock(_floats(clock.cells(piece)) * (parse(clock.name).unit or unit))


def _floats(cells: pl.Series) -> pl.Series:
    return as_text(cells).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _from_digits(hhmmss: pl.Series) -> pl.Series:
    return hhmmss // 10_000 * 3600 + hhmmss // 100 % 100 * 60 + hhmmss % 100


def _as_clock(seconds: pl.Series) -> pl.Series:
    nanoseconds = (seconds * 1000).round().cast(pl.Int64, strict=False) * 10**6
    clock = unless(~seconds.is_between(0, 86400, "left"), nanoseconds).cast(pl.Time)
    return clock.dt.to_string("%H:%M:%S%.f").set((seconds == 86400).fill_null(False), "24:00")


def as_clock(source: Source) -> Source:
    """Numbers such as 0830 or 8.30 that are times of day."""
    return replace(source, cells=_clock_text(source), known_kind=Kind.CLOCK)


def with_units(length: Source, units: Source) -> Source:
    """Numbers whose unit stands in a column beside them."""

    def cells(piece: pl.DataFrame) -> pl.Series:
        return as_text(length.cells(piece)) + " " + as_text(units.cells(piece)).fill_null("")

    return Source(length.name, length.columns + units.columns, cells, length.rows, Kind.SPAN)


def summed(parts: list[Source]) -> Source:
    """In the unit of the first. A cell that is no number stays as it is, to be refused."""
    units = [parse(part.name).unit for part in parts]
    factors = [unit / units[0] if unit and units[0] else 1.0 for unit in units]

    def cells(piece: pl.DataFrame) -> pl.Series:
        texts = [as_text(part.cells(piece)) for part in parts]
        numbers = (text.fill_null("0").cast(pl.Float64, strict=False) for text in texts)
        first, *others = (each * factor for each, factor in zip(numbers, factors, strict=True))
        written = pl.select(pl.concat_str(texts, separator=" + ", ignore_nulls=True)).to_series()
        return unless(written == "", sum(others, first).cast(pl.String).fill_null(written))

    columns = tuple(column for part in parts for column in part.columns)
    return Source(parts[0].name, columns, cells, parts[0].rows, Kind.NUMBER)
