"""What a column's name says: the roles that it suggests, and its unit."""

import itertools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from farmenv._logs.reading.cells.spans import UNITS
from farmenv._logs.reading.formats.table import plain


def _any_of(words: str) -> str:
    return "(?:" + "|".join(words.split()) + ")"


_NAME_UNITS = UNITS | dict.fromkeys(("week", "weeks"), 7 * 86400.0)
#: These are units wherever they stand in a name. The others are units only at its end.
_PLAIN_UNITS = "ms millis milliseconds secs seconds mins minutes hrs hours days nights weeks"
_GLUED_UNIT = re.compile(
    rf"(.{{3,}}?)({_any_of(_PLAIN_UNITS.removeprefix('ms '))})|(.*(?:duration|time))(ms|sec|min)"
)
_ALWAYS_SECONDS = ("elapsedraw", "remotewallclocktime")  # Slurm's and HTCondor's.
_HINTS = {"dd", "hh", "mm", "ss", "hhmm", "hhmmss", "mmss", "usd", "eur", "gbp"}
_OF_TIME = "date time stamp ts datum fecha hora heure uhrzeit zeit"
_FILLER = _any_of(f"{_OF_TIME} at on of de dt utc gmt local epoch unix actual total totale") + "*"
_SUBJECT = _any_of(
    "job task pod vm instance container run call request session transaction charge charging "
    "plugin trip ride rental parking stay booking reservation"
)
#: Words of a plan, a limit or a part, and not of what happened to the whole job.
_NOT_THE_EVENT = {
    *("plan", "planned", "expected", "estimated", "requested", "req", "limit", "max", "min"),
    *("last", "updated", "modified", "idle", "hold", "cpu", "gpu", "done", "wait", "queue"),
}


class Words(NamedTuple):
    """Usual names of one meaning, the most telling first."""

    #: These name the meaning whatever the column holds.
    sure: str
    #: These have other meanings too, so their column must hold dates or be called a time.
    unsure: str = ""
    #: Whether a word such as "job" may come first. "Charging time" is no time of day.
    takes_subject: bool = True
    #: Whether a word such as "queue" may be in the name, which elsewhere marks another event.
    allows_other_events: bool = False
    #: Whether two columns that fit equally well are refused. If not, the first is taken.
    refuses_twins: bool = False


ARRIVAL = Words("arrival arrivals arrived arrive", "checkin arrivee ankunft llegada")
SUBMISSION = Words(
    "submit submitted submission creation create created requesttime qdate",
    "queued enqueued enqueue",
)
START = Words(
    "start started begin currentstart",
    "scheduled launch launched dispatch dispatched connection connect connected plugin entry "
    "pickup unlock in from debut demarrage beginn anfang inicio retiro",
)
ANY_TIME = Words("timestamp datetime time ts date", "day datum fecha", takes_subject=False)
#: A hire begins with these, and a stay ends with them.
LEAVING = Words("", "departure checkout")
END = Words(
    "end ended finish finished completed completion deletion deleted departure stop stopped",
    "disconnect disconnected disconnection plugout unplug checkout return returned exit dropoff "
    "drop terminated out to fin ende salida arribo",
)
DURATION = Words(
    "duration durations elapsed elapsedraw runtime exectime executiontime servicetime "
    "lengthofstay durationofstay walltimeused usedwalltime wallclock remotewallclock "
    "duree dauer duracion"
)
#: Durations of last resort. Their job may have held its server for longer.
ACTIVITY = Words(
    "connectedtime chargingtime chargetime chargingduration chargeduration talktime handletime"
)
WAIT = Words(
    "wait waiting waited queuewait queuetime queueduration pendingtime", allows_other_events=True
)
#: These say that they are what was paid, which settles it. The next may or may not be.
PAID = "amountpaid totalpaid paidamount pricepaid amountcharged totalcharged"
TOTALS = Words("amount total totalamount totalprice totalcost", takes_subject=False)
OTHERS = {
    "value": Words("valuation value willingnesstopay wtp", takes_subject=False, refuses_twins=True),
    "price": Words(
        f"{PAID} price unitprice priceperhour pricepernight hourlyrate nightlyrate "
        "quotedprice quote offer bid bid1",
        takes_subject=False,
        refuses_twins=True,
    ),
    "accepted": Words(
        "accepted accept answer answers bought purchased sold joined",
        takes_subject=False,
        refuses_twins=True,
    ),
    "state": Words("state status phase statusphase statecurrent outcome disposition"),
    "job": Words("jobid jobidraw idjob", takes_subject=False),
    "currency": Words("currency currencycode ccy"),
    "stay": Words(
        "confirmationcode confirmationnumber bookingid bookingref bookingreference bookingnumber "
        "reservationid reservationnumber ticketid ticketno ticketnumber stayid "
        "ticket booking reservation confirmation",
        takes_subject=False,
    ),
    "zone": Words("timezone tz", takes_subject=False),
}
MEANINGS = (ARRIVAL, SUBMISSION, START, ANY_TIME, END, DURATION, ACTIVITY, WAIT)
_COUNT = "(?:n|num|number|numberof|noof|alloc|allocation|req|requested|resourcelistn?)?"
_AFTER_COUNT = "s?(?:ct|num|count|alloc|req|request|requested)?"
#: Names of a count of GPUs, of nodes and of processors.
SIZES = (
    f"{_COUNT}gpu{_AFTER_COUNT}|(?:alloc|req)[tg]res|tres(?:alloc|req)",
    f"{_COUNT}node{_AFTER_COUNT}",
    f"{_COUNT}(?:processor|cpu|core){_AFTER_COUNT}",
)


