"""CSV files in which a user's text stays text when a spreadsheet opens them."""

import csv
import io
import itertools
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from farmenv._plumbing.checks import within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import marked_encoding, replacing

_LARGEST_CELL = 100 * 2**20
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


def read_csv(path: Path, columns: Iterable[str]) -> list[dict[str, str | None]]:
    """Rows that `write_csv` wrote, or a spreadsheet saved again, with None for an empty cell."""
    csv.field_size_limit(max(csv.field_size_limit(), _LARGEST_CELL))  # A cell may list prices.
    with within(path):
        try:
            raw = path.read_bytes()
            text = raw.decode(marked_encoding(raw) or "utf-8")
            reader = csv.reader(io.StringIO(text, newline=""), delimiter=_separator(text))
            header = [_unescaped(name).strip().lower() for name in next(reader, [])]
            rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
        except (OSError, UnicodeError, csv.Error) as error:
            raise InputError(f"cannot read the file ({error})") from None
        for name in columns:
            if name not in header:
                raise InputError(f"its first line does not name the column {name!r}")
        for line, row in rows:
            if len(row) != len(header):
                raise InputError(f"line {line} has {len(row)} cells, and the header {len(header)}")
    return [
        {name: _unescaped(cell) or None for name, cell in zip(header, row, strict=True)}
        for _, row in rows
    ]


def _separator(text: str) -> str:
    """The commonest in the header, outside quotes."""
    header = re.sub(r'"[^"]*("|$)', "", text.partition("\n")[0])
    return max(",;\t", key=header.count)
