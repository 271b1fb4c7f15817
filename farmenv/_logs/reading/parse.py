"""From a table's columns to jobs and quotes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from farmenv._logs.log import JobLog, is_named_as_paid
from farmenv._logs.reading.cells.text import Kind
from farmenv._logs.reading.columns.choice import ColumnChoice
from farmenv._logs.reading.columns.names import is_identifier, is_wanted
from farmenv._logs.reading.doubts import doubts, of_copies
from farmenv._logs.reading.durations import read_durations, read_starts
from farmenv._logs.reading.formats import open_table
from farmenv._logs.reading.formats.table import IsWanted, Table
from farmenv._logs.reading.mixtures import refuse_repeated_stays, refuse_two_currencies
from farmenv._logs.reading.options import Options
from farmenv._logs.reading.outcomes import settle
from farmenv._logs.reading.parts import drop_repeats, join_parts
from farmenv._logs.reading.roles import Named, roles_of_jobs, roles_of_quotes, zone_of
from farmenv._logs.reading.rows import Rows
from farmenv._logs.reading.strays import drop_strays
from farmenv._logs.reading.swapped_dates import repair_swapped_dates
from farmenv._logs.reading.timing import Times, local_clock, read_times
from farmenv._model.recorded_jobs import Quotes
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY


def parse_quotes(source: Any, named: Named, options: Options) -> tuple[Quotes, Rows]:
    _, rows = _read(source, named, options, roles_of_quotes)
    prices, accepted = rows.amounts("price"), rows.take("accepted", "yes or no")
    answers = rows.sources["accepted"].sample.cast(str)
    if named["price"] and answers.str.contains("(?i)^[yn]{2}$").any():
        rows.warnings.append(
            f"Of each two answers only the first is used, so {named['price']!r} must be the first "
            "price that was asked about, and not an end of a range."
        )
    rows.drop("no price or no answer", np.isnan(prices + accepted))
    return Quotes(prices[rows.kept], accepted[rows.kept]), rows


def parse_log(source: Any, named: Named, options: Options) -> JobLog:
    choice, rows = _read(source, named, options, roles_of_jobs)
    times = read_times(rows)
    repair_swapped_dates(rows, times)
    jobs = {role: rows.amounts(role) for role in ("value", "price") if role in rows}
    if "accepted" in rows:
        jobs["accepted"] = rows.take("accepted", "yes or no")
    if "size" in rows:
        jobs["size"] = _sizes(rows)
    jobs |= _lifetimes(rows, choice, times, jobs)
    refuse_two_currencies(rows)
    refuse_repeated_stays(rows, times.of["arrival"])
    rows.warnings += doubts(rows, choice, times, jobs.get("duration"))

    jobs["arrival"] = times.of["arrival"]
    times.of.clear()
    order = _in_order_of_arrival(rows, jobs["arrival"])
    for key in jobs:  # One at a time, so that each unsorted column is freed as its copy is made.
        jobs[key] = jobs[key][order]
    rows.warnings += of_copies(rows, jobs)
    first = float(jobs["arrival"][0])
    jobs["arrival"] -= first
    clock = local_clock(rows, times, jobs["arrival"], order, first, zone_of(choice))
    prices, accepted = jobs.get("price"), jobs.get("accepted")
    return JobLog(
        jobs["arrival"],
        jobs.get("duration"),
        jobs["running"].astype(bool),
        jobs.get("value"),
        None if prices is None or accepted is None else Quotes(prices, accepted),
        time_of_day=float(clock.first % DAY),
        columns=_described(rows, choice),
        left_out=dict(rows.left_out),
        warnings=rows.warnings,
        sizes=jobs["size"].astype(np.int64) if "size" in jobs else None,
        _clock=clock,
        _prices=prices if accepted is None else None,
        _unused=_possible_ends_and_durations(choice),
        _unserved=jobs["unserved"].astype(bool),
    )


def _read(
    source: Any,
    named: Named,
    options: Options,
    choose: Callable[[Table, Named, IsWanted], ColumnChoice],
) -> tuple[ColumnChoice, Rows]:
    given = [*filter(None, named.values()), *options.where]

    def wanted(name: str) -> bool:
        return is_wanted(name, given)

    with open_table(source, wanted) as table:
        choice = choose(table, named, wanted)
        where: dict[str, list[str]] = {}
        for column, values in options.where.items():
            where.setdefault(choice.column("--where", column), []).extend(values)
        return choice, Rows(table, choice.chosen, replace(options, where=where))


def _sizes(rows: Rows) -> Floats:
    sizes = np.minimum(rows.take("size", "a number of servers"), 2**40)
    rows.drop("no size, or a size of 0", ~(sizes > 0))
    return sizes


def _lifetimes(
    rows: Rows, choice: ColumnChoice, times: Times, jobs: dict[str, Floats]
) -> dict[str, Any]:
    """Each job's duration, if the log has them, and whether it is running or was never served."""
    declined = paid = np.zeros_like(rows.kept)
    if "accepted" in jobs:
        declined = jobs["accepted"] != 1 if "price" in jobs else jobs["accepted"] == 0
    if "price" in jobs or ("value" in jobs and is_named_as_paid(rows.sources["value"].label)):
        paid = jobs.get("price", jobs.get("value", np.zeros(1))) > 0
    if "arrival" in times.of:
        starts = read_starts(rows, times)
        durations = read_durations(rows, choice, times, starts)
    else:
        starts, durations = None, read_durations(rows, choice, times, None)
        assert durations is not None  # Or the log would have been refused.
        times.of["arrival"] = times.of["end"] - durations
        rows.described = {"arrival": "the end less the duration"} | rows.described
    arrivals = times.of["arrival"]
    starts = arrivals if starts is None else starts
    # A part of a pre-empted job may have no arrival of its own, so those rows go after the parts.
    has_parts = "job" in rows and ("state" in rows or rows.table.has_unique_ids)
    rows.drop("no arrival time", np.isnan(arrivals) & (not has_parts))
    if "job" in rows and rows.table.has_unique_ids:
        drop_repeats(rows, arrivals, starts)
    drop_strays(rows, arrivals)
    found: dict[str, Any] = {"running": np.zeros_like(rows.kept), "unserved": declined}
    if durations is not None:
        found = settle(rows, times, starts, durations, declined, paid)._asdict() | {
            "duration": durations
        }
    if has_parts:
        join_parts(rows, arrivals, durations)
    rows.drop("no arrival time", np.isnan(arrivals))
    return found


