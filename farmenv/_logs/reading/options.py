"""What the user has said of how a log is written, and of which rows to keep."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    time_unit: float | None
    duration_unit: float | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    skip_bad_rows: bool
    #: A row is kept if each of these columns has one of its values.
    where: Mapping[str, list[str]]
