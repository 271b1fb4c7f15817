"""How long each job ran: by its stated duration, or by its start and end. Each checks the other."""

import numpy as np

from farmenv._logs.reading.cells.text import Kind
from farmenv._logs.reading.columns import names
from farmenv._logs.reading.columns.choice import ColumnChoice, is_start
from farmenv._logs.reading.converter import SHORT
from farmenv._logs.reading.rows import Rows
from farmenv._logs.reading.timing import Times, unit_note
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY

_UNITS: tuple[float, ...] = (1.0, 60.0, 3600.0, 86400.0, 1e-3, 1e-6, 1e-9)
_ROWS_COMPARED = 10_000


def read_starts(rows: Rows, times: Times) -> Floats | None:
    """When each job got its server. None if the log does not say."""
    if "start" in times.of:
        return times.of["start"]
    if "wait" in rows.sources:
        return times.of["arrival"] + np.maximum(_waits(rows, times), 0)
    return times.of["arrival"] if is_start(rows.sources["arrival"]) else None


def _waits(rows: Rows, times: Times) -> Floats:
    source, waits = rows.sources["wait"], rows.take("wait", "a length of time")
    if source.kind is not Kind.NUMBER:
        return waits
    unit = names.parse(source.name).unit or rows.options.duration_unit or times.unit
    rows.described["wait"] += unit_note(unit)
    if unit is None and rows.converter.reads_dates:
        rows.warnings.append(
            f"Column {source.label!r} names no unit, and was taken as seconds. If it is not, say "
            "so with --duration-unit."
        )
    return waits * (unit or 1.0)


def read_durations(
    rows: Rows, choice: ColumnChoice, times: Times, starts: Floats | None
) -> Floats | None:
    """In seconds, with NaN where the log has neither a duration nor an end."""
    held = None
    if "end" in times.of and "arrival" in times.of:
        held = times.of["end"] - (times.of["arrival"] if starts is None else starts)
    if "duration" not in rows.sources:
        if held is not None and starts is None:
            _warn_of_waiting(rows)
        return held
    stated = _Stated(rows, times)
    if held is None:
        return stated.seconds()
    # An end with no time, or with no date, says too little to overrule a duration.
    is_exact = starts is not None and rows.sources["end"].kind not in (Kind.DAY, Kind.CLOCK)
    label = rows.sources["duration"].label
    is_wrong = not stated.settle_unit(held) and is_exact and stated.is_contradicted(held)
    if is_wrong and "duration" not in choice.named:
        rows.warnings.append(
            f"Column {label!r} does not agree with the jobs' starts and ends, so those were used. "
            f"To use it instead, pass --duration '{label}', with its --duration-unit."
        )
        del rows.described["duration"]
        return held
    durations = stated.seconds()
    if is_exact:
        _mend_and_compare(rows, durations, held)
    return np.where(np.isnan(durations), held, durations)


def _mend_and_compare(rows: Rows, durations: Floats, held: Floats) -> None:
    """A duration of 0 beside a later end is a blank, and a clock may have lost its whole days."""
    missed = held - durations
    lost_days = (missed > DAY - 60) & ((missed + 60) % DAY <= 120) & (durations < DAY)
    np.copyto(durations, held, where=lost_days | (durations == 0) & (held > 60))
    if not (durations[:_ROWS_COMPARED] % 60 > 0).any():  # Whole minutes, where the times are finer.
        np.copyto(durations, held, where=np.abs(missed) < 60)
    both = rows.kept & (durations >= 0) & (held >= 0)
    stated, measured = durations.sum(where=both), held.sum(where=both)
    if abs(stated - measured) > 0.05 * measured + 30 * both.sum():
        rows.warnings.append(
            f"Column {rows.sources['duration'].label!r} gives a mean of {stated / both.sum():,.0f} "
            f"seconds, and the starts and ends give {measured / both.sum():,.0f}. To go by those, "
            "pass --duration none."
        )


def _warn_of_waiting(rows: Rows) -> None:
    arrival, end = rows.sources["arrival"], rows.sources["end"]
    if names.match(arrival.name, names.SUBMISSION):
        rows.warnings.append(
            f"Durations run from {arrival.label!r} to {end.label!r}, so any time spent waiting "
            "counts as running. If a column holds the starts, name it with --start."
        )


