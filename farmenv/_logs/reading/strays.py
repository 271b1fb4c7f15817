"""A few rows that lie far before or after all the others, as tests and wrong dates do."""

import numpy as np

from farmenv._logs.reading.rows import Rows
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.time_units import DAY, WEEK

#: At each end there may be this many, or in a long log the first share, but never over the second.
_FEW, _SHARE_OF_LONG, _LARGEST_SHARE = 10, 0.002, 0.05
#: The gap before them would hold this many of the log's jobs.
_JOBS_MISSED = 100
#: It is also longer than any cycle, or than this many times all the rest of the log.
_LONGEST_CYCLE, _TIMES_THE_REST = WEEK + DAY, 5


def drop_strays(rows: Rows, arrivals: Floats) -> None:
    """They would stretch the log, and so set its level of demand."""
    times = arrivals[rows.kept & ~np.isnan(arrivals)]
    few = int(min(max(_FEW, _SHARE_OF_LONG * len(times)), _LARGEST_SHARE * len(times)))
    if not few:
        return
    times.partition([few, len(times) - few - 1])
    earliest, latest = np.sort(times[: few + 1])[::-1], np.sort(times[-few - 1 :])
    if not (rest := latest[0] - earliest[0]):
        return
    too_long = max(_JOBS_MISSED * rest / len(times), min(_LONGEST_CYCLE, _TIMES_THE_REST * rest))
    first, last = (_before_a_gap(outwards, too_long) for outwards in (earliest, latest))
    is_stray = rows.kept & ((arrivals < first) | (arrivals > last))
    if is_stray.any():
        rows.warnings.append(
            f"Rows that lie far in time from all the others were left out: {is_stray.sum():,} of "
            f"them, first in {rows.place(is_stray)}. If their dates are wrong, correct them."
        )
        rows.drop("a stray date", is_stray)


def _before_a_gap(times: Floats, too_long: float) -> float:
    """The last of these times that is reached without crossing such a gap."""
    is_gap = np.append(np.abs(np.diff(times)) > too_long, True)
    return float(times[is_gap.argmax()])
