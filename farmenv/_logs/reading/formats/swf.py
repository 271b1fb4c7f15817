"""The Standard Workload Format of the Parallel Workloads Archive: 18 numbers for each job."""

import re
from collections.abc import Iterator

import polars as pl

from farmenv._logs.reading.cells.zones import zone_called
from farmenv._logs.reading.formats.table import Table, marked, only
from farmenv._logs.reading.formats.text import Text

_NAMES = [
    *("job number", "submit time", "wait time", "run time", "processors", "cpu time", "memory"),
    *("requested processors", "requested time", "requested memory", "status", "user", "group"),
    *("executable", "queue", "partition", "preceding job", "think time"),
]
#: A job that was pre-empted has a line for each part, and may have one for the whole as well.
_STATES = {"0": "failed", "2": "preempted", "4": "failed", "5": "cancelled"}
_PARTS = ["2", "3", "4"]
_ROLES = {"job": "job number", "arrival": "submit time", "duration": "run time", "state": "state"}


def read(text: Text) -> Table | None:
    rows = [line.split() for line in text.content if not line.startswith(";")]
    comments = "\n".join(line for line in text.content if line.startswith(";"))
    facts = dict(re.findall(r"^;\s*(\w+):\s*(\S+)", comments, re.M))
    is_job = [len(row) == 18 and bool(re.fullmatch(r"[-\d.]+", "".join(row))) for row in rows]
    if not (sum(is_job) * 2 > len(rows) and is_job[0] if rows else "MaxJobs" in facts):
        return None
    start = int(facts["UnixStartTime"]) if facts.get("UnixStartTime", "").isdigit() else 0

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        earlier_wholes = pl.Series("job number", [], pl.String)
        for lines in text.lines():
            piece = _fields(lines, {*wanted, "job number", "submit time", "status"}, start)
            is_part = piece["status"].is_in(_PARTS).fill_null(False)
            wholes = piece["job number"].filter(~is_part)
            repeats = piece["job number"].is_in(pl.concat([earlier_wholes, wholes]).implode())
            yield only(marked(piece, is_part & repeats, "a part of a pre-empted job"), wanted)
            earlier_wholes = wholes

    hours_east = facts.get("TimeZone", "")
    hours_east = f"{int(hours_east) / 3600:+g}" if hours_east.lstrip("-").isdigit() else ""
    zone = zone_called(facts.get("TimeZoneString", "")) or zone_called(hours_east)
    return Table(
        [*_NAMES, "state"],
        pieces,
        roles=_ROLES,
        units=dict.fromkeys(("submit time", "wait time", "run time"), 1.0),
        timezone=zone if start else None,
        rows_are="line {:,}",
    )


def _fields(lines: pl.Series, names: set[str], start: int) -> pl.DataFrame:
    """With null for −1, which means unknown, and with times since 1970 if the start is known."""
    cells = lines.str.replace(r"^\s*;.*", "").str.extract_all(r"\S+").list
    columns = [cells.get(_NAMES.index(n), null_on_oob=True).alias(n) for n in names - {"state"}]
    state = pl.col("status").fill_null("").replace_strict(_STATES, default="completed")
    known = pl.when(~pl.all().str.starts_with("-")).then(pl.all())
    return (
        pl.DataFrame(columns)
        .select(known)
        .with_columns(
            pl.col("submit time").cast(pl.Float64, strict=False) + start,
            state=pl.when(pl.col("job number").is_not_null()).then(state),
        )
    )
