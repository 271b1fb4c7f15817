"""The source of each role: the one that the user named, or the best by name whose contents fit."""

import re
from collections.abc import Callable, Mapping

import polars as pl

from farmenv._logs.cells.sizes import read_sizes
from farmenv._logs.cells.text import Kind, answers, as_text
from farmenv._logs.columns import names, sources
from farmenv._logs.columns.joins import all_sources
from farmenv._logs.columns.names import Words
from farmenv._logs.columns.sources import Source
from farmenv._logs.formats.table import Table, plain
from farmenv._plumbing.errors import InputError, unknown

TIMES = ("arrival", "start", "end")
_TIMED = (Kind.MOMENT, Kind.DAY, Kind.CLOCK, Kind.SPAN)
_LENGTHS = (Kind.NUMBER, Kind.SPAN, Kind.CLOCK, Kind.EMPTY)
#: Why a source cannot serve, or None if it can.
Objection = Callable[[Source], str | None]


class Choice:
    """Roles are filled one at a time, and a column serves only one."""

    def __init__(self, table: Table, sample: pl.DataFrame, named: Mapping[str, str | None]) -> None:
        self.table, self._sample = table, sample
        self.all = all_sources(sample)
        self.chosen: dict[str, Source] = {}
        #: For each column that had a fitting name and was not chosen, the reason.
        self.passed_over: dict[str, str] = {}
        self.off = {r for r, given in named.items() if given == "none" not in table.names}
        self.named = {role for role, given in named.items() if given is not None} - self.off
        for role in (role for role in named if role in self.named):
            self.chosen[role] = self._named(role, str(named[role]))
        for role, name in table.roles.items():
            if role in named and self._is_open(role):
                self.chosen[role] = sources.single(name, sample)

    def turn_off(self, role: str) -> None:
        self.off.add(role)
        self.chosen.pop(role, None)

    def _is_open(self, role: str) -> bool:
        return role not in self.chosen and role not in self.off

    def free(self) -> list[Source]:
        taken = {column for source in self.chosen.values() for column in source.columns}
        return [source for source in self.all if not taken & set(source.columns)]

    # Columns that the user named

    def column(self, flag: str, given: str) -> str:
        for same in (str, plain):
            if found := [name for name in self.table.names if same(name) == same(given)]:
                return found[0]
        raise unknown(f"{flag} column", given, filter(None, self.table.names))

    def _named(self, role: str, given: str) -> Source:
        is_one = "+" not in given or given in self.table.names
        columns = [self.column(f"--{role}", n) for n in ([given] if is_one else given.split("+"))]
        parts = [sources.single(column, self._sample) for column in columns]
        if role not in TIMES:
            return parts[0] if is_one else sources.summed(parts)
        if is_one:  # A date and its clock come together, whichever of them was named.
            return next((s for s in self.all if columns[0] in s.columns), parts[0])
        if len(parts) >= 3 and not parts[0].kind.is_dated:
            parts[:3] = [sources.from_calendar(*parts[:3])]
        day, *clock = sorted(parts, key=lambda part: not part.kind.is_dated)
        if not day.kind.is_dated or len(clock) > 1:
            raise InputError(
                f"--{role} joins DATE+TIME or YEAR+MONTH+DAY, and {given!r} is neither"
            )
        return sources.with_date(day, clock[0]) if clock else day

    # Columns found by their names

    def _options(self, *usual: Words, loose: bool = False) -> list[Source]:
        """The free sources with these usual names, the best first.

        A loose name has other words too, as "vru_entry" has. Its column must hold real times.
        """
        options = []
        for each in usual:
            matches = {s: m for s in self.free() if (m := names.match(s.name, each))}
            for source, match in sorted(matches.items(), key=lambda item: item[1]):
                is_sure = not loose and (not match.is_unsure or names.is_called_a_time(source.name))
                if match.is_loose == loose and (is_sure or source.kind in _TIMED):
                    options.append(source)
        return list(dict.fromkeys(options))

    def _fill(self, role: str, options: list[Source], objection: Objection) -> None:
        """The first option that fits. One that is empty, or a date with no time, comes last."""
        if not self._is_open(role):
            return
        fitting = [source for source in options if not objection(source)]
        if fitting:
            best = min(fitting, key=lambda s: (s.kind is Kind.EMPTY, _is_coarse(s, fitting)))
            _refuse_twins(role, best, fitting)
            self.chosen[role], options = best, options[: options.index(best)]
        for source in options:
            self.passed_over[source.label] = objection(source) or f"holds only {source.kind.value}"

    def _fill_loosely(self, role: str, usual: list[Words], objection: Objection) -> None:
        """A loose name is a weak sign, so it counts only where it has no rival."""
        for each in usual:
            fitting = [s for s in self._options(each, loose=True) if not objection(s)]
            if len(fitting) > 1:
                return
            self._fill(role, fitting, objection)

    def find_times(self) -> None:
        self._find_arrival()
        if "arrival" not in self.chosen:  # The end less the duration may give it.
            ends = [s for s in self._options(names.END) if not names.match(s.name, names.LEAVING)]
            self._fill("end", ends, lambda source: _as_arrival(source, [], []))
            return
        self._date_the_arrivals()
        arrival = self.chosen["arrival"]
        later = {"end": names.END} | ({} if is_start(arrival) else {"start": names.START})
        if names.match(arrival.name, names.LEAVING):
            self._fill("end", self._options(names.END, names.ARRIVAL), lambda s: _after(arrival, s))
        has_duration = "duration" in self.chosen or self._options(names.DURATION)
        for role, usual in later.items():
            options = _with_twins_first(self._options(usual), in_utc=_is_utc(arrival))
            self._fill(role, options, lambda source: _after(arrival, source))
            if not has_duration:
                self._fill_loosely(role, [usual], lambda source: _after(arrival, source))
        if "start" in later and self._is_open("start"):
            self._fill("wait", self._options(names.WAIT), _as_length)

    def _find_arrival(self) -> None:
        events = [names.ARRIVAL, names.SUBMISSION, names.START]
        ends = [self.chosen["end"]] if "end" in self.chosen else self._options(names.END)
        options = self._options(*events)
        # A hire leaves first and comes back later, so there a departure is the arrival.
        leaving = self._options(names.LEAVING)
        options += [s for s in leaving if any(back.follows(s) for back in [*ends, *options])]
        options += self._options(names.ANY_TIME)
        starts = [source for source in options if is_start(source)]
        is_stay = bool(starts and ends) and all(s.kind is Kind.DAY for s in (*starts, *ends))
        has_local_ends = not ends or not all(_is_utc(end) for end in ends)
        options = _with_twins_first(options, in_utc=not has_local_ends)

        def objection(source: Source) -> str | None:
            alike = [end for end in ends if _is_utc(end) == _is_utc(source)]
            if len(options) > 1 and alike and source.follows(alike[0]):
                return f"comes after {alike[0].label}"  # Such as the time when a row was saved.
            if is_stay and names.match(source.name, names.SUBMISSION):
                return "is when a stay was booked"
            return _as_arrival(source, options, ends)

        self._fill("arrival", options, objection)
        found = self.chosen.get("arrival")
        has_clocks = any(
            s.kind in (Kind.CLOCK, Kind.MOMENT) for s in self._options(*events, loose=True)
        )
        if found and "arrival" not in self.named and _is_bare_day(found) and has_clocks:
            del self.chosen["arrival"]
        self._fill_loosely("arrival", events, objection)
        if not self._options(*events, loose=True):
            others = [s for s in self._options(names.ANY_TIME, loose=True) if _is_unexplained(s)]
            self._fill("arrival", others if len(others) == 1 else [], objection)

    def _date_the_arrivals(self) -> None:
        """A time of day takes the date of a column with its name, or else of the only one."""
        clock = self.chosen["arrival"]
        if clock.kind is not Kind.CLOCK:
            return
        dated = [source for source in self.free() if source.kind.is_dated]
        for stem in (names.parse(clock.name).stem, ""):
            dated = [s for s in dated if names.parse(s.name).stem == stem] or dated
        if len(dated) > 1:
            raise InputError(
                f"column {clock.label!r} holds times of day, and several columns could give their "
                f"dates; join one to it, as in --arrival '{dated[0].columns[0]}+{clock.label}'"
            )
        if dated:
            day = sources.single(dated[0].columns[0], self._sample)
            day = day if day.kind.is_dated else dated[0]
            self.chosen["arrival"] = sources.with_date(day, clock)
            self.passed_over.pop(day.label, None)

    def find_duration(self) -> None:
        activities = self._options(names.ACTIVITY)
        options = [source for source in self._options(names.DURATION) if source not in activities]
        if "end" not in self.chosen:
            options += self._options(names.DURATION, loose=True)
            options += activities
            options += [source for source in self.free() if names.is_count_of_time(source.name)]
        self._fill("duration", options, _as_length)

    def find(self, role: str, objection: Objection = lambda source: None) -> None:
        """For a role that is no time."""
        places = {s: names.place_among(s.name, names.OTHERS[role]) for s in self.free()}
        options = sorted((s for s in places if places[s] is not None), key=lambda s: places[s] or 0)
        if role in ("value", "price", "accepted"):
            self._fill(role, options, objection)
        elif fitting := [source for source in options if not objection(source)]:
            self.chosen.setdefault(role, fitting[0])

    def find_sizes(self) -> Source | None:
        """A column that counts the servers of each job, and in which some job has several."""
        gpus, nodes, processors = [
            [source for source in self.free() if re.fullmatch(pattern, plain(source.name))]
            for pattern in names.SIZES
        ]
        several = (s for s in gpus + nodes or processors if (read_sizes(s.sample) > 1).any())
        return next(several, None)


