"""A table's chosen columns as arrays of numbers, and the account of the rows left out."""

from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from farmenv._logs.reading.cells.text import Kind
from farmenv._logs.reading.columns.sources import Source
from farmenv._logs.reading.converter import LABELS, Cells, Converter
from farmenv._logs.reading.formats.table import LEFT_OUT, MISSHAPEN, Table
from farmenv._logs.reading.non_jobs import BLANK, RowFilter
from farmenv._logs.reading.options import Options
from farmenv._plumbing.checks import Flags, Floats
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.user_text import UnsettledError

T = TypeVar("T")
_NUMBER = "number"


def _ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items. A thread makes the next while this one is used, which takes a second core."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


class Rows:
    """Reads the table once. Only numbers are kept of each piece, so that memory stays small."""

    def __init__(self, table: Table, sources: Mapping[str, Source], options: Options) -> None:
        self.table, self.sources, self.options = table, sources, options
        self.converter = Converter(sources, options, table.separator)
        #: The source that every job fills.
        self.lead = sources.get("arrival") or sources.get("end") or sources["price"]
        #: How each role was read, in words.
        self.described = {
            role: source.label for role, source in sources.items() if role not in LABELS
        }
        self.left_out: Counter[str] = Counter()
        self.warnings = list(table.warnings)
        #: For each role, the row numbers and the text of the cells that could not be read.
        self._bad: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self._misshapen: int | None = None
        self._arrays = self._read()
        self.kept: Flags = np.ones(len(self._arrays[_NUMBER]), dtype=bool)
        self._refuse_misshapen()

    def _read(self) -> dict[str, NDArray[Any]]:
        converted: list[dict[str, NDArray[Any]]] = []
        put_off: list[tuple[int, pl.Series, Cells]] = []
        with closing(_ahead(self._pieces())) as pieces:
            for place, (numbers, cells) in enumerate(pieces):
                try:
                    converted.append(self._converted(numbers, cells))
                except UnsettledError:  # A later piece may settle the dates' order or the mark.
                    put_off.append((place, numbers, cells))
        for place, numbers, cells in put_off:
            converted.insert(place, self._converted(numbers, cells))
        if not converted:
            raise InputError("a log needs jobs at two different times or more, and this has 0")
        keys = list(converted[0])
        return {key: np.concatenate([arrays.pop(key) for arrays in converted]) for key in keys}

    def _pieces(self) -> Iterator[tuple[pl.Series, Cells]]:
        job = self.sources.get("job")
        ids = job.name if job else None
        row_filter = RowFilter(self.lead.columns[0], self.table.names[0], ids, self.options.where)
        needed = [column for source in self.sources.values() for column in source.columns]
        start = 1
        for piece in self.table.pieces(list(dict.fromkeys([*needed, *row_filter.columns]))):
            yield self._jobs(piece, row_filter, start)
            start += len(piece)
        row_filter.refuse_unmatched()

    def _jobs(
        self, piece: pl.DataFrame, row_filter: RowFilter, start: int
    ) -> tuple[pl.Series, Cells]:
        """The numbers and the cells of the piece's rows that are jobs."""
        cells = {role: s.cells(piece).alias(s.label) for role, s in self.sources.items()}
        is_blank = pl.select(pl.all_horizontal(each.is_null() for each in cells.values()))
        reasons = row_filter(piece, is_blank.to_series())[LEFT_OUT]
        numbers = pl.int_range(start, start + len(piece), dtype=pl.UInt32, eager=True)
        counts = reasons.drop_nulls().value_counts().sort(LEFT_OUT).rows()
        self.left_out.update({reason: count for reason, count in counts if reason != BLANK})
        if self._misshapen is None and self.left_out[MISSHAPEN]:
            self._misshapen = numbers.filter(reasons == MISSHAPEN)[0]
        is_job = reasons.is_null()
        return numbers.filter(is_job), {role: each.filter(is_job) for role, each in cells.items()}

    def _converted(self, numbers: pl.Series, cells: Cells) -> dict[str, NDArray[Any]]:
        read = self.converter(cells)
        for role, written in cells.items():
            if (is_bad := read[role].is_null() & written.is_not_null()).any():
                bad = {"number": numbers, "text": written.cast(pl.String)}
                self._bad[role].append(pl.DataFrame(bad).filter(is_bad))
        return {key: each.to_numpy() for key, each in (read | {_NUMBER: numbers}).items()}

    def __contains__(self, key: str) -> bool:
        return key in self._arrays

    def __getitem__(self, key: str) -> NDArray[Any]:
        return self._arrays[key]

    def place(self, rows: Flags) -> str:
        """Where the first of these rows is."""
        return self.table.rows_are.format(int(self._arrays[_NUMBER][rows.argmax()]))

    def drop(self, reason: str, rows: Flags) -> None:
        if count := int((rows & self.kept).sum()):
            self.left_out[reason] += count
            self.kept &= ~rows

    def take(self, role: str, expected: str) -> Floats:
        """The role's values, with NaN for blanks. One that could not be read is refused."""
        values = self._arrays.pop(role)
        if role in self._bad:
            cells = pl.concat(self._bad[role]).sort("number")
            is_bad = np.isin(self._arrays[_NUMBER], cells["number"].to_numpy()) & self.kept
            good = int((self.kept & ~np.isnan(values)).sum())
            if is_bad.any() and not (self.options.skip_bad_rows and good):
                first = cells.filter(pl.col("number") == self._arrays[_NUMBER][is_bad.argmax()])
                raise InputError(
                    f"column {self.sources[role].label!r}, {self.place(is_bad)}: "
                    f"{first['text'][0]!r} is not {expected}"
                    + self._remedy(role, int(is_bad.sum()), good)
                )
            self.drop(f"unreadable {role}", is_bad)
        return values

    def _remedy(self, role: str, bad: int, good: int) -> str:
        if _may_be_skipped(bad, good):
            return f" (such rows: {bad:,}); correct it, or pass --skip-bad-rows"
        extent = (
            f"{bad:,} of its {bad + good:,} values are not" if good else "none of its values is"
        )
        flag = {"wait": "start"}.get(role, role)
        if self.options.date_order and self.sources[role].kind.is_dated:
            return f" in the order {self.options.date_order}, and {extent}; check --date-order"
        if self.options.decimal and self.sources[role].kind is Kind.NUMBER:
            return f" with the decimal mark {self.options.decimal!r}, and {extent}; check --decimal"
        if role == "duration" and "end" in self.sources:
            return f", and {extent}; to go by the jobs' ends, pass --duration none"
        return f", and {extent}; correct the column, or name another with --{flag}"

    def _refuse_misshapen(self) -> None:
        bad, good = self.left_out[MISSHAPEN], len(self.kept)
        if self._misshapen is None or (self.options.skip_bad_rows and good):
            return
        problem = f"{self.table.rows_are.format(self._misshapen)} {self.table.if_misshapen}"
        if _may_be_skipped(bad, good):
            raise InputError(f"{problem}, or pass --skip-bad-rows (such rows: {bad:,})")
        raise InputError(f"{problem} ({bad:,} of the {bad + good:,} rows are so)")

    def amounts(self, role: str) -> Floats:
        amounts = self.take(role, "a number")
        self.drop(f"negative {role}", amounts < 0)
        return amounts


def _may_be_skipped(bad: int, good: int) -> bool:
    """Whether to offer --skip-bad-rows. If most rows are bad, the fault lies elsewhere."""
    return good >= max(bad, 2)