class Match(NamedTuple):
    """How well a name fits some `Words`. The least is best."""

    #: The name has other words too, so it counts only if the column holds times beyond doubt.
    is_loose: bool
    is_unsure: bool
    place: int
    #: Of a key in nested JSON.
    depth: int


@dataclass(frozen=True)
class Name:
    words: tuple[str, ...]
    #: The words without a unit or a hint such as hh:mm.
    core: tuple[str, ...]
    #: In seconds.
    unit: float | None
    #: Such as "hhmm", if the name says how a duration's clock is written.
    hint: str

    @property
    def short_clock(self) -> float | None:
        """The seconds in the first part of a duration such as 01:30."""
        return {"hhmm": 3600.0, "mmss": 60.0}.get(self.hint)

    @property
    def is_utc(self) -> bool:
        return "utc" in self.words

    @property
    def stem(self) -> str:
        """What "Start Date", "start_time" and "StartHour" have in common."""
        parts = f"{_OF_TIME} year month day hour minute second clock of de utc local"
        part = _any_of(parts) + "+"
        return "".join(re.sub(f"^{part}$|^(date|time)|(date|time)$", "", w) for w in self.core)


@lru_cache(maxsize=4096)
def parse(name: str) -> Name:
    text = re.sub(r" #\d+$", "", name)  # A second column of the same name.
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", text)
    if words and words[-1] not in _NAME_UNITS and (glued := _GLUED_UNIT.fullmatch(words[-1])):
        words[-1:] = filter(None, glued.groups())
    core, unit = _without_unit([word for word in words if word not in _HINTS])
    unit = 1.0 if "".join(core) in _ALWAYS_SECONDS else unit
    hint = "".join(word for word in words if word in _HINTS)
    return Name(tuple(words), tuple(core), unit, hint)


def _without_unit(words: list[str]) -> tuple[list[str], float | None]:
    for index in reversed(range(len(words))):
        word, before = words[index], words[:index]
        closes = index == len(words) - 1 and (index > 0 or len(word) > 1)
        if word in _NAME_UNITS and (closes or word in _PLAIN_UNITS.split()):
            kept = before[:-1] if before[-1:] == ["in"] else before
            if before[-1:] != ["per"]:
                return kept + words[index + 1 :], _NAME_UNITS[word]
    return words, None


def match(name: str, usual: Words) -> Match | None:
    """For a time or a duration, whose name may have words such as "job" and "date" around it."""
    depth, core = name.count("."), parse(name).core
    if _NOT_THE_EVENT & set(core) and not usual.allows_other_events:
        return None
    spellings = {"".join(core), "".join(parse(name.rpartition(".")[2]).core)}
    runs = {*core, *map("".join, itertools.pairwise(core))}
    sure, found = usual.sure.split(), []
    for place, word in enumerate(sure + usual.unsure.split()):
        if not any(word in spelling for spelling in spellings):
            continue
        exact = f"{_FILLER}{_SUBJECT}?{_FILLER}{word}" if usual.takes_subject else word
        if any(re.fullmatch(exact + _FILLER, spelling) for spelling in spellings):
            found.append(Match(False, place >= len(sure), place, depth))
        elif word in runs and len(word) > 2 and word not in ("out", "from"):
            found.append(Match(True, place >= len(sure), place, depth))
    return min(found, default=None)


def place_among(name: str, usual: Words) -> int | None:
    """For the other roles, whose names must be whole."""
    spelling = "".join(parse(name).words).removesuffix("usd").removesuffix("eur")
    words = usual.sure.split()
    if usual.takes_subject:
        spelling = re.sub(f"^{_SUBJECT}", "", spelling)
    return words.index(spelling) if spelling in words else None


def is_called_a_time(name: str) -> bool:
    return bool(parse(name).unit or re.search(r"time|date|stamp|(ts|at)$", plain(name)))


def is_identifier(name: str) -> bool:
    return parse(name).words[-1:] in (("id",), ("no",), ("sno",), ("index",))


def is_count_of_time(name: str) -> bool:
    """Such as "nights", "total hours" or "no_of_week_nights", which can only be a duration."""
    words, others = parse(name).words, "".join(parse(name).core)
    is_plural = bool(set(_PLAIN_UNITS.split()) & set(words))
    counted = rf"(?:{_SUBJECT}|stays|in|n|no|num|number|of|total|weekend|week)*"
    return is_plural and bool(re.fullmatch(counted, others))


def is_wanted(name: str, given: Iterable[str]) -> bool:
    """Whether the user named this column, or its name is a usual one."""
    if plain(name) in {plain(part) for each in given for part in (each, *each.split("+"))}:
        return bool(plain(name))
    return _is_usual(name)


@lru_cache(maxsize=4096)
def _is_usual(name: str) -> bool:
    if len(name) > 120 or re.search(r"\d\d", name):  # Most such cells are values.
        return False
    matches = (match(name, usual) for usual in MEANINGS)
    return (
        any(found and not found.is_loose for found in matches)
        or any(place_among(name, usual) is not None for usual in OTHERS.values())
        or any(re.fullmatch(pattern, plain(name)) for pattern in SIZES)
        or is_count_of_time(name)
    )
