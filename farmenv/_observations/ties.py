"""Which of two events at one instant comes first, in spite of rounding in the clock."""

from typing import Any

from farmenv._compile import inlined

#: Durations are cut by this factor, so that an end due at the instant of an arrival comes first
#: (0.1 + 0.1 + 0.1 is not 0.3).
_EARLY = 1 - 1e-7


@inlined
def end_time(start: Any, duration: Any) -> Any:
    return start + duration * _EARLY
