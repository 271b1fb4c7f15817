"""A log's numbers, with either decimal mark and any grouping of thousands."""

from collections.abc import Iterable
from contextlib import suppress

import polars as pl

from farmenv._logs.reading.cells.text import unless
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.user_text import CURRENCY, decimal_mark, read_number


class NumberReader:
    """Reads one column piece by piece, and remembers its decimal mark once a value proves it."""

    def __init__(self, decimal: str | None, separator: str) -> None:
        self._mark, self._currencies = decimal, set[str]()
        # Semicolons come from places where a point groups thousands.
        self._doubtful = ",." if separator == ";" else ","

    def __call__(self, column: pl.Series) -> pl.Series:
        values = column.cast(pl.Float64, strict=False)
        points_are_decimal = self._mark == "." or (not self._mark and self._doubtful == ",")
        is_plain = values.null_count() == column.null_count() and points_are_decimal
        if column.dtype == pl.String and not is_plain:
            values = self._decorated(column)
        return unless(~values.is_finite(), values)

    def _decorated(self, column: pl.Series) -> pl.Series:
        self._currencies |= set(column.str.extract(f"({CURRENCY})").drop_nulls().unique())
        if len(self._currencies) > 1:
            signs = " and ".join(sorted(self._currencies))
            raise InputError(f"column {column.name!r} mixes {signs}; convert them to one currency")
        remedy = f"say which mark is decimal in column {column.name!r} with --decimal"
        self._mark = self._mark or decimal_mark(column.drop_nulls(), self._doubtful, remedy)
        # Most cells need no more than this, which is far quicker than reading them one by one.
        bare = column.str.replace(CURRENCY, "").str.strip_chars()
        if self._mark == ",":
            bare = bare.str.replace(r"\.", "?").str.replace(",", ".", literal=True)
        values, others = bare.cast(pl.Float64, strict=False), {}
        for cell in column.filter(values.is_null()).drop_nulls().unique():
            with suppress(ValueError):
                others[cell] = read_number(cell, self._mark)
        return values.fill_null(
            column.replace_strict(others, default=None, return_dtype=pl.Float64)
        )


def shared_mark(samples: Iterable[pl.Series]) -> str | None:
    """A comma, if some column proves that it is the decimal mark and none proves a point."""
    marks = {decimal_mark(each.drop_nulls(), "") for each in samples if each.dtype == pl.String}
    return "," if marks - {None} == {","} else None
