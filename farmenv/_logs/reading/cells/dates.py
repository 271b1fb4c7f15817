"""Dates in any usual spelling, as what a clock on the wall showed and that clock's offset."""

import itertools
from collections.abc import Sequence
from datetime import datetime

import polars as pl

from farmenv._logs.reading.cells.text import UnsettledError, as_text, rewritten
from farmenv._logs.reading.cells.zones import split_zones

ORDERS = ("dmy", "mdy", "ymd")
MICROSECONDS_A_DAY = 86_400 * 10**6
_TIMES = (" %H:%M:%S%.f", " %H:%M", " %I:%M:%S%.f %p", " %I:%M %p", " %H%M%S", " %H%M", "")
#: Formats of a fixed length come first, since they are read several times as fast.
_ISO = [
    date + time
    for time in ("%H:%M:%S", "%H:%M:%S%.3f", "%H:%M:%S%.6f", "%H:%M:%S%.f", "%H:%M")
    for date in ("%Y-%m-%d ", "%Y-%m-%dT", "%Y/%m/%d ")
]
_CLEAR = ("%Y-%m-%d", "%d-%B-%Y", "%B-%d-%Y", "%d-%B-%y", "%Y-%B-%d")
_BY_ORDER = {"dmy": ("%d-%m-%Y", "%d-%m-%y"), "mdy": ("%m-%d-%Y", "%m-%d-%y"), "ymd": ("%y-%m-%d",)}
#: Rewrites that bring each spelling to "date time", with hyphens in the date.
_REWRITES = (
    (r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", ""),
    (r"(:\d\d),(\d)", "$1.$2"),
    (r"(\d)[T_](\d)", "$1 $2"),
    (r"(?i)(\d)(st|nd|rd|th)\b", "$1"),
    (r"(?i)\b(sep)t\b", "$1"),
    (r"\s*,\s*(at )?|\s+(at|@)\s+|\s\s+|[^\S ]", " "),
    (r"^(\d\d?:\d\d(?::\d\d)?(?: [AaPp][Mm])?) (.+)", "$2 $1"),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(\d{4}|\d{6})?( |$)", "$1-$2-$3 $4"),
    (r"^(\d\d)(\d\d)(\d\d|\d{4})( |$)", "$1-$2-$3 "),
    (r"^(\d\d?)([A-Za-z]{3})(\d\d)", "$1-$2-$3"),
    (r"^(\d{1,4}|[A-Za-z]+)[ ./-]+(\d{1,2}|[A-Za-z]+)[ ./-]+(\d{1,4})[-: ]?", "$1-$2-$3 "),
    (r" (\d\d?)\.(\d\d)\.(\d\d)\b", " $1:$2:$3"),
    (r" (\d\d?)\.(\d\d)$", " $1:$2"),
    (r"(?i)(\d) ?([ap])\.?m\.?$", "$1 ${2}m"),
    (r" $", ""),
)
#: What systems write for a time that never came.
_NEVER = r"^(0000[-/]00|000[01][-/]0?1[-/]0?1(\D|$)|9999[-/]|0?1[-/.]0?1[-/.]0001|00[-/.]00[-/.]00)"
_FIRST_CENTURY = (r"^00(\d\d[-/])|^(\d\d?[-/.]\d\d?[-/.])00(\d\d)\b", "${2}20$1$3")
_END_OF_DAY = r"[ T]24:00(:00)?$"
_MOST_SPELLINGS = 12


class DateReader:
    """Reads a log's times piece by piece. They all share one order of day, month and year."""

    def __init__(self, order: str | None) -> None:
        self._orders = [order] if order else list(ORDERS)
        #: A date whose year was written as 00YY, and so was read as 20YY.
        self.first_century: str | None = None

    def __call__(self, columns: Sequence[pl.Series]) -> list[tuple[pl.Series, pl.Series]]:
        """For each column: microseconds since 1970 on the wall, and seconds east of Greenwich."""
        texts = [as_text(column) for column in columns if not _is_typed(column)]
        wall, offsets = self._written(pl.concat(texts)) if texts else (pl.Series(), pl.Series())
        read, start = [], 0
        for column in columns:
            if _is_typed(column):
                read.append(_typed(column))
            else:
                read.append((wall.slice(start, len(column)), offsets.slice(start, len(column))))
                start += len(column)
        return read

    def _written(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Each step takes only what the quicker ones before it have left."""
        wall = _parsed(cells, _ISO)
        offsets = pl.repeat(None, len(cells), dtype=pl.Int64, eager=True)
        if len(rest := _unread(cells, wall)):
            text, zones = split_zones(cells.gather(rest))
            read = _parsed(text, _ISO)
            if len(odd := _unread(text, read)):
                read = read.scatter(odd, self._unusual(text.gather(odd)))
            wall, offsets = wall.scatter(rest, read), offsets.scatter(rest, zones)
        return wall, offsets

    def _unusual(self, cells: pl.Series) -> pl.Series:
        text = rewritten(cells, (f"{_NEVER}.*", "1970-01-01"))
        if len(early := text.filter(text.str.contains(_FIRST_CENTURY[0]))):
            self.first_century = self.first_century or early[0]
        ends_day = text.str.contains(_END_OF_DAY).cast(pl.Int64)
        text = rewritten(text, _FIRST_CENTURY, (_END_OF_DAY, " 00:00"))
        return self._in_best_order(text) + ends_day * MICROSECONDS_A_DAY

    def _in_best_order(self, text: pl.Series) -> pl.Series:
        readings = {order: _in_order(text, order) for order in self._orders}
        fewest = min(reading.null_count() for reading in readings.values())
        best = {order: r for order, r in readings.items() if r.null_count() == fewest}
        self._orders = list(best)
        first, *others = best.values()
        for other in others:
            if len(differs := first.ne_missing(other).arg_true()):
                raise UnsettledError(
                    f"the date {text[differs[0]]!r} can be read in more than one "
                    f"order of day, month and year; pass --date-order {' or '.join(best)}"
                )
        return first


def _is_typed(column: pl.Series) -> bool:
    return column.dtype in (pl.Datetime, pl.Date)


def _typed(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    if not getattr(column.dtype, "time_zone", None):
        wall = column.cast(pl.Datetime("us")).dt.epoch("us")
        return wall, pl.repeat(None, len(column), dtype=pl.Int64, eager=True)
    wall = column.dt.replace_time_zone(None).dt.epoch("us")
    return wall, (wall - column.dt.epoch("us")) // 10**6


def _unread(text: pl.Series, wall: pl.Series) -> pl.Series:
    return (wall.is_null() & text.is_not_null()).arg_true()


def _in_order(text: pl.Series, order: str) -> pl.Series:
    """Most logs fit a format as they stand, which is far quicker than rewriting them."""
    dates = (_BY_ORDER[order][0].replace("-", mark) for mark in "/.-")
    wall = _parsed(text, [date + time for date, time in itertools.product(dates, _TIMES[:4])])
    if len(rest := _unread(text, wall)):
        formats = itertools.product((*_CLEAR, *_BY_ORDER[order]), _TIMES)
        regular = rewritten(text.gather(rest), *_REWRITES)
        wall = wall.scatter(rest, _parsed(regular, [date + time for date, time in formats]))
    return wall


def _parsed(text: pl.Series, formats: Sequence[str]) -> pl.Series:
    """Read with the first format that fits a sample of what is left, until none does."""

    def read(cells: pl.DataFrame, spellings: Sequence[str]) -> pl.DataFrame:
        times = cells.select(
            pl.first().str.to_datetime(each, time_unit="us", strict=False, cache=False).alias(each)
            for each in spellings
        )
        # "%Y" takes a two-digit year as it stands, in the first century.
        is_plausible = pl.all().is_between(datetime(1753, 1, 1), datetime(2200, 1, 1))
        return times.select(pl.when(is_plausible).then(pl.all().dt.epoch("us")))

    found = pl.repeat(None, len(text), dtype=pl.Int64, eager=True)
    rest = text.is_not_null().arg_true()
    for _ in range(_MOST_SPELLINGS):
        if rest.is_empty():
            break
        sample = text.gather(rest.gather_every(len(rest) // 20 + 1)).to_frame()
        fitting = read(sample, formats).count().row(0)
        if not any(fitting):
            break
        spelling = next(each for each, count in zip(formats, fitting, strict=True) if count)
        values = read(text.gather(rest).to_frame(), [spelling]).to_series()
        found, rest = found.scatter(rest, values), rest.filter(values.is_null())
    return found
