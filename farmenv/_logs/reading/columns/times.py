"""Which columns hold a job's arrival, start, end and duration."""

from farmenv._logs.reading.cells.text import Kind, as_text
from farmenv._logs.reading.columns import names, sources
from farmenv._logs.reading.columns.choice import ColumnChoice, is_answer, is_start
from farmenv._logs.reading.columns.sources import Source
from farmenv._plumbing.errors import InputError

_EVENTS = [names.ARRIVAL, names.SUBMISSION, names.START]
_LENGTHS = (Kind.NUMBER, Kind.SPAN, Kind.CLOCK, Kind.EMPTY)


def find_times(choice: ColumnChoice) -> None:
    _find_arrival(choice)
    if "arrival" in choice.chosen:
        _date_the_arrivals(choice)
        _find_start_and_end(choice, choice.chosen["arrival"])
    else:  # The end less the duration may give it.
        ends = [s for s in choice.options(names.END) if not names.match(s.name, names.LEAVING)]
        choice.fill("end", ends, lambda source: _as_arrival(source, [], []))
    _find_duration(choice)


def _find_arrival(choice: ColumnChoice) -> None:
    ends = [choice.chosen["end"]] if "end" in choice.chosen else choice.options(names.END)
    options = _possible_arrivals(choice, ends)
    starts = [source for source in options if is_start(source)]
    is_stay = bool(starts and ends) and all(s.kind is Kind.DAY for s in (*starts, *ends))

    def objection(source: Source) -> str | None:
        alike = [end for end in ends if _is_utc(end) == _is_utc(source)]
        begun = [
            s
            for s in starts
            if _is_utc(s) == _is_utc(source) and not is_start(source) and s.kind.is_dated
        ]
        for other in alike[:1] + begun[:1] if len(options) > 1 else []:
            if source.follows(other):
                return f"comes after {other.label}"  # Such as the time when a row was saved.
        if is_stay and names.match(source.name, names.SUBMISSION):
            return "is when a stay was booked"
        return _as_arrival(source, options, ends)

    loose = choice.options(*_EVENTS, loose=True)
    if any(source.kind in (Kind.CLOCK, Kind.MOMENT) for source in loose):
        options = [source for source in options if not _is_bare_day(source)]
    choice.fill("arrival", options, objection)
    choice.fill_loosely("arrival", _EVENTS, objection)
    others = [s for s in choice.options(names.ANY_TIME, loose=True) if _is_unexplained(s)]
    if not loose and len(others) == 1:
        choice.fill("arrival", others, objection)


def _possible_arrivals(choice: ColumnChoice, ends: list[Source]) -> list[Source]:
    """By their exact names, the best first."""
    events = choice.options(*_EVENTS)
    # A hire leaves first and comes back later, so there a departure is the arrival.
    leaving = choice.options(names.LEAVING)
    hires = [source for source in leaving if any(back.follows(source) for back in ends + events)]
    ends_are_in_utc = bool(ends) and all(map(_is_utc, ends))
    return _with_twins_first(events + hires + choice.options(names.ANY_TIME), ends_are_in_utc)


def _date_the_arrivals(choice: ColumnChoice) -> None:
    """A time of day takes the date of a column with its name, or else of the only one."""
    clock = choice.chosen["arrival"]
    if clock.kind is not Kind.CLOCK:
        return
    dated = [source for source in choice.free() if source.kind.is_dated]
    for stem in (names.parse(clock.name).stem, ""):
        dated = [source for source in dated if names.parse(source.name).stem == stem] or dated
    if len(dated) > 1:
        raise InputError(
            f"column {clock.label!r} holds times of day, and several columns could give their "
            f"dates; join one to it, as in --arrival '{dated[0].columns[0]}+{clock.label}'"
        )
    if dated:
        day = sources.single(dated[0].columns[0], choice.sample)
        day = day if day.kind.is_dated else dated[0]
        choice.chosen["arrival"] = sources.with_date(day, clock)
        choice.passed_over.pop(day.label, None)


def _find_start_and_end(choice: ColumnChoice, arrival: Source) -> None:
    def objection(source: Source) -> str | None:
        return _after(arrival, source)

    if names.match(arrival.name, names.LEAVING):
        choice.fill("end", choice.options(names.END, names.ARRIVAL), objection)
    later = {"end": names.END} | ({} if is_start(arrival) else {"start": names.START})
    # Beside a duration, a column such as "membership_end" is better left alone.
    has_duration = "duration" in choice.chosen or choice.options(names.DURATION)
    for role, usual in later.items():
        choice.fill(role, _with_twins_first(choice.options(usual), _is_utc(arrival)), objection)
        if not has_duration:
            choice.fill_loosely(role, [usual], objection)
    if "start" in later and choice.is_open("start"):
        choice.fill("wait", choice.options(names.WAIT), _as_length)


def _find_duration(choice: ColumnChoice) -> None:
    activities = choice.options(names.ACTIVITY)
    options = [source for source in choice.options(names.DURATION) if source not in activities]
    if "end" not in choice.chosen:
        options += choice.options(names.DURATION, loose=True) + activities
        options += [source for source in choice.free() if names.is_count_of_time(source.name)]
    choice.fill("duration", options, _as_length)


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


def _as_length(source: Source) -> str | None:
    return None if source.kind in _LENGTHS else f"holds {source.kind.value}"


def _is_calendar_part(source: Source, has_rivals: bool) -> bool:
    """Such as an hour of the day. Alone, a column of days may count them from the log's start."""
    parts = {"hour": 24} | ({"day": 366, "minute": 60} if has_rivals else {})
    highest = parts.get("".join(names.parse(source.name).words[-1:]), -1)
    return source.lies_within(0, highest) and bool((source.numbers % 1 == 0).all())


def _as_arrival(source: Source, rivals: list[Source], ends: list[Source]) -> str | None:
    if source.kind is Kind.TEXT:
        return "holds text"
    if _is_calendar_part(source, len(rivals) > 1):
        return "holds only a part of a date"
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
    is_flag = is_answer(source) and as_text(source.sample).n_unique() <= 3
    return "holds yes or no" if is_flag and not arrival.lies_within(0, 1) else None
