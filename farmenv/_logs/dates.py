"""From a column of dates, in any usual spelling, to nanoseconds since 1970."""

import itertools
import zoneinfo

import polars as pl

from farmenv._plumbing.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
_TIMES = (" %H:%M:%S%.f", " %H:%M", " %I:%M:%S%.f %p", " %I:%M %p", " %H%M%S", "")
_ISO = ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f%#z")
_CLEAR = ("%Y-%m-%d", "%d-%B-%Y", "%B-%d-%Y", "%d-%B-%y", "%Y-%B-%d", "%Y%m%d")
_BY_ORDER = {"dmy": ("%d-%m-%Y", "%d-%m-%y"), "mdy": ("%m-%d-%Y", "%m-%d-%y"), "ymd": ("%y-%m-%d",)}
#: Rewrites that bring each spelling to "date time+zone", with hyphens in the date.
_REWRITES = (
    (r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", ""),
    (r"(:\d\d),(\d)", "$1.$2"),
    (r"(\d)T(\d)", "$1 $2"),
    (r"(?i)(\d)(st|nd|rd|th)\b", "$1"),
    (r"[\s,]+(at )?", " "),
    (r"^([A-Za-z]+ \d+) ([\d:.]+:[\d.]+)( UTC| GMT)? (\d{4})$", "$1 $4 $2$3"),
    (r"^(\d{1,4}|[A-Za-z]+)[ ./-]+(\d{1,2}|[A-Za-z]+)[ ./-]+(\d{1,4})[: ]?", "$1-$2-$3 "),
    (r" ?(Z|UTC|GMT)$", "+00:00"),
    (r"(:\d\d(?:\.\d+)?(?: [AaPp][Mm])?) ?(?:UTC|GMT)?([-+]\d)", "$1$2"),
    (r"(?i)(\d)([ap]m)", "$1 $2"),
    (r" $", ""),
)
_MOST_SPELLINGS = 12


def checked_zone(timezone: str | None) -> str | None:
    try:
        return timezone and zoneinfo.ZoneInfo(timezone).key
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone must be a name such as Europe/Berlin, not {timezone!r}"
        ) from None


def instants(column: pl.Series, order: str | None, timezone: str | None) -> pl.Series:
    """Null where a value is no date. Pass all of a log's times together: they share one order."""
    if column.dtype != pl.String:
        return _nanoseconds(
            column if column.dtype == pl.Datetime else column.cast(pl.Datetime), timezone
        )
    zoned: set[bool] = set()
    found = _parsed(column, list(_ISO), timezone, zoned)
    rest = (found.is_null() & column.is_not_null()).arg_true()
    if len(rest):
        text = column.gather(rest)
        for pattern, replacement in _REWRITES:
            text = text.str.replace_all(pattern, replacement)
        readings = {
            each: _parsed(text, _formats(each), timezone, zoned)
            for each in ([order] if order else ORDERS)
        }
        fewest = min(reading.null_count() for reading in readings.values())
        best = {each: r for each, r in readings.items() if r.null_count() == fewest}
        first, *others = best.values()
        for other in others:
            if len(differs := first.ne_missing(other).arg_true()):
                raise InputError(
                    f"the date {column.gather(rest)[differs[0]]!r} can be read in more than one "
                    f"order of day, month and year; pass --date-order {' or '.join(best)}"
                )
        found = found.scatter(rest, first)
    if len(zoned) > 1 and not timezone:
        raise InputError("some times have a zone and some have none; give theirs with --timezone")
    return found


def _formats(order: str) -> list[str]:
    compact = ["%Y%m%d%H%M%S", "%Y%m%d%H%M"]
    spellings = itertools.product((*_CLEAR, *_BY_ORDER[order]), _TIMES, ("", "%#z"))
    return compact + [date + time + zone for date, time, zone in spellings if time or not zone]


def _parsed(
    text: pl.Series, formats: list[str], timezone: str | None, zoned: set[bool]
) -> pl.Series:
    """Read with the first format that fits a sample of what is left, until none does."""

    def read(values: pl.Series, spelling: str) -> pl.Series:
        times = values.str.to_datetime(spelling, time_unit="us", strict=False, cache=False)
        # "%Y" takes a two-digit year as it stands, in the first century.
        plausible = times.dt.year().is_between(1900, 2200)
        return _nanoseconds(pl.select(pl.when(plausible).then(times)).to_series(), timezone)

    found = pl.repeat(None, len(text), dtype=pl.Int64, eager=True)
    rest = text.is_not_null().arg_true()
    for _ in range(_MOST_SPELLINGS):
        sample = text.gather(rest.gather_every(len(rest) // 20 + 1))
        fits = (each for each in formats if len(rest) and read(sample, each).count())
        if (spelling := next(fits, None)) is None:
            break
        zoned.add(spelling.endswith("z"))
        values = read(text.gather(rest), spelling)
        found, rest = found.scatter(rest, values), rest.filter(values.is_null())
    return found


def _nanoseconds(times: pl.Series, timezone: str | None) -> pl.Series:
    if timezone and not getattr(times.dtype, "time_zone", None):
        times = times.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
    return times.dt.epoch("ns")
