"""Tables whose columns are kept apart by spaces, as commands print them.

A blank field leaves no trace between separators, so such a table is cut by position if it can be.
"""

import itertools
import re
from collections.abc import Iterator, Sequence

import polars as pl

from farmenv._logs.reading.formats.header import Header, cells_of
from farmenv._logs.reading.formats.table import MISSHAPEN, Table, distinct, marked
from farmenv._logs.reading.formats.text import Text

Span = tuple[int, int]
_RULE = re.compile(r"\s*-+( +-+)+\s*|\s*=+( +=+)+\s*")
_ADVICE = "does not line up with the header's columns; export the table with a separator"


def read_ruled(text: Text) -> Table | None:
    """A table with a line of dashes under each name, which gives that column's width."""
    for number, (line, below) in enumerate(itertools.pairwise(text.head)):
        if line.strip() and _RULE.fullmatch(below):
            spans = [found.span() for found in re.finditer(r"\S+", below)]
            return _by_position(text, number, spans, skip=number + 2)
    return None


def read(text: Text, header: Header) -> Table:
    """A table with no rule. Its columns are where its first lines all have gaps, if they do."""
    title, rows = text.head[header.line], text.head[header.line + 1 :]
    rows = [row for row in rows if row.strip()]
    splits_alike = all(len(cells_of(row, " ")) == len(header.names) for row in rows)
    spans = _shared_spans(title, rows)
    is_aligned = len(spans) == len(header.names) or "  " in title.strip()
    if splits_alike or not is_aligned or len(spans) < len(re.split(r" {2,}", title.strip())):
        return _by_spaces(text, header)
    return _by_position(text, header.line, spans, skip=header.line + 1)


def _shared_spans(title: str, rows: Sequence[str]) -> list[Span]:
    """Stretches between the places that are blank in every line, each with a name above it."""
    columns = itertools.zip_longest(title, *rows, fillvalue=" ")
    inked = "".join(" " if set(column) == {" "} else "x" for column in columns)
    found = [each.span() for each in re.finditer("x+", inked)]
    spans: list[Span] = []
    waiting = None  # The start of nameless stretches that belong to the next name.
    for index, (start, end) in enumerate(found):
        follows_closely = bool(spans) and start - spans[-1][1] == 1
        if title[start:end].strip():
            spans.append((start if waiting is None else waiting, end))
            waiting = None
        elif spans and waiting is None and (follows_closely or index == len(found) - 1):
            spans[-1] = (spans[-1][0], end)  # Such as the clock after a date.
        elif waiting is None:
            waiting = start
    return spans


def _by_position(text: Text, line: int, spans: list[Span], skip: int) -> Table:
    # A cell may fill the gap after it, but for one space. The last runs to the end of the line.
    starts = [0, *(start for start, _ in spans[1:])]
    lengths = [*(b - a for a, b in itertools.pairwise(starts)), 1 << 20]
    title = text.head[line]
    names = distinct(title[a : a + n].strip() for a, n in zip(starts, lengths, strict=True))
    lined_up = "^" + "".join(f".{{{n - 1}}} " for n in lengths[:-1])

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for lines in text.lines(skip):
            if (lines.str.len_chars() < starts[-1]).any():
                lines = lines.str.pad_end(starts[-1])
            if len(crooked := (~lines.str.contains(lined_up)).arg_true()):
                straight = [_straightened(row, lengths) for row in lines.gather(crooked)]
                lines = lines.scatter(crooked, straight)
            places = zip(wanted, map(names.index, wanted), strict=True)
            piece = pl.DataFrame(
                [lines.str.slice(starts[at], lengths[at]).alias(name) for name, at in places]
            )
            yield marked(piece, lines.is_null(), MISSHAPEN) if lines.has_nulls() else piece

    return Table(names, pieces, if_misshapen=_ADVICE)


def _straightened(row: str, lengths: list[int]) -> str | None:
    """A row that was padded by bytes and not by letters, or that has lost its padding."""
    raw, edges = row.encode().ljust(sum(lengths[:-1])), [0, *itertools.accumulate(lengths)]
    if all(raw[edge - 1 : edge] == b" " for edge in edges[1:-1]):
        cells = [raw[a:b].decode(errors="ignore") for a, b in itertools.pairwise(edges)]
    elif len(cells := row.split()) != len(lengths):
        return None
    fitted = (cell.strip() for cell in cells)
    if any(len(cell.strip()) >= n for cell, n in zip(cells, lengths, strict=True)):
        return None
    return "".join(cell.ljust(n % (1 << 20)) for cell, n in zip(fitted, lengths, strict=True))


def _by_spaces(text: Text, header: Header) -> Table:
    names = distinct(header.names)

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for lines in text.lines(header.line + 1):
            cells = lines.str.extract_all(r'"[^"]*"|\S+').list
            piece = pl.DataFrame(
                [cells.get(names.index(name), null_on_oob=True).alias(name) for name in wanted]
            )
            yield marked(piece, ~cells.len().is_in([0, len(names)]), MISSHAPEN)

    advice = (
        "has more or fewer fields than the header, so its columns cannot be told apart; "
        "export the table with a separator such as a comma"
    )
    return Table(names, pieces, if_misshapen=advice)
