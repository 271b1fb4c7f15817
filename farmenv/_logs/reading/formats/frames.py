"""Tables that already have columns: a pandas or polars DataFrame, and Parquet."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from farmenv._logs.reading.cells.zones import is_zone
from farmenv._logs.reading.formats.table import Table, distinct

_PIECE_ROWS = 500_000


def read(frame: Any) -> Table:
    return _from_polars(frame) if isinstance(frame, pl.DataFrame | pl.LazyFrame) else _pandas(frame)


def read_in_slices(scan: pl.LazyFrame) -> Table:
    """For a file whose rows can be read from any point on."""

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for start in range(0, scan.select(pl.len()).collect().item(), _PIECE_ROWS):
            yield scan.slice(start, _PIECE_ROWS).select(wanted).collect()

    return Table(scan.collect_schema().names(), pieces, rows_are="row {:,}")


def _from_polars(frame: pl.DataFrame | pl.LazyFrame) -> Table:
    return read_in_slices(frame.lazy().collect().lazy())


def _pandas(frame: Any) -> Table:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = distinct(frame.columns)

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for start in range(0, len(frame), _PIECE_ROWS):
            rows = frame.iloc[start : start + _PIECE_ROWS]
            yield pl.DataFrame([_converted(rows.iloc[:, names.index(n)]).alias(n) for n in wanted])

    return Table(names, pieces, rows_are="row {:,}")


def _converted(column: Any) -> pl.Series:
    """polars' own conversion would need pyarrow."""
    zone = getattr(column.dtype, "tz", None)
    if zone and is_zone(str(zone)):
        in_utc = pl.Series(column.dt.tz_convert(None).dt.as_unit("us").to_numpy())
        return in_utc.dt.replace_time_zone("UTC").dt.convert_time_zone(str(zone))
    if column.dtype.kind in "mM" and not zone:
        return pl.Series(column.dt.as_unit("us" if column.dtype.kind == "M" else "ns").to_numpy())
    if column.dtype.kind in "fiu":
        return pl.Series(column.to_numpy("float64", na_value=float("nan")), nan_to_null=True)
    return pl.Series(column.astype(str).where(column.notna(), "").tolist(), dtype=pl.String)
