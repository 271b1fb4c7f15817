"""Time zones: as they are written after a time, and by name."""

import re
import zoneinfo

import polars as pl

from farmenv._plumbing.errors import InputError

#: Hours east of Greenwich. CST and IST have other meanings, but in a log that uses one of them
#: throughout, its offset changes neither the gaps nor the hours on the clock.
_ABBREVIATIONS = {
    name: hours
    for hours, names in {
        -9: "AKST",
        -8: "PST AKDT",
        -7: "PDT MST",
        -6: "MDT CST",
        -5: "CDT EST",
        -4: "EDT",
        0: "Z UT UTC GMT WET",
        1: "CET BST WEST IST",
        2: "CEST EET",
        3: "EEST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_SEASONS = {
    "PDT PST": "America/Los_Angeles",
    "MDT MST": "America/Denver",
    "CDT CST": "America/Chicago",
    "EDT EST": "America/New_York",
    "BST GMT": "Europe/London",
    "CEST CET": "Europe/Berlin",
}
_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
#: Such as "Z", " PDT", "+01:00", " +0000 UTC" or JavaScript's " GMT+0100 (CET)".
ZONE = rf"\s*(?:Z|[A-Z]{{1,4}}T|UTC|(?:UTC|GMT)?\s?{_OFFSET})(?:\s*\(.*\)|\s[A-Z]{{3,5}}|\[.*\])?"


def is_zone(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def zone_called(text: str) -> str | None:
    """The name of the zone that a cell such as Europe/Berlin, +02:00 or PDT stands for."""
    if "/" in text:
        return text if is_zone(text) else None
    offset = offset_of(text)
    name = f"Etc/GMT{-offset // 3600:+}" if offset and offset % 3600 == 0 else ""
    return name if is_zone(name) else None


def zone_of_cells(written: set[str]) -> str | None:
    """The one zone that all of them stand for, in summer and in winter."""
    if len(written) == 1:
        return zone_called(min(written))
    return _SEASONS.get(" ".join(sorted(written)))


def shown(zone: str) -> str:
    """The database calls seven hours west of Greenwich Etc/GMT+7, which reads as east."""
    fixed = re.fullmatch(r"Etc/GMT([-+]\d+)", zone)
    return f"UTC{-int(fixed[1]):+}" if fixed else zone


def checked_zone(timezone: str | None) -> str | None:
    if timezone and not is_zone(timezone):
        raise InputError(f"--timezone must be a name such as Europe/Berlin, not {timezone!r}")
    return timezone


def offset_of(zone: str) -> int | None:
    """None for no zone, and for an abbreviation that is not known."""
    if written := re.match(r"[A-Z\s]*([-+])(\d\d?):?(\d\d)?(?![.\d])", zone):
        sign, hours, minutes = written.groups()
        return int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    known = _ABBREVIATIONS.get(re.split(r"\W", zone.strip())[0])
    return None if known is None else known * 3600


def offsets_in(zone: str, microseconds: pl.Series) -> pl.Series:
    """The zone's seconds east of Greenwich at each of these instants."""
    local = microseconds.cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(zone)
    return (local.dt.replace_time_zone(None).dt.epoch("us") - microseconds) // 10**6


def instants_in(zone: str, wall: pl.Series) -> pl.Series:
    """When the zone's clocks showed these times. An hour that they repeat is read as the first."""
    times = wall.cast(pl.Datetime("us"))
    return times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.epoch(
        "us"
    )
