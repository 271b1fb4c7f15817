"""Jobs that a log holds in several rows: runs cut short and begun again, and plain repeats."""

import numpy as np
import polars as pl

from farmenv._logs.reading.rows import Rows
from farmenv._logs.reading.states import JobStatus
from farmenv._plumbing.checks import Floats, Ints


def drop_repeats(rows: Rows, arrivals: Floats, starts: Floats) -> None:
    """Exports of two months both hold the jobs that span them. The later row knows more."""
    repeated = _sharing_an_id(rows)
    keys = {"job": rows["job"], "arrival": arrivals, "start": starts}
    runs = pl.DataFrame({key: column[repeated] for key, column in keys.items()})
    is_last = runs.select(pl.struct(pl.all()).is_last_distinct()).to_series().to_numpy()
    is_repeat = np.zeros_like(rows.kept)
    is_repeat[repeated[~is_last]] = True
    if "state" in rows:
        is_repeat &= rows["state"] != JobStatus.INTERRUPTED
    rows.drop("the same job again", is_repeat)


def join_parts(rows: Rows, arrivals: Floats, durations: Floats | None) -> None:
    """One row stands for each interrupted job, with its first arrival and all its time."""
    # With no states, ids are known to be unique, so any row may be a part.
    is_interrupted = rows["state"] == JobStatus.INTERRUPTED if "state" in rows else rows.kept
    if not is_interrupted.any():
        return
    shared = _sharing_an_id(rows)
    parts = pl.DataFrame(
        {
            "row": shared,
            "job": rows["job"][shared],
            "is_last": ~is_interrupted[shared],
            "arrival": arrivals[shared],
            "duration": np.nan if durations is None else durations[shared],
        },
        nan_to_null=True,
    )
    # Rows of one id that were not interrupted are different jobs, such as an array's.
    jobs = (
        parts.filter(pl.col("is_last").sum().over("job") <= 1)
        .sort("is_last", "row")
        .group_by("job")
        .agg(
            pl.col("row").last(),
            pl.col("row").head(pl.len() - 1).alias("earlier"),
            pl.col("arrival").min(),
            pl.col("duration").sum(),
        )
    )
    last = jobs["row"].to_numpy()
    arrivals[last] = jobs["arrival"].to_numpy()
    if durations is not None:
        durations[last] = jobs["duration"].to_numpy()
    is_earlier = np.zeros_like(rows.kept)
    is_earlier[jobs["earlier"].explode().drop_nulls().to_numpy()] = True
    rows.drop("a part of a pre-empted job", is_earlier)


def _sharing_an_id(rows: Rows) -> Ints:
    ids = rows["job"]
    in_order = np.sort(ids[rows.kept])
    shared = np.unique(in_order[1:][in_order[1:] == in_order[:-1]])
    is_shared = pl.Series(ids).is_in(pl.Series(shared[shared != 0]).implode()).to_numpy()
    return np.flatnonzero(is_shared & rows.kept)
