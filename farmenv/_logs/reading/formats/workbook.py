"""Workbooks of Excel and LibreOffice, by the library fastexcel."""

from collections.abc import Iterator
from datetime import datetime
from importlib.util import find_spec

import polars as pl

from farmenv._logs.reading.formats.header import header_row
from farmenv._logs.reading.formats.table import IsWanted, Table, distinct, only
from farmenv._plumbing.errors import InputError, missing_extra

_HEAD_ROWS = 50


def read(content: bytes, is_wanted: IsWanted) -> Table:
    """The sheet with the most wanted names, and any others that have the same header."""
    every = _cells(content)
    if not every:
        raise InputError("the workbook is empty")
    sheets, errors = {}, []
    for title, cells in every.items():
        try:
            sheets[title] = _below_header(cells, is_wanted)
        except InputError as error:
            errors.append(error)
    if not sheets:
        raise errors[0]
    names = max(sheets.values(), key=lambda s: (sum(map(is_wanted, s.columns)), len(s))).columns
    alike = {title: rows for title, rows in sheets.items() if rows.columns == names}
    label = distinct([*names, "sheet"])[-1]

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for title, rows in alike.items():
            yield only(rows.with_columns(pl.lit(title).alias(label)), wanted)

    titles, warnings = ", ".join(map(repr, alike)), []
    if len(alike) > 1:
        warnings += [f"The sheets {titles} form one log; --where {label}=NAME keeps one of them."]
    if len(alike) < len(every):
        warnings += [f"Of the workbook's {len(every)} sheets, only {titles} was read."]
    return Table([*names, label], pieces, warnings=tuple(warnings))


def _cells(content: bytes) -> dict[str, pl.DataFrame]:
    """Each sheet that is not empty, as text."""
    if find_spec("fastexcel") is None:
        raise missing_extra("reading a workbook", "logs")
    import fastexcel

    try:
        book = fastexcel.read_excel(content)
        sheets = [book.load_sheet(n, header_row=None, dtypes="string") for n in book.sheet_names]
        return {sheet.name: sheet.to_polars() for sheet in sheets if sheet.height}
    except fastexcel.FastExcelError:
        raise InputError(
            "the workbook is damaged or has a password; save the table as CSV"
        ) from None


def _below_header(cells: pl.DataFrame, is_wanted: IsWanted) -> pl.DataFrame:
    head = [[(cell or "").strip() for cell in row] for row in cells.head(_HEAD_ROWS).rows()]
    line = header_row(head, is_wanted)
    named = zip(cells.slice(line + 1), distinct(head[line]), strict=True)
    return pl.DataFrame([_spans(_unswapped(column)).alias(name) for column, name in named])


def _unswapped(column: pl.Series) -> pl.Series:
    """Undoes a spreadsheet's reading of 03/04/2024 in the wrong order of day and month.

    It shows in that every date with a day up to 12 became a date, and every later one stayed text.
    """
    is_text = column.str.contains(r"^\d\d?[/.-]\d\d?[/.-]\d\d").fill_null(False)
    texts, dates = column.filter(is_text), column.filter(column.str.contains(r"^\d{4}-\d\d-\d\d "))
    late = r"^(1[3-9]|[23]\d)\D|^\d\d?\D(1[3-9]|[23]\d)\D"
    is_swapped = texts.str.contains(late).all() and not dates.str.slice(5).str.contains(late).any()
    if len(texts) < 3 or not is_swapped:
        return column
    return column.str.replace(r"^(\d{4})-(\d\d)-(\d\d) ", "$1-$3-$2 ")


def _spans(column: pl.Series) -> pl.Series:
    """A time of day or a duration is stored as a date near the calendar's start. This undoes it."""
    is_span = column.str.contains(r"^(1899-12-3\d|190[04]-\d\d-\d\d) ").fill_null(False)
    if not is_span.any():
        return column
    date = pl.first().str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False)
    zero = (
        pl.when(date >= datetime(1904, 1, 1))
        .then(datetime(1904, 1, 1))
        .when(date >= datetime(1900, 3, 1))  # The calendar has a 29 February 1900 that never was.
        .then(datetime(1899, 12, 30))
        .otherwise(datetime(1899, 12, 31))
    )
    hours = (date - zero).dt.total_hours().cast(pl.String).str.zfill(2)
    clock = column.to_frame().select(hours + date.dt.to_string(":%M:%S%.f")).to_series()
    return clock.zip_with(is_span, column)
