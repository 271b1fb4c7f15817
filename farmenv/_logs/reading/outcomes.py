"""What became of each job: it ended, it is still running, it never ran, or the log does not say."""

import numpy as np

from farmenv._logs.reading.cells.text import Kind
from farmenv._logs.reading.columns.choice import is_start
from farmenv._logs.reading.columns.names import parse
from farmenv._logs.reading.rows import Rows
from farmenv._logs.reading.states import JobStatus, read_states
from farmenv._logs.reading.timing import Times
from farmenv._logs.reading.unfinished import may_be_running
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY

#: A running job's time so far reaches to the moment of the export, give or take this.
_EXPORT_SECONDS = 60


def settle(rows: Rows, times: Times, starts: Floats, durations: Floats, declined: Flags) -> Flags:
    """Which jobs are still running. Their `durations` become their time so far."""
    states: Ints = rows["state"] if "state" in rows else np.zeros(len(durations), dtype=np.int64)
    turned_away = (declined | (states == JobStatus.TURNED_AWAY)) & ~(durations > 0)
    durations[turned_away] = np.nan
    never_ran = np.isnan(starts) & ~(durations > 0) & ~np.isnan(times.of["arrival"])
    never_ran |= (states == JobStatus.CANCELLED) & (durations == 0)
    # Where a row is known to have started, what is pending is something else, such as its payment.
    is_timed_from_start = "start" in rows.sources or is_start(rows.lead)
    never_ran |= (states == JobStatus.PENDING) & ~((durations > 0) & is_timed_from_start)
    rows.drop("never started", never_ran & ~turned_away)
    _drop_negative(rows, durations)
    _warn_of_cancelled_stays(rows, states)

    log_end = max(_latest(column, rows.kept) for column in (*times.of.values(), starts + durations))
    ages = log_end - np.where(np.isnan(starts), times.of["arrival"], starts)
    is_blank, is_open = (
        np.isnan(durations),
        (states == JobStatus.UNKNOWN) & ~turned_away & rows.kept,
    )
    running: Flags = (states == JobStatus.RUNNING) & ~turned_away
    if "end" in times.of:  # With a duration and no end, it runs if that is its time so far.
        running |= is_open & np.isnan(times.of["end"]) & (ages - durations <= _EXPORT_SECONDS)
    doubtful = is_open & is_blank & ~np.isnan(ages)
    if doubtful.any():
        running[doubtful] = may_be_running(
            ages[doubtful], durations[rows.kept & ~is_blank & ~running]
        )
    _report_lost(rows, is_blank & ~running & ~turned_away & rows.kept & ~np.isnan(ages))
    np.copyto(durations, ages, where=running & is_blank)
    return running


def _latest(times: Floats, kept: Flags) -> float:
    return float(np.fmax.reduce(times, initial=-np.inf, where=kept))


def _drop_negative(rows: Rows, durations: Floats) -> None:
    is_negative = (durations < 0) & rows.kept
    if (
        "duration" not in rows.described
        and is_negative.sum() > (rows.kept & (durations >= 0)).sum()
    ):
        start, end = rows.sources.get("start", rows.sources["arrival"]), rows.sources["end"]
        raise InputError(
            f"most times in column {end.label!r} come before those in {start.label!r}; name the "
            "right columns with --arrival and --end, and join a date to its clock as DATE+TIME"
        )
    rows.drop("a negative duration", is_negative)


def _report_lost(rows: Rows, lost: Flags) -> None:
    if count := int(lost.sum()):
        what = "duration" if "duration" in rows.described else "end"
        which = "1 job has" if count == 1 else f"{count:,} jobs have"
        rows.warnings.append(
            f"{which} no {what} and cannot well be still running ({'first in ' * (count > 1)}"
            f"{rows.place(lost)}). Such a job counts as an arrival of unknown duration, unless "
            "a column of states says RUNNING."
        )


def _warn_of_cancelled_stays(rows: Rows, states: Ints) -> None:
    """A cancelled job ran until it was cancelled, but a cancelled booking's nights never were."""
    length = rows.sources.get("duration") or rows.sources["end"]
    is_booked = length.kind is Kind.DAY or parse(length.name).unit == DAY
    if is_booked and (count := int(((states == JobStatus.CANCELLED) & rows.kept).sum())):
        source = rows.sources["state"]
        others = source.sample.filter(
            read_states(source.sample) != JobStatus.CANCELLED
        ).drop_nulls()
        usual = others.mode().sort()[0] if len(others) else "VALUE"
        rows.warnings.append(
            f"{count:,} bookings were cancelled, and count here as stays. To leave them out, pass "
            f"--where '{source.label}={usual}'."
        )
