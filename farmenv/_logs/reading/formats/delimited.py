"""CSV and its relatives."""

import csv
from collections.abc import Iterator

import polars as pl

from farmenv._logs.reading.formats.header import Header, unwrapped
from farmenv._logs.reading.formats.table import MISSHAPEN, Table, distinct, marked
from farmenv._logs.reading.formats.text import Text, lines_of
from farmenv._plumbing.errors import InputError


def read(text: Text, header: Header) -> Table:
    names, separator = distinct(header.names), header.separator
    rows = _Rows(separator, len(names), unwrapped(title := text.head[header.line]) != title)

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        places = {name: names.index(name) for name in wanted}
        for block in text.blocks(header.line + 1, whole_quotes=True):
            yield rows.split(block, places)

    advice = (
        f"has more fields than the header; a value that contains {separator!r} must be in quotes"
    )
    return Table(names, pieces, separator, if_misshapen=advice)


def split_block(
    block: str, separator: str, width: int, places: dict[str, int], quote: str | None = '"'
) -> pl.DataFrame:
    """The named columns. Two spare ones show the rows whose fields have shifted."""
    numbered = [str(index) for index in range(width + 2)]
    frame = pl.read_csv(
        (separator.join(numbered) + "\n" + block).encode(),
        columns=[numbered[index] for index in sorted({*places.values(), width, width + 1})],
        separator=separator,
        quote_char=quote,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    return _named(frame, width, places)


def _named(frame: pl.DataFrame, width: int, places: dict[str, int]) -> pl.DataFrame:
    piece = pl.DataFrame([frame[str(index)].alias(name) for name, index in places.items()])
    spare, next_spare = (frame[str(index)].fill_null("") for index in (width, width + 1))
    has_more = (spare + next_spare).str.contains(r"[^\s;,]")
    return marked(piece, has_more, MISSHAPEN) if has_more.any() else piece


class _Rows:
    """Splits blocks of lines, with the care that their quotation marks call for."""

    def __init__(self, separator: str, width: int, header_is_wrapped: bool) -> None:
        self._separator, self._width = separator, width
        # After a row in quotes, its own separator could as well close a cell that is really quoted.
        self._after_wrapped = ";,\t" if header_is_wrapped else ";,\t".replace(separator, "")

    def split(self, block: str, places: dict[str, int]) -> pl.DataFrame:
        if '"' not in block:
            return split_block(block, self._separator, self._width, places)
        lines = lines_of(block)
        if (unwrapped := self._unwrapped(lines)) is not None:
            lines, block = unwrapped, unwrapped.str.join("\n")[0] + "\n"
        mark = pl.escape_regex(self._separator)
        cell = rf'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
        if lines.str.contains(f"^{cell}(?:{mark}{cell})*$").all():
            return split_block(block, self._separator, self._width, places)
        return self._split_slowly(lines.to_list(), places)

    def _unwrapped(self, lines: pl.Series) -> pl.Series | None:
        """Without the quotes that a spreadsheet put around whole rows. None if there are none."""
        is_whole = lines.str.contains(rf'^"(?:[^"]|"")*"[{self._after_wrapped}]*$')
        if self._width == 1 or not is_whole.any():
            return None
        inside = lines.str.replace(rf'^"(.*)"[{self._after_wrapped}]*$', "$1")
        is_row = inside.str.count_matches(self._separator, literal=True) >= self._width - 1
        return inside.str.replace_all('""', '"', literal=True).zip_with(is_whole & is_row, lines)

    def _split_slowly(self, lines: list[str], places: dict[str, int]) -> pl.DataFrame:
        """For cells with line breaks, and for quotation marks in odd places."""
        reader = csv.reader(
            (line + "\n" for line in lines), delimiter=self._separator, skipinitialspace=True
        )
        indices = sorted({*places.values(), self._width, self._width + 1})
        columns: dict[str, list[str | None]] = {str(index): [] for index in indices}
        first = 0
        for row in reader:
            self._refuse_swallowed_rows(lines[first : reader.line_num])
            first = reader.line_num
            for index, column in zip(indices, columns.values(), strict=True):
                column.append(row[index] if index < len(row) else None)
        return _named(pl.DataFrame(columns, dict.fromkeys(columns, pl.String)), self._width, places)

    def _refuse_swallowed_rows(self, lines: list[str]) -> None:
        """A stray quotation mark joins the rows up to the next one into a single cell."""
        if len(lines) < 2 or self._width == 1:
            return
        # It takes a whole row on both sides: real text with line breaks splits one row.
        is_row = [line.count(self._separator) == self._width - 1 for line in lines]
        if is_row[0] and any(is_row[1:]):
            raise InputError(
                f"the row {lines[0][:80]!r} opens a quotation that takes in the rows below it; "
                "remove or double the stray quotation mark"
            )