def _in_order_of_arrival(rows: Rows, arrivals: Floats) -> Ints:
    order = np.flatnonzero(rows.kept)
    order = order[np.argsort(arrivals[order], kind="stable")]
    if len(order) < 2 or arrivals[order[0]] == arrivals[order[-1]]:
        found = "all came at once" if len(order) > 1 else f"this has {len(order)}"
        reasons = "".join(
            f"; left out: {count:,} for {why}" for why, count in rows.left_out.items()
        )
        raise InputError(f"a log needs jobs at two different times or more, and {found}{reasons}")
    return order


def _possible_ends_and_durations(choice: ColumnChoice) -> dict[str, list[str]]:
    """By flag, the columns with no role whose contents would suit it."""
    kinds = {
        "--end": (Kind.MOMENT, Kind.DAY, Kind.CLOCK),
        "--duration": (Kind.NUMBER, Kind.SPAN, Kind.CLOCK),
    }
    free = [source for source in choice.free() if not is_identifier(source.name)]
    return {flag: [s.label for s in free if s.kind in fitting] for flag, fitting in kinds.items()}


def _described(rows: Rows, choice: ColumnChoice) -> dict[str, str]:
    used = {source.label for role, source in rows.sources.items() if role in rows.described}
    unused = [f"{label} {why}" for label, why in choice.passed_over.items() if label not in used]
    return rows.described | ({"passed over": "; ".join(unused)} if unused else {})
