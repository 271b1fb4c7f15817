"""What every format of file becomes: named columns that can be read piece by piece."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import polars as pl

#: A piece may have this column too: for a row that is no job, the reason.
LEFT_OUT = "\0left out"
#: The one reason that stops the reading, unless the user lets bad rows be skipped.
MISSHAPEN = "fields that do not match the header"

#: Whether a column's name is one that the user gave, or a usual one.
IsWanted = Callable[[str], bool]
Pieces = Callable[[list[str]], Iterator[pl.DataFrame]]


@dataclass(frozen=True)
class Table:
    #: No two are the same.
    names: list[str]
    #: From some of the names to those columns. A long log is never in memory as text all at once.
    pieces: Pieces
    separator: str = ""
    #: Where the format says so: the column for a role, and the unit of a column's numbers.
    roles: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, float] = field(default_factory=dict)
    #: The seconds in the first part of a duration such as 01:30, if the format says.
    short_clock: float | None = None
    timezone: str | None = None
    #: Whether two rows with one id and one arrival time are certainly the same job.
    has_unique_ids: bool = False
    #: What to say of a row that is `MISSHAPEN`, and of a table that has no times.
    if_misshapen: str = ""
    if_timeless: str = ""
    #: What a row's number counts from.
    rows_are: str = "row {:,} below the header"
    warnings: tuple[str, ...] = ()


def plain(name: object) -> str:
    """A column's name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def distinct(names: Iterable[object]) -> list[str]:
    """The second column called "end" becomes "end #2", and a third with no name "column 3"."""
    seen: Counter[str] = Counter()
    renamed = []
    for place, given in enumerate(names, 1):
        name = str(given) or f"column {place}"
        seen[name] += 1
        renamed.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return renamed


def marked(piece: pl.DataFrame, rows: pl.Series | pl.Expr, reason: str) -> pl.DataFrame:
    """The piece, with these rows to be left out. A row keeps an earlier reason."""
    earlier = pl.col(LEFT_OUT) if LEFT_OUT in piece.columns else pl.lit(None, pl.String)
    return piece.with_columns(earlier.fill_null(pl.when(rows).then(pl.lit(reason))).alias(LEFT_OUT))


def only(piece: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """These columns, and the reasons. (`select` would take some names for patterns.)"""
    return pl.DataFrame([piece[name] for name in (*names, LEFT_OUT) if name in piece.columns])
