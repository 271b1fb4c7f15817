"""Columns that only make sense together, found by their names and contents."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from farmenv._logs.reading.cells.spans import UNITS
from farmenv._logs.reading.cells.text import Kind, as_text, is_simple
from farmenv._logs.reading.columns import names
from farmenv._logs.reading.columns.names import parse
from farmenv._logs.reading.columns.sources import (
    Source,
    as_clock,
    from_calendar,
    from_hours,
    single,
    summed,
    with_date,
    with_units,
)

#: With this many different values that all could be times of day, that is no accident.
_ENOUGH_CLOCKS = 8


def all_sources(rows: pl.DataFrame) -> list[Source]:
    """A source for each column, in which the parts of one time or one duration have been joined."""
    sources = [single(name, rows) for name in rows.columns if is_simple(rows[name])]
    joins = (
        *(_calendar_parts, _clocks_in_digits, _clocks_beside_days, _clocks_by_name),
        *(_clocks_by_role, _nights, _hours_and_minutes, _units_beside_lengths),
    )
    for join in joins:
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


def _has_role(source: Source, *usual: names.Words) -> bool:
    return any(names.match(source.name, each) for each in usual)


def _clocks_in_digits(sources: list[Source]) -> Iterator[Source]:
    """Beside a column of dates, a start or an end such as 0830 or 8.30 is a time of day."""
    if not any(source.kind is Kind.DAY for source in sources):
        return
    for source in sources:
        matches = (
            names.match(source.name, each) for each in (names.ARRIVAL, names.START, names.END)
        )
        if source.lies_within(0, 2400) and any(m and not m.is_loose for m in matches):
            text = as_text(source.sample).drop_nulls()
            is_proved = text.str.contains(r"^0\d\d\d$").any() or text.n_unique() >= _ENOUGH_CLOCKS
            is_dotted = text.str.contains(r"^\d\d?\.[0-5]\d$").all()
            is_hhmm = text.str.contains(r"^\d+$").all() and (source.numbers % 100 < 60).all()
            if is_proved and (is_dotted or (is_hhmm and not source.lies_within(0, 99))):
                yield as_clock(source)


def _joined(day: Source, clock: Source) -> Source:
    return replace(with_date(day, clock), name=(clock if parse(clock.name).is_utc else day).name)


def _clocks_beside_days(sources: list[Source]) -> Iterator[Source]:
    """A clock that is called no more than "Time" belongs to the date before it."""
    for day, clock in itertools.pairwise(sources):
        if day.kind is Kind.DAY and clock.kind is Kind.CLOCK and not parse(clock.name).stem:
            yield _joined(day, clock)


def _clocks_by_name(sources: list[Source]) -> Iterator[Source]:
    """As "Start Date" and "Start Time" agree, or "Date", "Hour" and "Minute"."""
    days = {parse(s.name).stem: s for s in reversed(sources) if s.kind is Kind.DAY}
    for stem, day in days.items():
        alike = [
            s for s in sources if parse(s.name).stem == stem and not names.is_count_of_time(s.name)
        ]
        clock = next((source for source in alike if source.kind is Kind.CLOCK), None)
        if hour := None if clock else _part(alike, stem, "hour", 0, 24):
            minute = _part(alike, stem, "minute", 0, 59)
            clock = from_hours(hour, minute, minute and _part(alike, stem, "second", 0, 60))
        if clock := clock or _part(alike, stem, "time", 0, 240_000):
            yield _joined(day, clock)


def _clocks_by_role(sources: list[Source]) -> Iterator[Source]:
    """As "Return Date" and "End Time" agree."""
    for usual in ((names.ARRIVAL, names.START), (names.END,)):
        days, clocks = (
            [source for source in sources if source.kind is kind and _has_role(source, *usual)]
            for kind in (Kind.DAY, Kind.CLOCK)
        )
        if len(days) == len(clocks) == 1:
            yield _joined(days[0], clocks[0])


def _nights(sources: list[Source]) -> Iterator[Source]:
    """Hotels count a stay's weekend nights and week nights apart."""
    nights = [
        s for s in sources if names.is_count_of_time(s.name) and "nights" in parse(s.name).words
    ]
    parts = [source for source in nights if {"weekend", "week"} & set(parse(source.name).words)]
    if len(parts) == 2:
        yield summed(parts)


def _lengths(sources: list[Source]) -> list[Source]:
    numeric = [source for source in sources if source.kind is Kind.NUMBER]
    return [s for s in numeric if names.is_count_of_time(s.name) or _has_role(s, names.DURATION)]


def _hours_and_minutes(sources: list[Source]) -> Iterator[Source]:
    """Whole hours beside minutes below 60 are one duration, and not the same one twice."""
    lengths = [s for s in _lengths(sources) if (parse(s.name).unit or 0) >= 1]
    for core in dict.fromkeys(parse(source.name).core for source in lengths):
        by_unit = {parse(s.name).unit or 0: s for s in lengths if parse(s.name).core == core}
        units = sorted(by_unit, reverse=True)
        are_parts = all(
            (by_unit[large].numbers % 1 == 0).all()
            and (by_unit[small].numbers < large / small).all()
            for large, small in itertools.pairwise(units)
        )
        if len(units) > 1 and are_parts:
            yield summed([by_unit[unit] for unit in units])


def _units_beside_lengths(sources: list[Source]) -> Iterator[Source]:
    for length in (source for source in _lengths(sources) if not parse(source.name).unit):
        for units in sources:
            name = parse(units.name).words
            is_named = name[-1:] in (("unit",), ("units",)) and name[:-1] in (
                (),
                parse(length.name).words,
            )
            if is_named and as_text(units.sample).str.to_lowercase().is_in(list(UNITS)).any():
                yield with_units(length, units)
