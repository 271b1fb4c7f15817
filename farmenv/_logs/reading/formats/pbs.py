"""The accounting log of PBS and Torque: one line for each event, as time;type;job;key=value ..."""

import re
from collections.abc import Iterator

import polars as pl

from farmenv._logs.reading.formats.table import Table
from farmenv._logs.reading.formats.text import Text
from farmenv._plumbing.errors import InputError

_EVENT = r"^\d\d/\d\d/\d{4} \d\d:\d\d:\d\d(\.\d+)?;[A-Za-z];"
_TIMES = ("ctime", "qtime", "etime", "start", "end")
_WALLTIME = "resources_used.walltime"
#: An E record ends a job, an R record ends a run that will be repeated, and an S record starts one.
_STATES = {"E": "completed", "R": "requeued"}
_ROLES = {"job": "job", "arrival": "ctime", "start": "start", "end": "end", "duration": _WALLTIME}


def read(text: Text) -> Table | None:
    if sum(bool(re.match(_EVENT, line)) for line in text.content) * 2 <= len(text.content):
        return None
    runs = next(_runs(text), None)
    if runs is None:
        raise InputError(
            "this is a PBS accounting log in which no job starts or ends; join the files of more "
            "days from server_priv/accounting"
        )
    some = runs["fields"].gather_every(len(runs) // 2000 + 1)
    keys = re.findall(r"(?:^| )([A-Za-z][\w.]*)=", "\n ".join(some))
    names = list(dict.fromkeys(["job", "state", "queue", *_ROLES.values(), *keys]))

    def pieces(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for frame in _runs(text):
            yield frame.select(_column(name).alias(name) for name in wanted)

    roles = _ROLES | {"state": "state"}
    return Table(names, pieces, roles=roles, units={_WALLTIME: 1.0}, rows_are="run {:,} of the log")


def _runs(text: Text) -> Iterator[pl.DataFrame]:
    """The records that end a run, and at the end the starts of those that never did."""
    kind = pl.col("kind")
    unfinished: list[pl.DataFrame] = []
    for lines in text.lines():
        parts = lines.filter(lines.str.contains(_EVENT)).str.splitn(";", 4).struct
        events = parts.rename_fields(["stamp", "kind", "job", "fields"]).struct.unnest()
        # The record of a whole array, 17[], repeats those of its members.
        events = events.filter(~pl.col("job").str.contains("[]", literal=True))
        events = pl.concat([*unfinished, events.filter(kind.is_in(["S", "E", "R", "A"]))])
        is_last = pl.col("job").is_last_distinct()
        has_ended = pl.col("job").is_in(pl.col("job").filter(kind == "E").implode())
        unfinished = [events.filter(kind == "S", is_last, ~has_ended)]
        ran = pl.col("fields").str.contains("ctime=", literal=True)
        if len(ended := events.filter(kind.is_in(list(_STATES)), ran)):
            yield ended
    yield from filter(len, unfinished)


def _column(name: str) -> pl.Expr:
    if name == "job":
        return pl.col("job")
    if name == "state":
        return pl.col("kind").replace_strict(_STATES, default=None)
    return _with_offset(_seconds(name)) if name in _TIMES else _field(name)


def _field(key: str) -> pl.Expr:
    return pl.col("fields").str.extract(rf'(?:^| ){re.escape(key)}=("[^"]*"|\S*)')


def _seconds(key: str) -> pl.Expr:
    return _field(key).cast(pl.Int64, strict=False)


def _with_offset(seconds: pl.Expr) -> pl.Expr:
    """As a local time. A record's stamp is local, and its fields count from 1970 in UTC."""
    stamp = pl.col("stamp").str.head(19).str.to_datetime("%m/%d/%Y %H:%M:%S", strict=False)
    ahead = stamp.dt.epoch("s") - _seconds("end").fill_null(_seconds("start"))
    quarters = (ahead / 900).round().cast(pl.Int64)
    minutes = pl.when(quarters.abs() <= 14 * 4).then(quarters * 15).otherwise(0)
    wall = pl.from_epoch(seconds + minutes * 60, "s").dt.to_string("%Y-%m-%d %H:%M:%S")
    sign = pl.when(minutes < 0).then(pl.lit("-")).otherwise(pl.lit("+"))
    digits = (minutes.abs() // 60 * 100 + minutes.abs() % 60).cast(pl.String).str.zfill(4)
    return pl.when(seconds > 0).then(wall + sign + digits)
