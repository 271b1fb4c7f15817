"""What became of each job: it ended, it is still running, it never ran, or the log does not say."""

from typing import NamedTuple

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
from farmenv._plumbing.time_units import DAY, HOUR

#: A running job's time so far reaches to the moment of the export, give or take this.
_EXPORT_SECONDS = 60
#: Jobs of no length were never served if they are this share, and this many times the shortest.
_MANY_ZEROS, _TIMES_THE_SHORTEST = 0.02, 5


class Outcomes(NamedTuple):
    running: Flags
    unserved: Flags


def settle(
    rows: Rows, times: Times, starts: Floats, durations: Floats, declined: Flags, paid: Flags
) -> Outcomes:
    """The `durations` of running jobs become their time so far, and of unserved ones unknown."""
    states: Ints = rows["state"] if "state" in rows else np.zeros(len(durations), dtype=np.int64)
    is_refused = (states == JobStatus.TURNED_AWAY) | _have_no_length(
        durations, states, rows.kept
    ) & ~paid
    turned_away = (declined | is_refused) & ~(durations > 0)
    durations[turned_away] = np.nan
    never_ran = np.isnan(starts) & ~(durations > 0) & ~np.isnan(times.of["arrival"])
    never_ran |= (states == JobStatus.CANCELLED) & (durations == 0)
    # Where a row is known to have started, what is pending is something else, such as its payment.
    is_timed_from_start = "start" in rows.sources or is_start(rows.lead)
    never_ran |= (states == JobStatus.PENDING) & ~((durations > 0) & is_timed_from_start)
    rows.drop("never started", never_ran & ~turned_away)
    _drop_negative(rows, durations)
    _warn_of_cancelled_stays(rows, states)
    cancelled = (states == JobStatus.CANCELLED) & np.isnan(durations) & ~turned_away
    _report_unserved(rows, {"turned away": turned_away & ~declined, "cancelled": cancelled})
    unserved = turned_away | cancelled

    log_end = max(_latest(column, rows.kept) for column in (*times.of.values(), starts + durations))
    ages = log_end - np.where(np.isnan(starts), times.of["arrival"], starts)
    is_blank = np.isnan(durations)
    is_open = (states == JobStatus.UNKNOWN) & ~unserved & rows.kept
    running: Flags = (states == JobStatus.RUNNING) & ~unserved
    running &= ~_have_ended(rows, times, running)
    if "end" in times.of:  # With a duration and no end, it runs if that is its time so far.
        running |= is_open & np.isnan(times.of["end"]) & (ages - durations <= _EXPORT_SECONDS)
    doubtful = is_open & is_blank & ~np.isnan(ages)
    if doubtful.any():
        running[doubtful] = may_be_running(
            ages[doubtful], durations[rows.kept & ~is_blank & ~running]
        )
    _report_lost(rows, is_blank & ~running & ~unserved & rows.kept & ~np.isnan(ages))
    np.copyto(durations, ages, where=running & is_blank)
    return Outcomes(running, unserved)


def _have_no_length(durations: Floats, states: Ints, kept: Flags) -> Flags:
    """Durations of 0 with no state, where they are far too many to be short jobs rounded down."""
    is_zero: Flags = (durations == 0) & (states == JobStatus.UNKNOWN) & kept
    if (zeros := is_zero.sum()) < max(3, _MANY_ZEROS * kept.sum()):
        return np.zeros_like(kept)
    lengths = durations[kept & (durations > 0)]
    resolution = np.diff(np.unique(lengths), prepend=0).min(initial=np.inf)
    shortest = np.count_nonzero(lengths <= 2 * resolution)
    return is_zero & bool(resolution < HOUR and zeros > _TIMES_THE_SHORTEST * shortest)


def _have_ended(rows: Rows, times: Times, running: Flags) -> Flags:
    """Those whose state is stale: they have an end, and other jobs arrived after it.

    A later end may be a limit on the job's time, or the moment of the export.
    """
    if "end" not in times.of:
        return np.zeros_like(running)
    last_arrival = _latest(times.of["arrival"], rows.kept)
    is_stale: Flags = running & rows.kept & (times.of["end"] < last_arrival - _EXPORT_SECONDS)
    if is_stale.any():  # Then the state is not kept up, and the last few have ended too.
        is_stale = running & rows.kept & ~np.isnan(times.of["end"])
        rows.warnings.append(
            f"{is_stale.sum():,} jobs are called running in column "
            f"{rows.sources['state'].label!r}, though they have an end. The ends were used."
        )
    return is_stale


def _report_unserved(rows: Rows, kinds: dict[str, Flags]) -> None:
    counts = {kind: int((which & rows.kept).sum()) for kind, which in kinds.items()}
    if found := [f"{count:,} {kind}" for kind, count in counts.items() if count]:
        rows.described["never served"] = ", ".join(found)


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
