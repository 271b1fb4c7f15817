"""CSV files in which a user's text stays text when a spreadsheet opens them."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from pathlib import Path

from farmenv._plumbing.checks import within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import read_text, replacing
from farmenv._plumbing.user_text import separator_of

_LARGEST_CELL, _MOST_TITLE_LINES = 100 * 2**20, 20
#: Besides the comma, a spreadsheet may split at these. It then overlooks our quotes, which it
#: heeds only at the start of what it takes for a cell.
_SEPARATOR = r"[;\t\r\n]"
_FORMULA = r"""[ "']*[=+\-@]"""
_BEFORE_INNER_FORMULA = re.compile(f"(?<={_SEPARATOR})(?={_FORMULA})")
_INNER_APOSTROPHE = re.compile(f"(?<={_SEPARATOR})'(?={_FORMULA})")
_NEEDS_ESCAPE = re.compile(rf"^['\t\r]|(^|{_SEPARATOR}){_FORMULA}")
_NEEDS_QUOTES = re.compile(_SEPARATOR)


@lru_cache(maxsize=1024)  # A class's name may stand in millions of rows.
def _escaped(text: str) -> str:
    """If any part could run as a formula, an apostrophe goes before that and before the whole."""
    return "'" + _BEFORE_INNER_FORMULA.sub("'", text) if _NEEDS_ESCAPE.search(text) else text


def _unescaped(cell: str) -> str:
    return _INNER_APOSTROPHE.sub("", cell[1:]) if cell.startswith("'") else cell


def write_csv(
    path: Path, header: Iterable[str], rows: Iterable[Iterable[object]], overwrite: bool = True
) -> None:
    with (
        replacing(path, overwrite) as scratch,
        scratch.open("w", newline="", encoding="utf-8") as file,
    ):
        plain = csv.writer(file, lineterminator="\n")
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for row in itertools.chain([header], rows):
            cells = [_escaped(cell) if isinstance(cell, str) else cell for cell in row]
            text = "".join([cell for cell in cells if isinstance(cell, str)])
            (quoting if _NEEDS_QUOTES.search(text) else plain).writerow(cells)


class CsvRows(list[dict[str, str | None]]):
    """By column, with None for an empty cell."""

    separator = ","


def read_csv(path: Path, columns: Collection[str]) -> CsvRows:
    """Rows that `write_csv` wrote, or a spreadsheet saved again, below any title."""
    csv.field_size_limit(max(csv.field_size_limit(), _LARGEST_CELL))  # A cell may list prices.
    with within(path):
        lines, found = io.StringIO(read_text(path), newline="").readlines(), CsvRows()
        skipped, found.separator, header = _header(lines, columns)
        reader = csv.reader(lines[skipped:], delimiter=found.separator)
        try:
            rows = [(skipped + reader.line_num, row) for row in reader if "".join(row).strip()]
        except csv.Error as error:
            raise InputError(f"cannot read the file ({error})") from None
        for line, row in rows:
            if len(row) != len(header):
                raise InputError(f"line {line} has {len(row)} cells, and the header {len(header)}")
            found.append({n: _unescaped(cell) or None for n, cell in zip(header, row, strict=True)})
    return found


def _header(lines: list[str], columns: Collection[str]) -> tuple[int, str, list[str]]:
    """The first line that names all of the columns: its number, its separator and its names."""
    missing = list(columns)
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        separator = separator_of([line[:10_000]])
        cells = next(csv.reader([line], delimiter=separator))
        names = [_unescaped(name).strip().lower() for name in cells]
        if not (missing := min(missing, [c for c in columns if c not in names], key=len)):
            return number, separator, names
    raise InputError(f"its header does not name the column {missing[0]!r}")
