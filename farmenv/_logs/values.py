"""From a column of text to numbers, durations and answers. What cannot be read becomes null."""

import polars as pl

from farmenv._logs.columns import UNITS
from farmenv._plumbing.checks import positive
from farmenv._plumbing.errors import InputError, unknown

_BLANKS = ["", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "unknown", "\\n"]
_YES = ("1", "1.0", "1,0", "y", "yes", "t", "true", "accept", "accepted", "bought", "sold")
_NO = ("0", "0.0", "0,0", "n", "no", "f", "false", "decline", "declined", "reject", "rejected")
_ANSWERS = {
    **dict.fromkeys(_YES, 1.0),
    **dict.fromkeys(_NO, 0.0),
    # A survey that asks twice; only the first answer is to the price in the row.
    **{"yy": 1.0, "yn": 1.0, "ny": 0.0, "nn": 0.0},
}
_CLOCK = r"^(?:(\d+)(?:-|\s*days?,?\s*))?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?$"


def tidy(column: pl.Series) -> pl.Series:
    """Text without padding or a spreadsheet's quoting, and every kind of blank as null."""
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return column
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        raise InputError(f"column {column.name!r} holds {column.dtype}, and not text or numbers")
    text = column.cast(pl.String).str.strip_chars(" \t\r\xa0\ufeff\u200b\x1a\"'=")
    short = (text.str.len_bytes() < 8).arg_true()
    return text.scatter(short.filter(text.gather(short).str.to_lowercase().is_in(_BLANKS)), None)


def unit_in_seconds(flag: str, unit: str | float | None) -> float | None:
    """A unit's name, or a number of seconds."""
    if unit is None or str(unit).lower() in UNITS:
        return UNITS.get(str(unit).lower())
    if str(unit).isalpha():
        raise unknown(
            flag, unit, ["ns", "us", "ms", "s", "min", "h", "d", "or a number of seconds"]
        )
    return positive(flag, unit)


def numbers(column: pl.Series, decimal: str | None, separator: str = "") -> pl.Series:
    """Finite numbers, with either decimal mark and any grouping of thousands."""
    values = column.cast(pl.Float64, strict=False)
    is_plain = values.null_count() == column.null_count() and decimal != "," and separator != ";"
    if column.dtype == pl.String and not is_plain:
        text = column.str.replace(r"^\p{Sc}\s*|\s*\p{Sc}$", "").str.replace("−", "-")
        text = text.str.replace_all(r"[\s'’](\d{3})", "$1")
        mark = decimal or _decimal_mark(text, separator)
        group = {".": ",", ",": "."}[mark]
        grouped = rf"^[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?$"
        valid = ~text.str.contains(group, literal=True) | text.str.contains(grouped)
        text = text.str.replace_all(group, "", literal=True).str.replace(mark, ".", literal=True)
        values = text.cast(pl.Float64, strict=False).set(~valid.fill_null(True), None)
    return values.set(~values.is_finite().fill_null(True), None)


def _ending_in(text: pl.Series, mark: str) -> pl.Series:
    return text.filter(text.str.contains(rf"^[-+\d.,]*\{mark}\d*([eE].*)?$"))


def proofs(text: pl.Series, mark: str) -> int:
    """The number of values in which `mark` cannot group thousands, such as 0,125 or 12,5."""
    return int(
        (~_ending_in(text, mark).str.contains(rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+$")).sum()
    )


def _decimal_mark(text: pl.Series, separator: str) -> str:
    sure = {mark: proofs(text, mark) for mark in ".,"}
    if any(sure.values()):
        return "." if sure["."] >= sure[","] else ","
    # Semicolons come from places where a point groups thousands.
    for mark in ",." if separator == ";" else ",":
        if len(unsure := _ending_in(text, mark)):
            raise InputError(
                f"column {text.name!r}: in {unsure[0]!r}, the {mark!r} may be decimal or "
                "may group thousands; say which mark is decimal with --decimal"
            )
    return "."


def durations(
    column: pl.Series, unit: float | None, decimal: str | None, separator: str
) -> pl.Series | None:
    """Seconds, where the values state their own unit; None for a column of bare numbers."""
    if column.dtype in (pl.Duration, pl.Time):
        return typed_seconds(column)
    sample = column.drop_nulls().head(1000)
    if column.dtype != pl.String or not len(sample):
        return None
    if sample.str.contains(_CLOCK).sum() * 2 > len(sample):
        return _clock(column, unit)
    suffix = rf"(?i)\s*({'|'.join(UNITS)})$"
    if sample.str.contains(rf"\d{suffix}").sum() * 2 > len(sample):
        units = column.str.extract(suffix).str.to_lowercase().replace_strict(UNITS, default=None)
        return numbers(column.str.replace(suffix, ""), decimal, separator) * units
    return None


def typed_seconds(column: pl.Series) -> pl.Series:
    """The seconds in a data frame's own durations or times of day."""
    return column.cast(pl.Duration("ns")).dt.total_nanoseconds() / 1e9


def _clock(column: pl.Series, unit: float | None) -> pl.Series:
    parts = column.str.extract_groups(_CLOCK).struct.unnest()
    days, first, second, third, fraction = (
        part.str.replace(",", ".").cast(pl.Float64) for part in parts
    )
    short = first.is_not_null() & third.is_null()
    if (short & fraction.is_null() & days.is_null()).any() and unit not in (60, 3600):
        raise InputError(
            f"column {column.name!r}: {column.filter(short)[0]!r} may be hours and minutes or "
            "minutes and seconds; pass --duration-unit h or --duration-unit min"
        )
    in_minutes = short & days.is_null() & (fraction.is_not_null() | (unit == 60))
    clock = (first * 3600 + second * 60) / (1 + 59 * in_minutes.cast(pl.Float64))
    return days.fill_null(0) * 86400 + clock + third.fill_null(0) + fraction.fill_null(0)


def answers(column: pl.Series) -> pl.Series:
    """1 for yes and 0 for no."""
    text = column.cast(pl.String).str.to_lowercase()
    return text.replace_strict(_ANSWERS, default=None, return_dtype=pl.Float64)