def is_start(source: Source) -> bool:
    found = names.match(source.name, names.START) or names.match(source.name, names.LEAVING)
    return found is not None and not names.match(source.name, names.ARRIVAL)


def _is_utc(source: Source) -> bool:
    return names.parse(source.name).is_utc


def _with_twins_first(options: list[Source], in_utc: bool) -> list[Source]:
    """Where one event is given both in UTC and in local time, that on the wanted clock is first."""
    stems = [names.parse(source.name).stem for source in options]
    ranks = {
        s: (stems.index(stem), _is_utc(s) != in_utc) for s, stem in zip(options, stems, strict=True)
    }
    return sorted(ranks, key=ranks.__getitem__)


def _is_bare_day(source: Source) -> bool:
    """A column of dates that is called no more than "date"."""
    return source.kind is Kind.DAY and not names.parse(source.name).stem


def _is_unexplained(source: Source) -> bool:
    """Dates such as "Transaction Date", which nothing marks as an end."""
    return source.kind.is_dated and not names.match(source.name, names.END)


def _is_coarse(source: Source, rivals: list[Source]) -> bool:
    """Whether these are dates with no times, while a rival has the times of the same event."""
    stem = names.parse(source.name).stem
    finer = [rival for rival in rivals if rival.kind in (Kind.MOMENT, Kind.CLOCK, Kind.NUMBER)]
    is_matched = any(names.parse(rival.name).stem == stem or is_start(rival) for rival in finer)
    return source.kind is Kind.DAY and bool(finer) and (not stem or is_matched)


