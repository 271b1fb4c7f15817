"""A few rows of a table, by which its columns are chosen."""

import polars as pl

from farmenv._logs.reading.cells.text import is_simple, tidy
from farmenv._logs.reading.formats.table import LEFT_OUT, IsWanted, Table

_ROWS = 2000


def sample_of(table: Table, is_wanted: IsWanted) -> pl.DataFrame:
    """Rows spread over the first piece, and enough others to show each wanted column filled."""
    chosen: list[pl.DataFrame] = []
    unseen = [name for name in table.names if is_wanted(name)]
    for piece in table.pieces(table.names):
        piece = _jobs(piece)
        chosen += [] if chosen else [_spread(piece)]
        for name in list(unseen):
            if not is_simple(piece[name]) or _filled(chosen[0], name).any():
                unseen.remove(name)
            elif (filled := _filled(piece, name)).any():
                chosen.append(_spread(piece.filter(filled)))
                unseen.remove(name)
        if not unseen:
            break
    empty = pl.DataFrame(schema=dict.fromkeys(table.names, pl.String))
    return pl.concat(chosen, how="vertical_relaxed") if chosen else empty


def _jobs(piece: pl.DataFrame) -> pl.DataFrame:
    if LEFT_OUT not in piece.columns:
        return piece
    jobs = piece.filter(piece[LEFT_OUT].is_null())
    return (jobs if len(jobs) else piece).drop(LEFT_OUT)


def _filled(rows: pl.DataFrame, name: str) -> pl.Series:
    return tidy(rows[name]).is_not_null()


def _spread(rows: pl.DataFrame) -> pl.DataFrame:
    # At random, since every other row may be a job's step.
    return rows if len(rows) <= _ROWS else rows.sample(_ROWS, seed=0)
