"""The plain record of jobs that an environment can replay."""

from dataclasses import dataclass
from pathlib import Path

from farmenv._plumbing.checks import Flags, Floats

#: The example log. Its scenario is beside it.
SYNTHETIC = Path(__file__).parents[1] / "examples" / "synthetic.csv"


@dataclass(frozen=True, eq=False)
class Quotes:
    """Prices that were quoted, and whether each was accepted: 1, 0, or NaN for no answer."""

    prices: Floats
    accepted: Floats


@dataclass(frozen=True, eq=False)
class RecordedJobs:
    """Jobs in order of arrival. NaN marks the unknown."""

    #: In seconds from the first.
    arrivals: Floats
    #: For a job that is still running, its time so far. None if the log has no durations.
    durations: Floats | None
    #: Whether each job was still running when the log ended.
    running: Flags
    valuations: Floats | None = None
    #: The price and answer of each job.
    quotes: Quotes | None = None

    def __len__(self) -> int:
        return len(self.arrivals)


def are_same_jobs(first: RecordedJobs | None, second: RecordedJobs | None) -> bool:
    if first is None or second is None or first is second:
        return first is second
    return _contents(first) == _contents(second)


def _contents(jobs: RecordedJobs) -> list[bytes | None]:
    answers = (jobs.quotes.prices, jobs.quotes.accepted) if jobs.quotes else ()
    columns = jobs.arrivals, jobs.durations, jobs.running, jobs.valuations, *answers
    return [None if column is None else column.tobytes() for column in columns]
