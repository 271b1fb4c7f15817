"""Lengths of time whose cells state their own unit: 1-02:03:04, 30 ms, 1h 5m or PT90S."""

import polars as pl

from farmenv._logs.reading.cells.numbers import NumberReader
from farmenv._logs.reading.cells.text import rewritten, unless
from farmenv._plumbing.checks import positive
from farmenv._plumbing.errors import unknown

#: Seconds in each unit, by its spellings.
UNITS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nanos nanoseconds",
        1e-6: "us µs μs micros microseconds",
        1e-3: "ms msec millis milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days night nights",
    }.items()
    for spelling in spellings.split()
}
_CLOCK = r"^(-)?(?:(\d+)(?:[-+.]|\s*d(?:ays?)?,?\s*))?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?$"
_TERM = rf"[\d.,]*\d\s*(?:{'|'.join(sorted(UNITS, key=len, reverse=True))})"
_ISO_MARKS = ((r"^p(\d+d)?t", "$1"), (r"^p(\d+d)$", "$1"))


def unit_in_seconds(flag: str, unit: str | float | None) -> float | None:
    """A unit's name, or a number of seconds."""
    if unit is None or str(unit).lower() in UNITS:
        return UNITS.get(str(unit).lower())
    if str(unit).isalpha():
        raise unknown(
            flag, unit, ["ns", "us", "ms", "s", "min", "h", "d", "or a number of seconds"]
        )
    return positive(flag, unit)


def read_spans(column: pl.Series, numbers: NumberReader) -> tuple[pl.Series, pl.Series]:
    """Seconds, and which cells have the short form 01:30. Those are read as minutes and seconds."""
    never = pl.repeat(False, len(column), eager=True)
    if column.dtype in (pl.Duration, pl.Time):
        return column.cast(pl.Duration("ns")).dt.total_nanoseconds() / 1e9, never
    text = column.cast(pl.String)
    seconds = _whole_clocks(text)
    if len(rest := (seconds.is_null() & text.is_not_null()).arg_true()):
        others = rewritten(text.gather(rest), (r"^(\d+):(\d\d:\d\d:\d\d)$", "$1-$2"))
        clocks, is_short = _clocks(others)
        terms = _terms(unless(clocks.is_not_null(), others), numbers)
        return seconds.scatter(rest, clocks.fill_null(terms)), never.scatter(rest, is_short)
    return seconds, never


def _whole_clocks(text: pl.Series) -> pl.Series:
    """The commonest form, HH:MM:SS, without the cost of a pattern's groups."""
    hours, minutes, seconds = (
        text.str.slice(start, 2).cast(pl.Float64, strict=False) for start in (0, 3, 6)
    )
    is_other = ~text.str.contains(r"^\d\d:[0-5]\d:[0-5]\d$")
    return unless(is_other, hours * 3600 + minutes * 60 + seconds)


def _clocks(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    sign, *parts = text.str.extract_groups(_CLOCK).struct.unnest()
    days, first, second, third, fraction = (
        part.str.replace(",", ".", literal=True).cast(pl.Float64) for part in parts
    )
    in_minutes = first.is_not_null() & third.is_null() & days.is_null()
    clock = (first * 3600 + second * 60) / (1 + 59 * in_minutes.cast(pl.Float64))
    seconds = days.fill_null(0) * 86400 + clock + third.fill_null(0) + fraction.fill_null(0)
    # Only seconds have fractions, so 01:30.5 is not in doubt.
    return seconds * (1 - 2 * sign.is_not_null().cast(pl.Float64)), in_minutes & fraction.is_null()


def _terms(text: pl.Series, numbers: NumberReader) -> pl.Series:
    """The sum of each cell's numbers with units."""
    total = unless(text != "0", pl.zeros(len(text), eager=True)) + text.str.len_bytes() * 0
    text = rewritten(text.str.to_lowercase(), *_ISO_MARKS, (r"([a-z])[.,]", "$1"))
    if not len(whole := text.str.contains(rf"^-?({_TERM}\s*)+$").fill_null(False).arg_true()):
        return total
    text, sums = text.gather(whole), pl.zeros(len(whole), eager=True)
    terms = text.str.extract_all(_TERM)
    for index in range(int(terms.list.len().max())):  # type: ignore[arg-type]
        term = terms.list.get(index, null_on_oob=True).fill_null("0s")
        units = term.str.strip_chars_start("0123456789., \t").replace_strict(UNITS, default=None)
        sums += numbers(term.str.replace(r"\D+$", "")) * units
    return total.scatter(whole, sums * (1 - 2 * text.str.starts_with("-").cast(pl.Float64)))
