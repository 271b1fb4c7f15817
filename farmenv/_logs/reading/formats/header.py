"""Which line of a table names its columns."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from farmenv._logs.reading.cells.text import DATE
from farmenv._logs.reading.formats.table import IsWanted, plain
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.user_text import separator_of

#: A line that a spreadsheet took for one cell, and so put in quotes. Empty cells may follow.
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"[;,\t]*')
_SACCT_ROW = re.compile(r"\d[\w.+\[\]%-]*[| ].*(T\d\d:\d\d:\d\d|COMPLETED|FAILED|CANCELLED)")
_LINES_SNIFFED = 100


class Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


def find_header(head: Sequence[str], is_wanted: IsWanted) -> Header:
    lines = list(map(unwrapped, head))
    separator = separator_of(line[:2000] for line in lines[:_LINES_SNIFFED])
    rows = [cells_of(line, separator) for line in lines]
    number = header_row(rows, is_wanted)
    if len(rows[number]) > 1 or is_wanted(lines[number]):
        return Header(number, separator, rows[number])
    # Any title splits at spaces, so a header must have gaps, or as many words as the rows below.
    rows = [cells_of(line, " ") for line in lines]
    widths = [len(row) for row in rows if row]
    usual = max(widths, key=widths.count)
    is_spaced = ["  " in line.strip() or len(cells_of(line, " ")) == usual for line in lines]
    number = header_row([row * fits for row, fits in zip(rows, is_spaced, strict=True)], is_wanted)
    return Header(number, " ", rows[number])


def header_row(rows: Sequence[Sequence[str]], is_wanted: IsWanted) -> int:
    """Of the rows of words, that with the most wanted names, and then the widest and the first."""
    merits = {
        number: (len({plain(cell) for cell in row if is_wanted(cell)}), sum(map(bool, row)))
        for number, row in enumerate(rows)
        if any(row) and _is_words(row, is_wanted)
    }
    best = max(merits, key=merits.__getitem__, default=None)
    if best is None or (merits[best] == (0, 1) and max(map(len, rows[best:])) > 2):  # A title.
        first = next((" | ".join(row) for row in rows if any(row)), "")
        remedy = "add a first line that names the columns, such as start,end"
        if _SACCT_ROW.match(first):
            remedy = "export again with sacct --parsable2, and without --noheader (-n)"
        raise InputError(f"the header is missing: the table begins {first[:60]!r}; {remedy}")
    return best


def cells_of(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def unwrapped(line: str) -> str:
    found = _WRAPPED.fullmatch(line)
    return found[1].replace('""', '"') if found else line


def _is_words(row: Sequence[str], is_wanted: IsWanted) -> bool:
    """Whether these cells are names, and not a job's values."""
    cells = [cell.strip(" \"'") for cell in row if cell.strip(" \"'")]
    has_time = any(re.search(rf"{DATE}|\d:\d\d", cell) for cell in cells)
    numbers = [cell for cell in cells if re.fullmatch(r"[-+\d.,\s]*\d", cell)]
    if any(map(is_wanted, numbers)) or len({plain(cell) for cell in cells if is_wanted(cell)}) > 1:
        return True
    return not has_time and len(numbers) * 3 < len(cells) and not any(len(n) > 4 for n in numbers)
