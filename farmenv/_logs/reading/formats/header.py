"""Which line of a table names its columns, and what separates them."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from farmenv._logs.reading.cells.text import DATE
from farmenv._logs.reading.formats.table import IsWanted, plain
from farmenv._plumbing.errors import InputError

_SEPARATORS = ("\t", ";", "|", ",", " ")
#: A line that a spreadsheet took for one cell, and so put in quotes. Empty cells may follow.
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"[;,\t]*')
_SACCT_ROW = re.compile(r"\d[\w.+\[\]%-]*[| ].*(T\d\d:\d\d:\d\d|COMPLETED|FAILED|CANCELLED)")


class Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


class Candidate(NamedTuple):
    """A row that may be the header. The greatest is."""

    wanted: int
    width: int
    earliness: int


def find_header(head: Sequence[str], is_wanted: IsWanted) -> Header:
    """The line and separator that give the most wanted names, above rows of the same width."""
    lines = [_unwrapped(line) for line in head]
    may_name = [_is_words(re.split(r"[\t;|,]| {2,}", line), is_wanted) for line in lines]
    options = []
    for rank, separator in enumerate(_SEPARATORS):
        rows = [cells_of(line, separator) for line in lines]
        for option in candidates(rows, is_wanted):
            number = -option.earliness
            # Any title splits at spaces, so that counts only for a line with no other separator.
            if may_name[number] and (separator != " " or _is_spaced(lines, number)):
                options.append((option, -rank, Header(number, separator, rows[number])))
    if not options or _is_title(header := max(options)[-1], lines, is_wanted):
        raise missing_header(next(line for line in lines if line.strip()))
    # With one column, a comma in a row is a decimal mark.
    return header if len(header.names) > 1 else header._replace(separator="\t")


def candidates(rows: Sequence[Sequence[str]], is_wanted: IsWanted) -> Iterator[Candidate]:
    filled = [(number, row) for number, row in enumerate(rows) if any(row)]
    for (number, row), (_, below) in zip(filled, filled[1:] + filled[-1:], strict=False):
        if _is_words(row, is_wanted):
            wanted = len({plain(cell) for cell in row if is_wanted(cell)})
            yield Candidate(wanted, min(sum(map(bool, row)), len(below)), -number)


def missing_header(first_row: str) -> InputError:
    remedy = "add a first line that names the columns, such as start,end"
    if _SACCT_ROW.match(first_row.strip()):
        remedy = "export again with sacct --parsable2, and without --noheader (-n)"
    return InputError(f"the header is missing: the table begins {first_row[:60]!r}; {remedy}")


def cells_of(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell is too long to be a name.
        return []
    return [cell.strip() for cell in cells]


def is_wrapped(line: str) -> bool:
    return _unwrapped(line) != line


def _unwrapped(line: str) -> str:
    found = _WRAPPED.fullmatch(line)
    return found[1].replace('""', '"') if found else line


def _is_words(row: Sequence[str], is_wanted: IsWanted) -> bool:
    """Whether these cells are names, and not a job's values."""
    cells = [cell.strip(" \"'") for cell in row if cell.strip(" \"'")]
    has_time = any(re.search(rf"{DATE}|\d:\d\d", cell) for cell in cells)
    numbers = [cell for cell in cells if re.fullmatch(r"[-+\d.,\s]*\d", cell)]
    if not has_time and not numbers:
        return True
    wanted = {plain(cell) for cell in cells if is_wanted(cell)}
    if any(map(is_wanted, numbers)) or len(wanted) > 1:
        return True
    return not has_time and len(numbers) * 3 < len(cells) and not any(len(n) > 4 for n in numbers)


def _is_spaced(lines: Sequence[str], number: int) -> bool:
    """Whether this line and the next are a table whose columns are kept apart by spaces."""
    below = next((line for line in lines[number + 1 :] if line.strip()), lines[number])
    if set("\t;|,") & set(lines[number]) or len(lines[number].split()) < 2:
        return False
    splits_alike = len(cells_of(lines[number], " ")) == len(cells_of(below, " "))
    return splits_alike or ("  " in lines[number].strip() and "  " in below.strip())


def _is_title(header: Header, lines: Sequence[str], is_wanted: IsWanted) -> bool:
    """Whether the best line is no header after all: one unknown phrase, or a line among data."""
    if any(map(is_wanted, header.names)):
        return False
    below = next((line for line in lines[header.line + 1 :] if line.strip()), "")
    return sum(map(bool, header.names)) == 1 and len(re.split(r"[\t;|,]", below)) > 2
