"""What the local clock showed at each time of a log."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY, HOUR, WEEK

UTC = "UTC"
#: A spreadsheet counts days from 1900. These are its 1970, and its years from 2000 to 2050.
SHEET_1970, SHEET_DAYS = 25_569, (36_526, 55_000)


@dataclass(frozen=True, eq=False)
class LocalClock:
    #: At the first arrival, as seconds since midnight on 1 January 1970.
    first: float
    #: The zone's name, or "local time". None if the log counts from a zero of its own.
    zone: str | None = None
    #: When the clock was reset, and by how much in all, in seconds from the first arrival.
    changes: Floats = field(default_factory=lambda: np.zeros(0))
    shifts: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of(
        cls, origin: float, arrivals: Floats, offsets: Floats | None, zone: str | None
    ) -> "LocalClock":
        """`arrivals` are in order and count from `origin`. `offsets` take them to local time."""
        if offsets is None:
            return cls(origin, zone)
        changed = np.flatnonzero(np.diff(offsets)) + 1
        shifts = np.append(offsets[0], offsets[changed]).astype(np.float64)
        return cls(origin + shifts[0], zone, arrivals[changed], shifts - shifts[0])

    def in_week(self, readings: Floats) -> Floats:
        """Seconds since Monday. 1970 began on a Thursday; a log's own zero counts as Monday."""
        return (readings + (3 * DAY if self.zone else 0)) % WEEK

    def at(self, times: Floats) -> Floats:
        """The clock's reading at these seconds from the first arrival."""
        if not len(self.changes):
            return times + self.first
        return times + self.first + self.shifts[np.searchsorted(self.changes, times, "right")]


def seconds_into_week(time: datetime | str, zone: str | None) -> float:
    """From Monday 00:00. A time with a zone of its own is first moved to a clock's `zone`."""
    try:
        moment = time if isinstance(time, datetime) else datetime.fromisoformat(time)
    except (TypeError, ValueError):
        raise InputError(
            f"time must be a datetime, or such as '2025-03-03 09:30', not {time!r}"
        ) from None
    if moment.tzinfo:
        with suppress(KeyError, ValueError):  # The log's own offsets are no named zone.
            moment = moment.astimezone(ZoneInfo(zone or ""))
    return moment.weekday() * DAY + moment.hour * HOUR + moment.minute * 60 + moment.second