def _refuse_twins(role: str, best: Source, rivals: list[Source]) -> None:
    for rival in rivals:
        is_twin = names.parse(rival.name) == names.parse(best.name) and rival.kind is best.kind
        if is_twin and not rival.sample.equals(best.sample):
            raise InputError(
                f"the columns {best.label!r} and {rival.label!r} could each be the {role}; "
                f"choose with --{role}"
            )


def as_answer(source: Source) -> str | None:
    return None if _is_answer(source) else "is not yes or no"


def _is_answer(source: Source) -> bool:
    sample = source.sample.drop_nulls()
    return len(sample) > 0 and not sample.dtype.is_temporal() and not answers(sample).has_nulls()


def as_amount(source: Source) -> str | None:
    return None if source.kind in (Kind.NUMBER, Kind.EMPTY) else f"holds {source.kind.value}"


def _as_length(source: Source) -> str | None:
    return None if source.kind in _LENGTHS else f"holds {source.kind.value}"


def _as_arrival(source: Source, rivals: list[Source], ends: list[Source]) -> str | None:
    if source.kind is Kind.TEXT:
        return "holds text"
    has_dates = [other for other in rivals if other.kind.is_dated or other.kind is Kind.CLOCK]
    if source.kind is Kind.NUMBER and has_dates:
        ends_are_dated = bool(ends) and all(end.kind is not Kind.NUMBER for end in ends)
        if ends_are_dated or source.lies_within(0, 31):
            return "holds numbers, while the other times are dates"
    return None


def _after(arrival: Source, source: Source) -> str | None:
    """Why a source cannot be the start or the end of the jobs that came at `arrival`."""
    if source.kind is Kind.EMPTY or arrival.kind is Kind.EMPTY:
        return None
    if arrival.kind.is_dated or arrival.kind is Kind.CLOCK:
        fits = source.kind.is_dated or source.kind is Kind.CLOCK
    else:
        fits = source.kind is arrival.kind or (arrival.kind, source.kind) == (Kind.SPAN, Kind.CLOCK)
    if not fits:
        return f"holds {source.kind.value}, while the arrivals are {arrival.kind.value}"
    is_flag = _is_answer(source) and as_text(source.sample).n_unique() <= 3
    return "holds yes or no" if is_flag and not arrival.lies_within(0, 1) else None
