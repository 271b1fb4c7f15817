"""Numbers, with either decimal mark and any grouping of thousands."""

from collections.abc import Iterable

import polars as pl

from farmenv._logs.reading.cells.text import UnsettledError, rewritten, unless

_DECORATION = ((r"^\p{Sc}\s*|\s*\p{Sc}$", ""), ("−", "-"), (r"[\s'’](\d{3})", "$1"))


class NumberReader:
    """Reads one column piece by piece, and remembers its decimal mark once a value proves it."""

    def __init__(self, decimal: str | None, separator: str) -> None:
        self._mark = decimal
        # Semicolons come from places where a point groups thousands.
        self._doubtful_marks = ",." if separator == ";" else ","

    def __call__(self, column: pl.Series) -> pl.Series:
        values = column.cast(pl.Float64, strict=False)
        points_are_decimal = self._mark == "." or (not self._mark and self._doubtful_marks == ",")
        is_plain = values.null_count() == column.null_count() and points_are_decimal
        if column.dtype == pl.String and not is_plain:
            values = self._decorated(rewritten(column, *_DECORATION))
        return unless(~values.is_finite(), values)

    def _decorated(self, text: pl.Series) -> pl.Series:
        self._mark = self._mark or self._proved_mark(text)
        mark = self._mark or "."
        group = {".": ",", ",": "."}[mark]
        grouped = rf"^[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?$"
        misplaced = text.str.contains(group, literal=True) & ~text.str.contains(grouped)
        text = text.str.replace_all(group, "", literal=True).str.replace(mark, ".", literal=True)
        return unless(misplaced, text.cast(pl.Float64, strict=False))

    def _proved_mark(self, text: pl.Series) -> str | None:
        sure = {mark: _proofs(text, mark) for mark in ".,"}
        if any(sure.values()):
            return "." if sure["."] >= sure[","] else ","
        for mark in self._doubtful_marks:
            if len(unsure := _ending_in(text, mark)):
                raise UnsettledError(
                    f"column {text.name!r}: in {unsure[0]!r}, the {mark!r} may be decimal or "
                    "may group thousands; say which mark is decimal with --decimal"
                )
        return None


def shared_mark(samples: Iterable[pl.Series]) -> str | None:
    """A comma, if some column proves that it is the decimal mark and none proves a point."""
    texts = [sample for sample in samples if sample.dtype == pl.String]
    commas, points = (sum(_proofs(text, mark) for text in texts) for mark in ",.")
    return "," if commas and not points else None


def _ending_in(text: pl.Series, mark: str) -> pl.Series:
    return text.filter(text.str.contains(rf"^[-+\d.,]*\{mark}\d*([eE].*)?$"))


def _proofs(text: pl.Series, mark: str) -> int:
    """The number of values in which `mark` cannot group thousands, such as 0,125 or 12,5."""
    may_group = _ending_in(text, mark).str.contains(rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+$")
    return int((~may_group).sum())
