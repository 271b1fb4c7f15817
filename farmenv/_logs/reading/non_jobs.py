"""Rows that are no job, or not one that the user asked for. Each is marked with its reason."""

from collections.abc import Mapping
from difflib import get_close_matches

import polars as pl

from farmenv._logs.reading.cells.text import as_text, is_simple, tidy
from farmenv._logs.reading.formats.slurm import STEP
from farmenv._logs.reading.formats.table import LEFT_OUT, marked
from farmenv._plumbing.errors import InputError

#: Such a row is not even counted.
BLANK = "blank"
_RULE = r"^[-+=:| ]{3,}$"
_TOTAL = r"(?i)^((grand |sub-?)?totals?|sum|summe|gesamt|average|mean)\b[^_]{0,30}$"
_FOOTER = r"(?i)^((grand )?totals?|(report )?(generated|exported|printed)( on| at)?):?$"
_COUNT_OF_ROWS = r"(?i)^\(?\d+ (rows?|records?)\b"
_CLOSING_ROWS = 5
_MOST_SHOWN = 20


class RowFilter:
    def __init__(
        self, lead: str, first: str, job: str | None, where: Mapping[str, list[str]]
    ) -> None:
        """`lead` is the column that every job fills, and `first` is the table's first."""
        self._lead, self._first, self._job, self._where = lead, first, job, where
        self._earlier_ids = pl.Series([], dtype=pl.String)
        self._seen: dict[str, set[str]] = {column: set() for column in where}
        self._found: dict[str, set[str]] = {column: set() for column in where}

    @property
    def columns(self) -> list[str]:
        return [self._lead, self._first, *filter(None, [self._job]), *self._where]

    def __call__(self, piece: pl.DataFrame, is_blank: pl.Series) -> pl.DataFrame:
        """`is_blank` tells the rows in which every column with a role is."""
        lead, first = _text(piece[self._lead]), _text(piece[self._first])
        is_rule = lead.str.contains(_RULE) | (is_blank & first.str.contains(_RULE))
        piece = marked(piece, is_blank & first.is_null(), BLANK)
        # A rule or a row of totals often has fewer fields or more, and yet is no bad row.
        earlier, is_row = piece[LEFT_OUT], piece[LEFT_OUT].ne_missing(BLANK)
        piece = marked(piece.drop(LEFT_OUT), is_rule, BLANK)
        piece = marked(piece, lead == self._lead, "the header again")
        piece = marked(piece, self._totals(lead, first, is_row), "a total")
        piece = piece.with_columns(piece[LEFT_OUT].fill_null(earlier))
        if self._job:
            piece = marked(piece, self._steps(_text(piece[self._job])), STEP)
        for column in self._where:
            piece = marked(piece, ~self._matches(piece, column), f"another {column}")
        return piece

    @staticmethod
    def _totals(lead: pl.Series, first: pl.Series, is_row: pl.Series) -> pl.Series:
        """Rows labelled so in place of a time, or in the first column of a closing row."""
        label = f"{_TOTAL}|{_COUNT_OF_ROWS}"
        is_closing = is_row.cum_sum(reverse=True) <= _CLOSING_ROWS
        is_dated = lead.str.contains(r"\d[-/:]\d").fill_null(False)
        # A row with a real date needs a label that no job above it has.
        is_footer = first.str.contains(_FOOTER)
        is_footer = is_footer & ~(first.is_in(first.filter(is_footer & ~is_closing).implode()))
        is_labelled = is_footer | (~is_dated & first.str.contains(label))
        is_subtotal = first.str.contains("(?i)^sub-?totals?:?$")
        return lead.str.contains(label) | is_subtotal | (is_closing & is_labelled)

    def _steps(self, ids: pl.Series) -> pl.Series:
        """Slurm's rows such as 17.batch and 17.0, which repeat a part of job 17."""
        has_point = ids.str.contains(".", literal=True).fill_null(False)
        jobs = ids.filter(~has_point).drop_nulls()
        known, self._earlier_ids = pl.concat([self._earlier_ids, jobs]), jobs.tail(1000)
        if not has_point.any():
            return has_point
        parents = ids.str.splitn(".", 2).struct[0]
        is_named = ids.str.contains(r"^[\d_+]+\.(batch|extern|interactive|[a-z]*\+)$")
        return has_point & (is_named | parents.is_in(known.implode()))

    def _matches(self, piece: pl.DataFrame, column: str) -> pl.Series:
        # Not tidied, since NA may be a site.
        written = as_text(piece[column]).str.strip_chars(' \t"').fill_null("")
        values = written.filter(piece[LEFT_OUT].is_null()).unique().to_list()
        wanted = set(map(_folded, self._where[column]))
        matching = [value for value in values if _folded(value) in wanted]
        self._found[column] |= set(map(_folded, matching))
        if len(self._seen[column]) < 1000:
            self._seen[column] |= set(values)
        return written.is_in(matching)

    def refuse_unmatched(self) -> None:
        """Once every piece has been seen. A value that no row has is probably mistyped."""
        for column, values in self._where.items():
            for value in values:
                if _folded(value) not in self._found[column]:
                    raise self._no_such_value(column, value)

    def _no_such_value(self, column: str, value: str) -> InputError:
        seen = sorted(filter(None, self._seen[column]))
        nearest = get_close_matches(value, seen, _MOST_SHOWN, cutoff=0)
        policy_class = " among the rows kept so far" * (column != next(iter(self._where)))
        return InputError(
            f"--where: no row{policy_class} has {value!r} in column {column!r}; it holds "
            f"{', '.join(map(repr, nearest)) or 'nothing'}{' and more' * (len(seen) > _MOST_SHOWN)}"
        )


def _text(column: pl.Series) -> pl.Series:
    """A column of another type is never a label, so only its blanks matter."""
    if column.dtype == pl.String:
        return tidy(column)
    filled = tidy(column).is_not_null() if is_simple(column) else column.is_not_null()
    return pl.select(pl.when(filled).then(pl.lit("0"))).to_series()


def _folded(value: str) -> str:
    """So that GPU matches gpu, and 3 matches 3.0."""
    return value.strip().casefold().removesuffix(".0")
