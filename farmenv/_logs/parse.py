"""From a table's columns to jobs and quotes."""

from typing import Any

import numpy as np
import polars as pl

from farmenv._logs import values
from farmenv._logs.columns import choose, is_wanted
from farmenv._logs.log import JobLog, Quotes
from farmenv._logs.rows import Mask, Rows, Spelling
from farmenv._logs.tables import Table, open_table
from farmenv._logs.timing import read_durations, read_times
from farmenv._plumbing.errors import InputError


def parse_quotes(
    source: Any, named: dict[str, str | None], spelling: Spelling
) -> tuple[Quotes, Rows]:
    with open_table(source, lambda name: is_wanted(name, named)) as table:
        rows = Rows(table, _required(table, choose(table.names, named), *named), spelling)
    quotes = rows.quotes()
    rows.drop("no price or no answer", np.isnan(quotes.prices + quotes.accepted))
    return Quotes(quotes.prices[rows.kept], quotes.accepted[rows.kept]), rows


def _required(table: Table, chosen: dict[str, str], *roles: str) -> dict[str, str]:
    for role in roles:
        if role not in chosen:
            found = ", ".join(map(repr, table.names[:30]))
            raise InputError(f"found no {role} column among {found}; name it with --{role}")
    return chosen


def _roles(table: Table, named: dict[str, str | None]) -> dict[str, str]:
    """The columns to read. What the user named overrules what was only recognised."""
    extras = dict.fromkeys(("state", "job", "date"))
    chosen = _required(table, choose(table.names, named | extras), "arrival")
    unused = []
    named = {role: given if role in chosen else None for role, given in named.items()}
    if named["end"] and not named["duration"]:
        unused += ["duration"]
    if named["price"] or named["accepted"]:
        _required(table, chosen, "price", "accepted")
        unused += [] if named["value"] else ["value"]
    if not {"price", "accepted"} <= chosen.keys():
        unused += ["price"]
    return {
        role: chosen[role] for role in (*named, *extras) if role in chosen and role not in unused
    }


def parse_log(source: Any, named: dict[str, str | None], spelling: Spelling) -> JobLog:
    with open_table(source, lambda name: is_wanted(name, named)) as table:
        rows = Rows(table, _roles(table, named), spelling)
    _drop_mistaken(rows, named)
    rows.drop("a step of a job", _job_steps(rows))
    times, origin = read_times(rows)
    arrivals = times["arrival"]
    rows.drop("no arrival time", np.isnan(arrivals))
    quotes = rows.quotes() if "price" in rows.cells else None
    valuations = rows.amounts("value") if "value" in rows.cells else None
    durations, running = read_durations(rows, times, _turned_away(rows, quotes))

    order = np.flatnonzero(rows.kept)
    order = order[np.argsort(arrivals[order], kind="stable")]
    if len(order) < 2 or arrivals[order[0]] == arrivals[order[-1]]:
        reasons = "".join(f"; {count:,} rows have {why}" for why, count in rows.left_out.items())
        raise InputError(f"a log needs jobs at two different times or more{reasons}")
    first = arrivals[order[0]]
    return JobLog(
        arrivals[order] - first,
        None if durations is None else durations[order],
        running[order],
        None if valuations is None else valuations[order],
        quotes and Quotes(quotes.prices[order], quotes.accepted[order]),
        time_of_day=float((origin + first) % 86400),
        columns=rows.described,
        left_out=rows.left_out,
    )


def _drop_mistaken(rows: Rows, named: dict[str, str | None]) -> None:
    """Forget the columns whose names suggested a role that their values do not fit."""
    for role in ("start", "end", "accepted"):
        if (
            role in rows.cells
            and not named[role]
            and (role != "accepted" or "price" not in rows.cells)
        ):
            sample = rows.cells[role].drop_nulls().head(1000)
            is_answer = (
                len(sample) > 0
                and not sample.dtype.is_temporal()
                and not values.answers(sample).has_nulls()
            )
            if is_answer != (role == "accepted"):
                del rows.cells[role], rows.described[role]


def _job_steps(rows: Rows) -> Mask:
    """Slurm's rows such as 17.batch, which repeat a part of job 17."""
    jobs = rows.cells.get("job")
    if jobs is None or jobs.dtype != pl.String:
        return np.zeros_like(rows.kept)
    parents = jobs.str.extract(r"^([^.]+)\.")
    return parents.is_in(jobs.drop_nulls().implode()).fill_null(False).to_numpy()


def _turned_away(rows: Rows, quotes: Quotes | None) -> Mask:
    refused = rows.matches("state", "(?i)^(reject|declin|block|refus|denied|drop|throttl|turned)")
    if quotes:
        refused = refused | (quotes.accepted != 1)
    elif "accepted" in rows.cells:
        refused = (
            refused | (values.answers(rows.cells["accepted"]) == 0).fill_null(False).to_numpy()
        )
    return refused
