"""Dates in any usual spelling, as what a clock on the wall showed and that clock's offset.

A long log has few different days. So each cell's time of day is cut off, and dateutil reads each
day once, however it is spelt.
"""

import re
from collections.abc import Sequence
from datetime import datetime

import polars as pl
from dateutil.parser import parse

from farmenv._logs.reading.cells.text import as_text, rewritten, unless
from farmenv._logs.reading.cells.zones import ZONE, offset_of
from farmenv._plumbing.time_units import DAY
from farmenv._plumbing.user_text import UnsettledError

ORDERS = ("dmy", "mdy", "ymd")
MICROSECONDS_A_DAY = DAY * 10**6
#: What most logs have. These are read several times as fast as the rest.
_ISO = [f"%Y-%m-%d{mark}%H:%M{rest}" for rest in (":%S", ":%S%.f", "", ":%S%.fZ") for mark in " T"]
#: Times and dates without their usual marks.
_COMPACT = (
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ ]?", "$1-$2-$3 "),
    (r"^(\d\d)(\d\d)(\d\d|\d{4})( |$)", "$1-$2-$3 "),
    (r"([-./]\d+) (\d\d)(\d\d)(\d\d)?(\.\d+)?(Z?)$", "$1 $2:$3:$4$5$6"),
    (r" (\d\d?)\.(\d\d)(?:\.(\d\d))?( [AaPp][Mm])?$", " $1:$2:$3$4"),
)
_PARTS = (
    r"^(?:(.*?)(?:[\s_,:@]+|T))??(\d\d?):([0-5]\d):?([0-6]\d(?:[.,]\d+)?)?"
    rf"\s*(?:([AaPp])\.?[Mm]\.?)?({ZONE})?(\s.*)?$"
)
#: What systems write for a time that never came.
_NEVER = r"0000[-/]00|000[01][-/]0?1[-/]0?1\b|9999[-/]|0?1[-/.]0?1[-/.](0001|70)\b|00[-/.]00[-/.]00"


class DateReader:
    """Reads a log's times piece by piece. They all share one order of day, month and year."""

    def __init__(self, order: str | None) -> None:
        self._orders = [order] if order else list(ORDERS)
        #: A date whose year was written as 00YY, and so was read as 20YY.
        self.first_century: str | None = None

    def __call__(self, columns: Sequence[pl.Series]) -> list[tuple[pl.Series, pl.Series]]:
        """For each column: microseconds since 1970 on the wall, and seconds east of Greenwich."""
        read = [_typed(column) for column in columns]
        unread = [
            (wall.is_null() & column.is_not_null()).arg_true()
            for column, (wall, _) in zip(columns, read, strict=True)
        ]
        texts = [as_text(column.gather(rows)) for column, rows in zip(columns, unread, strict=True)]
        if any(map(len, texts)):
            spelt = self._spelt(pl.concat(texts))
            for pair, rows in zip(read, unread, strict=True):
                for series, values in zip(pair, spelt.head(len(rows)), strict=True):
                    series.scatter(rows, values)
                spelt = spelt.slice(len(rows))
        return read

    def _spelt(self, cells: pl.Series) -> pl.DataFrame:
        text = rewritten(cells, *_COMPACT)
        before, *clock, half, zone, after = text.str.extract_groups(_PARTS).struct.unnest()
        hours, minutes, seconds = (part.str.replace(",", ".").cast(pl.Float64) for part in clock)
        days = (before.fill_null("") + after.fill_null("")).zip_with(hours.is_not_null(), text)
        in_half = hours % 12 + 12 * half.is_in(["p", "P"]).cast(pl.Int8)
        hours = in_half.zip_with(half.is_not_null() & (hours <= 12), hours)
        into_day = (hours * 3600 + minutes * 60 + seconds.fill_null(0)).fill_null(0)
        into_day = (unless(into_day > DAY, into_day) * 10**6).round().cast(pl.Int64)
        midnights = self._in_best_order(days.unique(maintain_order=True).to_list())
        offsets = {each: offset_of(each) for each in zone.drop_nulls().unique()}
        return pl.DataFrame(
            [
                days.replace_strict(midnights, return_dtype=pl.Int64).alias("wall") + into_day,
                zone.replace_strict(offsets, default=None, return_dtype=pl.Int64),
            ]
        )

    def _in_best_order(self, days: list[str]) -> dict[str, int | None]:
        readings = {order: [self._midnight(day, order) for day in days] for order in self._orders}
        fewest = min(reading.count(None) for reading in readings.values())
        best = {order: each for order, each in readings.items() if each.count(None) == fewest}
        self._orders = list(best)
        for day, *meanings in zip(days, *best.values(), strict=True):
            if len(set(meanings)) > 1:
                raise UnsettledError(
                    f"the date {day!r} can be read in more than one order of day, month and year; "
                    f"pass --date-order {' or '.join(best)}"
                )
        return dict(zip(days, best[self._orders[0]], strict=True))

    def _midnight(self, day: str, order: str) -> int | None:
        """None also where dateutil would make up a part, or give up an order that does not fit."""
        if re.match(_NEVER, day):
            return 0
        numbers = re.findall(r"\d+", day)
        needs_order = len(numbers) == 3 and len(numbers[0]) <= 2
        first = order[0] if needs_order else None
        try:
            found = parse(
                day, default=datetime(1, 1, 1), dayfirst=first == "d", yearfirst=first == "y"
            )
        except (ValueError, OverflowError):
            return None
        parts = dict(zip(order, map(int, numbers), strict=False))
        is_other = needs_order and (parts["d"], parts["m"]) != (found.day, found.month)
        is_whole = len(numbers) == 3 or (len(numbers) == 2 and re.search("[A-Za-z]", day))
        if is_other or not is_whole or found.year == 1 or found.hour or found.tzinfo:
            return None
        if found.year < 100:
            self.first_century, found = self.first_century or day, found.replace(found.year + 2000)
        return (found - datetime(1970, 1, 1)).days * MICROSECONDS_A_DAY


def _typed(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    """What polars has as dates, or reads unaided. The rest is null."""
    if getattr(column.dtype, "time_zone", None):
        wall = column.dt.replace_time_zone(None).dt.epoch("us")
        return wall, (wall - column.dt.epoch("us")) // 10**6
    nothing = pl.repeat(None, len(column), dtype=pl.Int64, eager=True)
    if column.dtype in (pl.Datetime, pl.Date):
        return column.cast(pl.Datetime("us")).dt.epoch("us"), nothing
    text = as_text(column)
    for spelling in _ISO:
        if text.drop_nulls().head(20).str.to_datetime(spelling, strict=False).count():
            times = text.str.to_datetime(spelling, time_unit="us", strict=False, cache=False)
            # "%Y" takes a two-digit year as it stands, in the first century.
            is_plausible = times.is_between(datetime(1753, 1, 1), datetime(2200, 1, 1))
            wall = unless(~is_plausible, times).dt.epoch("us")
            return wall, wall * 0 if spelling.endswith("Z") else nothing
    return nothing.clone(), nothing
