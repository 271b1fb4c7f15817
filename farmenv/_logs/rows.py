"""A table's chosen columns, and the account of the rows left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from farmenv._logs import values
from farmenv._logs.log import Quotes
from farmenv._logs.tables import Table
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Spelling:
    """What the user has said of how values are written."""

    time_unit: float | None
    duration_unit: float | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    skip_bad_rows: bool


class Rows:
    """The chosen columns of a table, and the rows that have been left out so far."""

    def __init__(self, table: Table, chosen: dict[str, str], spelling: Spelling) -> None:
        self.table, self.chosen, self.spelling = table, chosen, spelling
        frame = table.load(list(dict.fromkeys([*chosen.values(), table.names[0]])))
        self.cells = {role: values.tidy(frame[name]) for role, name in chosen.items()}
        self.described = {
            role: name for role, name in chosen.items() if role not in ("job", "date")
        }
        self.left_out: dict[str, int] = {}
        # The first column tells a blank row from a job whose times are all missing.
        leading = frame[table.names[0]]
        unnamed = (
            (values.tidy(leading) if leading.dtype == pl.String else leading).is_null().to_numpy()
        )
        self.kept: Mask = ~np.logical_and.reduce([unnamed, *map(self.blank, chosen)])
        role, first = next(iter(self.cells.items()))
        if first.dtype == pl.String:
            self.drop("the header again", (first == chosen[role]).fill_null(False).to_numpy())

    @cached_property
    def decimal(self) -> str | None:
        """The user's mark, or a comma if some column proves it and none proves a point."""
        numeric = [self.cells.get(role) for role in ("arrival", "duration", "value", "price")]
        texts = [c.head(10_000) for c in numeric if c is not None and c.dtype == pl.String]
        commas, points = (sum(values.proofs(text, mark) for text in texts) for mark in ",.")
        return self.spelling.decimal or ("," if commas and not points else None)

    def blank(self, role: str) -> Mask:
        return self.cells[role].is_null().to_numpy()

    def matches(self, role: str, pattern: str) -> Mask:
        if role not in self.cells:
            return np.zeros_like(self.kept)
        return self.cells[role].cast(pl.String).str.contains(pattern).fill_null(False).to_numpy()

    def drop(self, reason: str, rows: Mask) -> None:
        if count := int((rows & self.kept).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + count
            self.kept &= ~rows

    def checked(self, role: str, read: pl.Series, expected: str) -> Floats:
        """`read` with NaN for blanks. A value that is there and could not be read is refused."""
        bad = read.is_null().to_numpy() & ~self.blank(role) & self.kept
        if bad.any() and not self.spelling.skip_bad_rows:
            row = int(bad.argmax())
            raise InputError(
                f"column {self.chosen[role]!r}, row {row + 1} below the header: "
                f"{self.cells[role][row]!r} is not {expected} ({bad.sum():,} such rows); "
                "correct it, or pass --skip-bad-rows"
            )
        self.drop(f"unreadable {role}", bad)
        return read.cast(pl.Float64).to_numpy(writable=True)

    def numbers(self, role: str) -> pl.Series:
        return values.numbers(self.cells[role], self.decimal, self.table.separator)

    def amounts(self, role: str) -> Floats:
        amounts = self.checked(role, self.numbers(role), "a number")
        self.drop(f"negative {role}", amounts < 0)
        return amounts

    def quotes(self) -> Quotes:
        accepted = self.checked("accepted", values.answers(self.cells["accepted"]), "yes or no")
        return Quotes(self.amounts("price"), accepted)
