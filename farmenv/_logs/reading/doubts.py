"""Ways in which a log may have been misread, each with the flag that would settle it."""

from collections.abc import Iterator, Mapping

import numpy as np

from farmenv._logs.reading.cells.text import Kind, as_text
from farmenv._logs.reading.columns.choice import ColumnChoice
from farmenv._logs.reading.durations import has_own_unit
from farmenv._logs.reading.rows import Rows
from farmenv._logs.reading.timing import Times
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import DAY


def doubts(rows: Rows, choice: ColumnChoice, times: Times, durations: Floats | None) -> list[str]:
    return [
        *_of_the_unit(rows, times),
        *_of_dates_and_clocks(rows, choice),
        *_of_the_afternoon(rows, durations),
        *_of_sizes(choice),
    ]


def of_copies(rows: Rows, jobs: Mapping[str, Floats]) -> Iterator[str]:
    """`jobs` are columns in order of arrival. Whole days and arrays of jobs repeat by nature."""
    if "duration" not in jobs or rows.lead.kind is Kind.DAY or rows.table.has_unique_ids:
        return
    keys = [key for key in ("arrival", "duration", "value") if key in jobs]
    copies = int(np.logical_and.reduce([jobs[key][1:] == jobs[key][:-1] for key in keys]).sum())
    if copies >= max(10, 0.05 * len(jobs["arrival"])):
        yield (
            f"{copies:,} rows have the same time and duration as another. Each counts as a job, "
            "so if two exports overlap, remove the copies."
        )


def _of_the_unit(rows: Rows, times: Times) -> Iterator[str]:
    """Where the durations share the times' unit, the load and the prices do not depend on it."""
    shares_unit = not has_own_unit(rows) if "duration" in rows.described else "end" in rows.sources
    if times.unit_is_assumed and not shares_unit:
        yield (
            f"Column {rows.lead.label!r} names no unit, and was taken as seconds. If it holds "
            "milliseconds or hours, the load is wrong: say so with --time-unit."
        )


def _of_dates_and_clocks(rows: Rows, choice: ColumnChoice) -> Iterator[str]:
    lead, unused = rows.lead, choice.free()
    clocks, days = ([s.label for s in unused if s.kind is kind] for kind in (Kind.CLOCK, Kind.DAY))
    if lead.kind is Kind.DAY and rows.converter.reads_dates:
        remedies = [f" To add their times, pass --arrival '{lead.label}+{c}'." for c in clocks]
        yield (
            f"Column {lead.label!r} holds whole days, so the jobs of one day arrive together."
            + "".join(remedies[:1])
        )
    if days and lead.lies_within(0, DAY):
        yield (
            f"The dates in column {days[0]!r} were not used. If {lead.label!r} holds times of day, "
            f"pass --arrival '{days[0]}+{lead.label}'."
        )
    end = rows.sources.get("end")
    if end and end.kind is Kind.CLOCK and days and "duration" not in rows.described:
        yield (
            f"Column {end.label!r} has no dates, so no job lasts a whole day. If {days[0]!r} holds "
            f"them, pass --end '{days[0]}+{end.label}'."
        )


def _of_the_afternoon(rows: Rows, durations: Floats | None) -> Iterator[str]:
    """From 11:30 to 1:15 is not nearly 14 hours, if no clock of the log ever passes 12."""
    end = rows.sources.get("end")
    if end and end.kind is Kind.CLOCK and durations is not None and (durations > DAY / 2).any():
        never_passes_12 = as_text(end.sample).str.contains(r"^(0?[1-9]|1[0-2]):[\d:]+$").all()
        if never_passes_12:
            yield (
                f"Column {end.label!r} never passes 12 o'clock, and was read as a 24-hour clock. "
                "If it is not one, add AM and PM to the log's times."
            )


def _of_sizes(choice: ColumnChoice) -> Iterator[str]:
    if "size" not in choice.named | choice.off and (sizes := choice.find_sizes()):
        yield (
            f"By column {sizes.label!r}, some jobs hold several nodes, GPUs or processors, but "
            "each job counts here as one server. If those are your servers, pass --size "
            f"'{sizes.label}'."
        )
