"""The source of each role: the one that the user named, or the best by name whose contents fit."""

import re
from collections.abc import Callable, Mapping

import polars as pl

from farmenv._logs.reading.cells.sizes import read_sizes
from farmenv._logs.reading.cells.text import Kind, answers
from farmenv._logs.reading.columns import names, sources
from farmenv._logs.reading.columns.joins import all_sources
from farmenv._logs.reading.columns.names import Words
from farmenv._logs.reading.columns.sources import Source
from farmenv._logs.reading.formats.table import Table, plain
from farmenv._plumbing.errors import InputError, unknown

TIMES = ("arrival", "start", "end")
_TIMED = (Kind.MOMENT, Kind.DAY, Kind.CLOCK, Kind.SPAN)
#: Why a source cannot serve, or None if it can.
Objection = Callable[[Source], str | None]


class ColumnChoice:
    """Roles are filled one at a time, and a column serves only one."""

    def __init__(self, table: Table, sample: pl.DataFrame, named: Mapping[str, str | None]) -> None:
        self.table, self.sample = table, sample
        self.all = all_sources(sample)
        self.chosen: dict[str, Source] = {}
        #: For each column that had a fitting name and was not chosen, the reason.
        self.passed_over: dict[str, str] = {}
        self.off = {role for role, given in named.items() if given == "none"}
        self.off = set() if "none" in table.names else self.off
        self.named = {role for role, given in named.items() if given is not None} - self.off
        for role in (role for role in named if role in self.named):
            self.chosen[role] = self._named(role, str(named[role]))
        for role, name in table.roles.items():
            if role in named and self.is_open(role):
                self.chosen[role] = sources.single(name, sample)

    def turn_off(self, role: str) -> None:
        self.off.add(role)
        self.chosen.pop(role, None)

    def is_open(self, role: str) -> bool:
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
        parts = [sources.single(column, self.sample) for column in columns]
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

    def options(self, *usual: Words, loose: bool = False) -> list[Source]:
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

    def fill(self, role: str, options: list[Source], objection: Objection) -> None:
        """The first option that fits. One that is empty, or a date with no time, comes last."""
        if not self.is_open(role):
            return
        fitting = [source for source in options if not objection(source)]
        if fitting:
            best = min(fitting, key=lambda s: (s.kind is Kind.EMPTY, _is_coarse(s, fitting)))
            refuse_twins(role, best, [s for s in fitting if _mean_the_same(best, s)])
            self.chosen[role], options = best, options[: options.index(best)]
        for source in options:
            self.passed_over[source.label] = objection(source) or f"holds only {source.kind.value}"

    def fill_loosely(self, role: str, usual: list[Words], objection: Objection) -> None:
        """A loose name is a weak sign, so it counts only where it has no rival."""
        for each in usual:
            fitting = [s for s in self.options(each, loose=True) if not objection(s)]
            if len(fitting) > 1:
                return
            self.fill(role, fitting, objection)

    def find(self, role: str, objection: Objection = lambda source: None) -> None:
        """For a role that is no time."""
        places = {s: names.place_among(s.name, names.OTHERS[role]) for s in self.free()}
        options = sorted((s for s in places if places[s] is not None), key=lambda s: places[s] or 0)
        if names.OTHERS[role].refuses_twins:
            self.fill(role, options, objection)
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


def _is_coarse(source: Source, rivals: list[Source]) -> bool:
    """Whether these are dates with no times, while a rival has the times of the same event."""
    stem = names.parse(source.name).stem
    finer = [rival for rival in rivals if rival.kind in (Kind.MOMENT, Kind.CLOCK, Kind.NUMBER)]
    is_matched = any(names.parse(rival.name).stem == stem or is_start(rival) for rival in finer)
    return source.kind is Kind.DAY and bool(finer) and (not stem or is_matched)


def _mean_the_same(first: Source, second: Source) -> bool:
    """As "end" and "exit_time" do. One time on two clocks or in two units is no rival of itself."""
    one, other = names.parse(first.name), names.parse(second.name)
    is_restated = one.stem == other.stem and (one.unit, one.is_utc) != (other.unit, other.is_utc)
    fits = ((names.match(first.name, m), names.match(second.name, m)) for m in names.MEANINGS)
    are_synonyms = any(
        a and b and not (a.is_loose or b.is_loose) and a.depth == b.depth for a, b in fits
    )
    return first.kind is second.kind and (one == other or (are_synonyms and not is_restated))


def refuse_twins(role: str, best: Source, rivals: list[Source]) -> None:
    for rival in rivals:
        if not rival.sample.equals(best.sample):
            raise InputError(
                f"the columns {best.label!r} and {rival.label!r} could each be the {role}; "
                f"choose with --{role}"
            )


def as_answer(source: Source) -> str | None:
    return None if is_answer(source) else "is not yes or no"


def is_answer(source: Source) -> bool:
    sample = source.sample.drop_nulls()
    return len(sample) > 0 and not sample.dtype.is_temporal() and not answers(sample).has_nulls()


def as_amount(source: Source) -> str | None:
    return None if source.kind in (Kind.NUMBER, Kind.EMPTY) else f"holds {source.kind.value}"
