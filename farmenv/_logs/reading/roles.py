"""Which roles a log's columns fill, and what to say when the arrivals are not among them."""

import re
from collections.abc import Mapping

from farmenv._logs.reading.cells.text import Kind, as_text
from farmenv._logs.reading.cells.zones import zone_of_cells
from farmenv._logs.reading.columns import names
from farmenv._logs.reading.columns.choice import ColumnChoice, as_amount, as_answer, refuse_twins
from farmenv._logs.reading.columns.sample import sample_of
from farmenv._logs.reading.columns.sources import Source
from farmenv._logs.reading.columns.times import find_times
from farmenv._logs.reading.formats.table import IsWanted, Table, plain
from farmenv._logs.reading.states import read_states
from farmenv._plumbing.checks import within
from farmenv._plumbing.errors import InputError

Named = Mapping[str, str | None]
_ORDER = (
    *("arrival", "duration", "end", "start", "wait", "size"),
    *("value", "price", "accepted", "state", "job", "stay", "currency"),
)


def roles_of_jobs(table: Table, named: Named, is_wanted: IsWanted) -> ColumnChoice:
    """What the user named overrules what was only recognised."""
    choice = ColumnChoice(table, sample_of(table, is_wanted), {**named, "state": None, "job": None})
    if "end" in choice.named and "duration" not in choice.named:
        choice.turn_off("duration")
    find_times(choice)
    if "arrival" not in choice.chosen and not {"end", "duration"} <= choice.chosen.keys():
        raise _no_arrivals(choice)
    if "duration" in choice.chosen or "end" not in choice.chosen:
        choice.turn_off("wait")  # It only serves to take waiting out of the time until the end.
    _find_valuations(choice)
    choice.find("state", _as_state)
    choice.find("job")
    choice.find("stay", _as_identifier)
    if {"price", "value"} & choice.chosen.keys():
        choice.find("currency")
    choice.chosen = {role: choice.chosen[role] for role in _ORDER if role in choice.chosen}
    return choice


def roles_of_quotes(table: Table, named: Named, is_wanted: IsWanted) -> ColumnChoice:
    choice = ColumnChoice(table, sample_of(table, is_wanted), named)
    _find_quotes(choice)
    with within("--quotes needs a price in each row, and a yes or no to that price"):
        _require(choice, "price", "accepted")
    choice.chosen = {role: choice.chosen[role] for role in named}
    return choice


def _find_quotes(choice: ColumnChoice) -> None:
    choice.find("price", as_amount)
    # Beside a price, a column with this name is the answer, and a wrong value in it is refused.
    choice.find("accepted", (lambda source: None) if "price" in choice.chosen else as_answer)


def _find_valuations(choice: ColumnChoice) -> None:
    if {"price", "accepted"} & choice.named and "value" not in choice.named:
        choice.turn_off("value")
    choice.find("value", as_amount)
    _find_quotes(choice)
    if "accepted" in choice.named:
        _require(choice, "price")
    is_found_alone = (
        "accepted" not in choice.chosen and "price" in choice.chosen.keys() - choice.named
    )
    if is_found_alone and ("value" in choice.chosen or not _is_charged(choice.chosen["price"])):
        choice.turn_off("price")
    for role in ("value", "price"):
        if role in choice.chosen.keys() - choice.named:
            _refuse_rival_amounts(choice, role)


def _refuse_rival_amounts(choice: ColumnChoice, role: str) -> None:
    best, usual = choice.chosen[role], [names.OTHERS[role]]
    rivals = [source for source in choice.free() if source.kind is Kind.NUMBER]
    if role == "price" and "accepted" not in choice.chosen:
        usual, rivals = [*usual, names.TOTALS], list(filter(_is_charged, rivals))
        if names.place_among(best.name, names.Words(names.PAID)) is not None:
            usual = [names.Words(names.PAID)]
    alike = [s for s in rivals if any(names.place_among(s.name, u) is not None for u in usual)]
    refuse_twins(role, best, alike)


def _is_charged(source: Source) -> bool:
    """A bid or a quote need not be what was paid."""
    return source.kind is Kind.NUMBER and not re.search("quote|offer|bid", plain(source.name))


def _require(choice: ColumnChoice, *roles: str) -> None:
    for role in roles:
        if role not in choice.chosen:
            raise InputError(
                f"found no {role} column among {_listed(choice)}; name it with --{role}"
            )


def _as_identifier(source: Source) -> str | None:
    return None if 4 * source.sample.n_unique() > source.sample.count() else "holds kinds"


def _as_state(source: Source) -> str | None:
    has_states = source.kind is Kind.EMPTY or (read_states(source.sample) > 0).any()
    return None if has_states else "holds no known state"


def zone_of(choice: ColumnChoice) -> str | None:
    """The zone that the format states, or the one that a column names for every job."""
    for source in choice.all:
        if re.search("timezone$|^tz$", plain(source.name)):
            written = set(as_text(source.sample).drop_nulls()) - {"UTC"}
            if zone := zone_of_cells(written):
                return zone
    return choice.table.timezone


def _listed(choice: ColumnChoice) -> str:
    return ", ".join(map(repr, choice.table.names[:30]))


def _no_arrivals(choice: ColumnChoice) -> InputError:
    """Only a column that holds times is offered for --arrival."""
    dated = [source.columns[0] for source in choice.all if source.kind.is_dated]
    if choice.table.if_timeless and not dated:
        return InputError(choice.table.if_timeless)
    for label, reason in choice.passed_over.items():
        if reason == "holds text" and not dated:
            source = next(source for source in choice.all if source.label == label)
            example = source.sample.drop_nulls()[0]
            lacks_year = re.search(r"\d:\d\d", example) and not re.search(r"\d{4}", example)
            return InputError(
                f"column {label!r} holds values such as {example!r}, which "
                f"{'have no year' if lacks_year else 'are no times'}; write them as "
                "2024-03-01 08:00:00"
            )
    _find_quotes(choice)
    if {"price", "accepted"} <= choice.chosen.keys() and not dated:
        return InputError(
            "this table has prices and answers but no times of arrival; give a log of jobs, and "
            "this table with --quotes. If one of its columns counts seconds, name it with --arrival"
        )
    timed = (Kind.NUMBER, Kind.CLOCK, Kind.SPAN)
    clocks = [source.label for source in choice.all if source.kind is Kind.CLOCK]
    possible = (
        dated + clocks
        if dated
        else [source.columns[0] for source in choice.all if source.kind in timed]
    )
    if not possible:
        return InputError(
            f"none of the columns {_listed(choice)} holds dates or numbers; export the log with "
            "the time at which each job arrived"
        )
    return InputError(
        f"found no arrival column among {_listed(choice)}; name it with --arrival "
        f"({'times' if dated else 'numbers'} are in {', '.join(map(repr, possible[:10]))})"
    )
