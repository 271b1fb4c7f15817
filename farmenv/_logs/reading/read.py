"""Reading a job log."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from importlib.util import find_spec
from os import PathLike
from typing import Any

from farmenv._logs.log import JobLog
from farmenv._logs.reading.forked import in_new_interpreter, polars_may_hang
from farmenv._logs.reading.options import Options
from farmenv._model.recorded_jobs import SYNTHETIC
from farmenv._plumbing.checks import one_of, within
from farmenv._plumbing.errors import InputError, missing_extra


def read_log(
    source: Any,
    *,
    arrival: str | None = None,
    duration: str | None = None,
    start: str | None = None,
    end: str | None = None,
    value: str | None = None,
    price: str | None = None,
    accepted: str | None = None,
    quotes: Any = None,
    time_unit: str | float | None = None,
    duration_unit: str | float | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    skip_bad_rows: bool = False,
    size: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> JobLog:
    """Read jobs from a file, from a pandas or polars DataFrame, or from the example "synthetic".

    Columns with usual names are found unaided, "none" turns one off, and "Date+Time" joins two. The
    other options settle what a file leaves ambiguous, and the error that asks for one names it as
    the command's flag.

    Args:
        source: The path, the DataFrame or "synthetic".
        arrival: The column of arrival times.
        duration: The column of durations.
        start: The column of the times at which jobs began to run.
        end: The column of the times at which they ended.
        value: The column of valuations.
        price: The column of quoted prices.
        accepted: The column of the answers to those prices.
        quotes: A second table that holds the `price` and `accepted` columns.
        time_unit: The unit of times that are bare numbers, by name or in seconds.
        duration_unit: The same for durations.
        decimal: The decimal mark, "." or ",".
        date_order: The order of day, month and year, such as "dmy".
        timezone: The zone of the local clock, such as "Europe/Paris".
        skip_bad_rows: Leave out rows that cannot be read, and count them.
        size: The column of the servers that each job holds.
        where: Keep the rows in which each of these columns has the given value, or one of a list.

    Example:
        >>> log = read_log("synthetic")
        >>> log.arrivals.shape == log.durations.shape == (len(log),)
        True
    """
    arguments = dict(locals())
    if find_spec("polars") is None:
        raise missing_extra("reading a log", "logs")
    if polars_may_hang():
        return in_new_interpreter(read_log, **arguments)
    from farmenv._logs.reading import parse
    from farmenv._logs.reading.cells import dates, spans, zones

    options = Options(
        spans.unit_in_seconds("--time-unit", time_unit),
        spans.unit_in_seconds("--duration-unit", duration_unit),
        decimal and one_of("--decimal", decimal, [".", ","]),
        date_order and one_of("--date-order", date_order, dates.ORDERS),
        zones.checked_zone(timezone),
        skip_bad_rows,
        _conditions(where),
    )
    named = {"arrival": arrival, "duration": duration, "end": end, "start": start}
    named |= {"value": value, "size": size}
    answers = {"price": price, "accepted": accepted}
    if isinstance(source, str) and source == "synthetic":
        source = SYNTHETIC
    with _blaming(source):
        log = parse.parse_log(
            source, named | (answers if quotes is None else dict.fromkeys(answers)), options
        )
    if quotes is None:
        return log
    with _blaming(quotes):
        survey, rows = parse.parse_quotes(quotes, answers, replace(options, where={}))
    columns = {role: name for role, name in log.columns.items() if role != "value" or value}
    return replace(
        log,
        valuations=log.valuations if value else None,
        quotes=None,
        survey=survey,
        warnings=log.warnings + rows.warnings,
        columns=columns | {role: f"{name}, in the quotes" for role, name in rows.described.items()},
        left_out=log.left_out | {f"{why}, in the quotes": n for why, n in rows.left_out.items()},
    )


def _conditions(where: Mapping[str, Any] | None) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise InputError(f"where maps columns to values, as {{'site': 'north'}}, and not {where!r}")
    return {
        str(column): list(map(str, values if isinstance(values, list | tuple | set) else [values]))
        for column, values in (where or {}).items()
    }


def _blaming(source: Any) -> AbstractContextManager[None]:
    if isinstance(source, str | PathLike):
        return within(source)
    if not hasattr(source, "columns"):
        raise InputError(f"a log is a path or a DataFrame, not {type(source).__name__}")
    return nullcontext()


def as_log(source: Any) -> JobLog:
    return source if isinstance(source, JobLog) else read_log(source)