class _Stated:
    """A column of durations. Bare numbers, and clocks such as 01:30, need a unit from outside."""

    def __init__(self, rows: Rows, times: Times) -> None:
        self._rows, self._times, self._source = rows, times, rows.sources["duration"]
        self._values = rows.take("duration", "a duration")
        name = names.parse(self._source.name)
        unit = rows.options.duration_unit or rows.table.units.get(self._source.name) or name.unit
        if not unit and "stay" in name.words and rows.converter.kind is Kind.DAY:
            unit = DAY
        self._is_bare = SHORT.format("duration") not in rows
        if self._is_bare:
            self._in_doubt, self._possible, self._unit = np.ones_like(rows.kept), _UNITS, unit
        else:
            # They were read as minutes and seconds, so hours and minutes are 60 times as much.
            first_part = unit if unit in (60, 3600) else name.short_clock or rows.table.short_clock
            self._in_doubt, self._possible = rows[SHORT.format("duration")] & rows.kept, (1.0, 60.0)
            self._unit = first_part and first_part / 60 if self._in_doubt.any() else 1.0

    def _in_unit(self, unit: float, rows: slice = slice(None)) -> Floats:
        return np.where(self._in_doubt[rows], self._values[rows] * unit, self._values[rows])

    def _beside(self, held: Floats, unit: float) -> tuple[Floats, Floats]:
        """The stated and the measured durations of some jobs that have both."""
        some = slice(None, None, len(held) // _ROWS_COMPARED + 1)
        stated, measured = self._in_unit(unit, some), held[some]
        both = self._rows.kept[some] & (stated > 0) & (measured > 0)
        return stated[both], measured[both]

    def settle_unit(self, held: Floats) -> bool:
        """Whether the durations agree with `held`. If their unit is unknown, that may show it."""
        for unit in [self._unit] if self._unit else self._possible:
            stated, measured = self._beside(held, unit)
            # Either may have been rounded: the times to a minute or more, a duration to its unit.
            is_close = (
                np.abs(stated - measured) <= max(_resolution(measured), unit) + 0.02 * measured
            )
            if len(stated) and is_close.mean() >= 0.8 and 0.7 < stated.sum() / measured.sum() < 1.4:
                if self._unit is None:
                    self._rows.described["duration"] += self._note(unit) + ", as the ends show"
                    self._is_bare = False
                self._unit = unit
                return not self._includes_waiting(held)
        return False

    def _includes_waiting(self, held: Floats) -> bool:
        """Whether these are the times from arrival to end, where those differ from `held`."""
        stated, measured = self._beside(held, self._unit or 1.0)
        waited = self._beside(self._times.of["end"] - self._times.of["arrival"], self._unit or 1.0)
        return bool(np.median(np.abs(np.subtract(*waited))) < 1 < np.mean(stated - measured))

    def is_contradicted(self, held: Floats) -> bool:
        """A job may run for less time than it holds its server, but not for more."""
        stated, measured = self._beside(held, self._unit or 1.0)
        if not len(stated):
            return False
        return (
            self._unit is None
            or stated.sum() > measured.sum()
            or stated.sum() < measured.sum() / 20
        )

    def _note(self, unit: float | None) -> str:
        if SHORT.format("duration") in self._rows:
            return ", as minutes and seconds" if unit == 1 else ", as hours and minutes"
        return unit_note(unit)

    def seconds(self) -> Floats:
        if self._unit is None:
            self._doubt_seconds()
        if self._is_bare:
            self._rows.described["duration"] += unit_note(self._unit)
        return self._values if self._unit in (None, 1.0) else self._in_unit(self._unit or 1.0)

    def _doubt_seconds(self) -> None:
        """Nothing states the unit. Seconds are assumed, unless something speaks against them."""
        label, rows = self._source.label, self._rows
        if not self._is_bare:
            minutes, seconds = divmod(round(self._values[self._in_doubt.argmax()]), 60)
            raise InputError(
                f"column {label!r}: '{minutes:02}:{seconds:02}' may be hours and minutes or "
                "minutes and seconds; pass --duration-unit h or --duration-unit min"
            )
        if "token" in label.lower() or self._times.unit not in (None, 1.0):
            raise InputError(
                f"column {label!r} may not be in seconds; give --duration-unit, as a unit's name "
                "or as the seconds that each one takes"
            )
        is_usual = names.match(self._source.name, names.DURATION) and "stay" not in label.lower()
        if rows.converter.kind is Kind.DAY or not is_usual:
            rows.warnings.append(
                f"Column {label!r} names no unit, and was taken as seconds. If it holds days or "
                "hours, say so with --duration-unit."
            )


def _resolution(seconds: Floats) -> int:
    """Some operators round their times to the quarter of an hour."""
    steps = (step for step in (900, 300) if len(seconds) >= 5 and not (seconds % step).any())
    return next(steps, 60)


def has_own_unit(rows: Rows) -> bool:
    """Whether the durations are in seconds whatever the unit of the times."""
    source = rows.sources["duration"]
    unit = rows.options.duration_unit or names.parse(source.name).unit
    return bool(unit) or source.kind is not Kind.NUMBER
