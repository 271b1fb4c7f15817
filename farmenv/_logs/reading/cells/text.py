"""Cells as text: blanks, answers, and the kind of thing that a column holds."""

from enum import Enum

import polars as pl

from farmenv._plumbing.errors import InputError

_BLANKS = [
    *("", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "<none>"),
    *("unknown", "\\n"),
]
_YES = ("1", "1.0", "1,0", "y", "yes", "t", "true", "accept", "accepted", "bought", "sold")
_NO = ("0", "0.0", "0,0", "n", "no", "f", "false", "decline", "declined", "reject", "rejected")
_ANSWERS = {
    **dict.fromkeys(_YES, 1.0),
    **dict.fromkeys(_NO, 0.0),
    # A survey that asks twice; only the first answer is to the price in the row.
    **{"yy": 1.0, "yn": 1.0, "ny": 0.0, "nn": 0.0},
}
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = rf"(?i:{MONTHS.replace(' ', '|')})[A-Za-z]*\.?"
#: Somewhere in a cell. Both Python and polars use this pattern.
DATE = (
    r"\b\d{4}[-/. ]\d\d?[-/. ]\d\d?(\D|$)|\b\d\d?[-/.] ?\d\d?[-/.] ?(\d{4}|\d\d)(\D|$)"
    rf"|\b{_MONTH}[-/ ]+\d\d?\D.*\d\d|\d[-/. a-z]{{0,4}}{_MONTH}[-/, ]*\d\d"
    r"|^(19|20)\d\d[01]\d[0-3]\d([T _]?[0-2]\d:?[0-5]\d(:?[0-5]\d)?(\.\d+)?Z?)?$"
)
_NOT_MIDNIGHT = (
    r"(^|[^-+:\d])(0?[1-9]|1\d|2[0-4]):\d\d|\d:(0[1-9]|[1-5]\d)|\d{4}:\d\d:"
    r"|^\d{8}[T _]?\d*[1-9]| \d\d?\.\d\d(\.\d\d)?$"
)
_CLOCK = r"(?i)^([01]?\d|2[0-4]):[0-5]\d(:[0-5]\d([.,]\d+)?)?\s*([ap]\.?m\.?|[a-z]+|[-+][\d:]+)?$"
_SPAN = (
    r"(?i)^-?(\d+([-+.]|\s*d(ays?)?,?\s*))?\d+:\d\d"
    r"|^(PT?)?-?[\d.,]+\s*[a-zµμ]+(\.?[,\s]*T?[\d.,]+\s*[a-z]+)*\.?$"
)
_NUMBER = r"^[-+−]?\p{Sc}?\s*[\d.,][\d\s'’.,]*([eE][-+]?\d+)?\s*\p{Sc}?$"


class Kind(Enum):
    """What most of a column's cells are, in the words of a message."""

    MOMENT = "dates with times"
    DAY = "dates"
    CLOCK = "times of day"
    SPAN = "lengths of time"
    NUMBER = "numbers"
    TEXT = "text"
    EMPTY = "nothing"

    @property
    def is_dated(self) -> bool:
        return self in (Kind.MOMENT, Kind.DAY)


def tidy(column: pl.Series) -> pl.Series:
    """Text without padding or a spreadsheet's quoting, and every kind of blank as null."""
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return column
    if not is_simple(column):
        raise InputError(f"column {column.name!r} holds {column.dtype}, and not text or numbers")
    text = column.cast(pl.String).str.strip_chars(" \t\r\xa0\ufeff\u200b\x1a\"'=")
    is_blank = text.str.contains("(?i)^(" + "|".join(map(pl.escape_regex, _BLANKS)) + ")$")
    return unless(is_blank, text)


def is_simple(column: pl.Series) -> bool:
    return not (column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object))


def unless(condition: pl.Series, column: pl.Series) -> pl.Series:
    """The column, with null where the condition holds."""
    if not condition.any():
        return column
    return pl.select(pl.when(~condition.fill_null(False)).then(column)).to_series()


def as_text(column: pl.Series) -> pl.Series:
    """A whole number is written without ".0"."""
    if column.dtype == pl.Duration:
        column = column.dt.total_nanoseconds() / 1e9
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def rewritten(text: pl.Series, *rules: tuple[str, str]) -> pl.Series:
    """After each replacement in turn. Looking for a pattern is far quicker than replacing it."""
    for pattern, replacement in rules:
        if text.str.contains(pattern).any():
            text = text.str.replace_all(pattern, replacement)
    return text


def answers(column: pl.Series) -> pl.Series:
    """1 for yes and 0 for no."""
    text = column.cast(pl.String).str.to_lowercase()
    return text.replace_strict(_ANSWERS, default=None, return_dtype=pl.Float64)


def kind_of(sample: pl.Series) -> Kind:
    """The sample is tidy."""
    sample = sample.drop_nulls()
    if sample.is_empty():
        return Kind.EMPTY
    if sample.dtype == pl.Duration:
        return Kind.SPAN
    text = as_text(sample)

    def mostly(pattern: str) -> bool:
        return text.str.contains(pattern).sum() * 2 >= len(text)

    if mostly(DATE) and not _only_look_like_dates(text):
        dates = text.filter(text.str.contains(DATE))
        dates = rewritten(dates, (r"(?i)\b12:00(:00)?\s*AM", ""))
        return Kind.MOMENT if dates.str.contains(_NOT_MIDNIGHT).any() else Kind.DAY
    for kind, pattern in ((Kind.NUMBER, _NUMBER), (Kind.CLOCK, _CLOCK), (Kind.SPAN, _SPAN)):
        if mostly(pattern):
            return kind
    return Kind.TEXT


def _only_look_like_dates(text: pl.Series) -> bool:
    """A number such as 20240131 is a date only if the others of its length are dates too."""
    return not text.filter(text.str.contains(r"^\d{8,}$")).str.contains(DATE).all()
