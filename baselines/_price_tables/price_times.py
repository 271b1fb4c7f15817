"""When the rows of a file of prices hold, as equal parts of a period."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction

from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY, WEEKDAYS

Stretch = tuple[float, float]
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::00)?\s*([ap]m)?", re.I)
_DAYS = [day.lower() for day in WEEKDAYS]
_MOST_PARTS = 1_000_000


def on_the_clock(start: float, end: float, days: Sequence[int]) -> list[Stretch]:
    """A band that ends before it starts runs through midnight, and covers both ends of each day."""
    in_day = [(start, end)] if start < end else [(0, end), (start, DAY)]
    return [(day * DAY + a, day * DAY + b) for day in days for a, b in in_day]


def in_equal_parts(rows: list[list[Stretch]], period: float) -> tuple[int, list[list[slice]]]:
    """The fewest equal parts of the period with an edge at every time, and those of each row."""
    times = {time for row in rows for stretch in row for time in stretch}
    is_inside = all(0 <= time <= period * (1 + 1e-9) for time in times)
    if not is_inside or any(start > end for row in rows for start, end in row):
        raise InputError(f"from and to must lie in order within the period, {period:g}")
    shares = (Fraction(time / period).limit_denominator(_MOST_PARTS) for time in times)
    count = math.lcm(*(share.denominator for share in shares))
    if count > _MOST_PARTS:
        raise InputError("the times in from and to must be simple shares of the period")
    scale = count / period
    return count, [[slice(round(a * scale), round(b * scale)) for a, b in row] for row in rows]


def time_of_day(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError
    hours, minutes, half = int(found[1]), int(found[2]), (found[3] or "").lower()
    seconds = ((hours % 12 + 12 * (half == "pm") if half else hours) * 60 + minutes) * 60
    if minutes > 59 or seconds > DAY:
        raise ValueError
    return seconds


def weekdays(text: str) -> list[int]:
    """Such as "Mon", "Mon-Fri" or "Sat Sun"."""
    days: list[int] = []
    for part in re.split(r"[\s,;]+", re.sub(r"\s*[-–]\s*", "-", text.strip().lower())):
        names = [name[:3] for name in part.split("-")]
        if len(names) > 2 or not set(names) <= set(_DAYS):
            raise InputError(f"days must be such as Mon, Mon-Fri or Sat Sun, not {text!r}")
        first, last = _DAYS.index(names[0]), _DAYS.index(names[-1])
        days += [(first + later) % 7 for later in range((last - first) % 7 + 1)]
    return days
