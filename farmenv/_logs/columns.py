"""Which column holds what."""

import re
from collections.abc import Mapping

from farmenv._logs.tables import plain
from farmenv._plumbing.errors import InputError, unknown

#: Seconds in each unit, by its spellings.
UNITS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nanos nanoseconds",
        1e-6: "us µs μs micros microseconds",
        1e-3: "ms msec millis milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}
_START = "start starttime started startedat begin begintime"
#: The usual names for each role, the most telling first.
_USUAL = {
    role: names.split()
    for role, names in {
        "arrival": "arrival arrivaltime arrivals arrived arrivedat submit submittime submitted "
        "submittedat submissiontime creationtime createtime created createdat gmtcreate "
        f"requesttime {_START} timestamp datetime time ts date",
        "duration": "duration durations elapsed elapsedraw elapsedtime runtime exectime "
        "executiontime servicetime",
        "end": "end endtime ended endedat finish finishtime finished finishedat completed "
        "completedat completiontime deletiontime departure departuretime stop stoptime",
        "start": _START,
        "value": "valuation value willingnesstopay wtp",
        "price": "price quotedprice quote offer bid bid1",
        "accepted": "accepted accept answer answers bought purchased sold joined",
        "state": "state status",
        "date": "date",
        "job": "jobid jobidraw",
    }.items()
}


def split_unit(name: str) -> tuple[str, float | None]:
    """A name such as "exec_time_ms" or "Duration (min)" without its unit, and that unit."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    if len(words) == 1 and len(words[0]) > 1 and words[0] in UNITS:
        return "", UNITS[words[0]]
    if len(words) > 1 and words[-1] in UNITS:
        return "".join(words[: -2 if words[-2] == "in" else -1]), UNITS[words[-1]]
    return "".join(words[:-1] if words[1:] and words[-1] in ("utc", "usd", "eur") else words), None


def is_wanted(name: str, named: Mapping[str, str | None]) -> bool:
    given = {plain(column) for column in named.values() if column}
    return plain(name) in given or any(split_unit(name)[0] in usual for usual in _USUAL.values())


def choose(names: list[str], named: Mapping[str, str | None]) -> dict[str, str]:
    """For each role in `named`, the column that the user named, or else one with a usual name."""
    chosen = {}
    named = {role: given for role, given in named.items() if given != "none" or given in names}
    for role, given in named.items():
        if given is not None:
            matches = [name for name in names if name == given]
            matches = matches or [name for name in names if plain(name) == plain(given)]
            if not matches:
                raise unknown(f"--{role} column", given, filter(None, names))
            chosen[role] = _only(role, matches)
    for role in named:
        free = [name for name in names if name not in chosen.values()]
        for usual in _USUAL[role] if role not in chosen else ():
            if matches := [name for name in free if split_unit(name)[0] == usual]:
                chosen[role] = _only(role, matches)
                break
    return chosen


def _only(role: str, matches: list[str]) -> str:
    if len(matches) > 1:
        raise InputError(
            f"the columns {' and '.join(map(repr, matches))} could each be the {role}; rename one"
            + (f", or choose with --{role}" if len(set(matches)) > 1 else "")
        )
    return matches[0]
