"""What a role is read from: one column, or several that only make sense together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from farmenv._logs.cells.text import (
    MONTHS,
    Kind,
    as_text,
    is_simple,
    kind_of,
    rewritten,
    tidy,
    unless,
)
from farmenv._logs.clock import SHEET_1970, SHEET_DAYS
from farmenv._logs.columns.names import is_count_of_time, parse
from farmenv._logs.formats.table import plain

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
        text = as_text(self.sample).str.replace(",", ".", literal=True)
        return text.cast(pl.Float64, strict=False).drop_nulls()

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


def all_sources(rows: pl.DataFrame) -> list[Source]:
    """A source for each column, in which the parts of one time or one stay have been joined."""
    sources = [single(name, rows) for name in rows.columns if is_simple(rows[name])]
    for join in (_calendar_parts, _days_and_clocks, _nights):
        for whole in list(join(sources)):
            parts = [source for source in sources if set(source.columns) & set(whole.columns)]
            sources[sources.index(parts[0])] = whole
            sources = [source for source in sources if source not in parts]
    return sources


def _part(sources: list[Source], stem: str, word: str, low: int, high: int) -> Source | None:
    """The column such as "arrival_month", if its numbers are in range."""
    for source in sources:
        name = parse(source.name)
        if name.stem == stem and _part_named(name.words) == word:
            is_month_name = word == "month" and source.kind is Kind.TEXT
            if is_month_name or source.lies_within(low, high):
                return source
    return None


def _part_named(words: tuple[str, ...]) -> str | None:
    """The part that a name stands for: "date_day_of_month" is a day, and "date_year" a year."""
    parts = ("second", "minute", "hour", "day", "month", "year", "date", "time")
    part = next((p for p in parts if any(word.endswith(p) for word in words)), None)
    return "day" if part == "date" else part


def _calendar_parts(sources: list[Source]) -> Iterator[Source]:
    for stem in dict.fromkeys(parse(source.name).stem for source in sources):
        year = _part(sources, stem, "year", 1900, 2200)
        month = year and _part(sources, stem, "month", 1, 12)
        day = month and _part(sources, stem, "day", 1, 31)
        has_date = any(s.kind.is_dated and parse(s.name).stem == stem for s in sources)
        if year and month and day and not has_date:
            yield replace(from_calendar(year, month, day), name=f"{stem} date")


def from_calendar(year: Source, month: Source, day: Source) -> Source:
    def cells(piece: pl.DataFrame) -> pl.Series:
        months = as_text(month.cells(piece)).str.head(3).str.to_lowercase().replace(_MONTH_NUMBERS)
        return as_text(year.cells(piece)) + "-" + months + "-" + as_text(day.cells(piece))

    return Source(day.name, year.columns + month.columns + day.columns, cells, day.rows, Kind.DAY)


def _days_and_clocks(sources: list[Source]) -> Iterator[Source]:
    days = {parse(s.name).stem: s for s in reversed(sources) if s.kind is Kind.DAY}
    for stem, day in days.items():
        alike = [s for s in sources if parse(s.name).stem == stem]
        clock = next((source for source in alike if source.kind is Kind.CLOCK), None)
        if hour := None if clock else _part(alike, stem, "hour", 0, 24):
            minute = _part(alike, stem, "minute", 0, 59)
            clock = from_hours(hour, minute, minute and _part(alike, stem, "second", 0, 60))
        if clock := clock or _part(alike, stem, "time", 0, 240_000):
            yield replace(
                with_date(day, clock), name=clock.name if parse(clock.name).is_utc else day.name
            )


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

    def cells(piece: pl.DataFrame) -> pl.Series:
        return rewritten(as_text(day.cells(piece)), _FILLED_TIME) + " " + clock_text(piece)

    return Source(clock.name, day.columns + clock.columns, cells, day.rows, Kind.MOMENT)


def _clock_text(clock: Source) -> Callable[[pl.DataFrame], pl.Series]:
    """Numbers are HHMM or HHMMSS if all of them can be. If not, their size gives their unit."""
    if clock.kind is not Kind.NUMBER:
        return lambda piece: rewritten(as_text(clock.cells(piece)), _FILLED_DATE)
    numbers = clock.numbers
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


def _nights(sources: list[Source]) -> Iterator[Source]:
    """Hotels count a stay's weekend nights and week nights apart."""
    nights = [s for s in sources if is_count_of_time(s.name) and "nights" in parse(s.name).words]
    parts = [source for source in nights if {"weekend", "week"} & set(parse(source.name).words)]
    if len(parts) == 2:
        yield summed(parts)


def summed(parts: list[Source]) -> Source:
    """A cell that is no number stays as it is, to be refused."""

    def cells(piece: pl.DataFrame) -> pl.Series:
        texts = [as_text(part.cells(piece)) for part in parts]
        first, *others = (text.cast(pl.Float64, strict=False) for text in texts)
        written = pl.select(pl.concat_str(texts, separator=" + ")).to_series()
        return sum(others, first).cast(pl.String).fill_null(written)

    columns = tuple(column for part in parts for column in part.columns)
    return Source(parts[0].name, columns, cells, parts[0].rows, Kind.NUMBER)
