"""Rows that must not be added up: amounts in two currencies, and several rows of one stay."""

import numpy as np
import polars as pl

from farmenv._logs.reading.rows import Rows
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError


def refuse_two_currencies(rows: Rows) -> None:
    if "currency" not in rows:
        return
    is_named = rows.kept & (rows["currency"] != 0)
    if (is_other := is_named & (rows["currency"] != rows["currency"][is_named.argmax()])).any():
        source = rows.sources["currency"]
        raise InputError(
            f"column {source.label!r} has a second currency, first in {rows.place(is_other)}, and "
            "their amounts cannot be added. Write one currency in one way, or convert the other, "
            "or keep one as in --where "
            f"'{source.label}={source.sample.drop_nulls()[0]}'"
        )


def refuse_repeated_stays(rows: Rows, arrivals: Floats) -> None:
    """A ledger has a row for each payment, with the booking's number and its dates on each."""
    if "stay" not in rows:
        return
    named = np.flatnonzero(rows.kept & (rows["stay"] != 0))
    stays = pl.DataFrame([rows["stay"][named], arrivals[named]]).to_struct()
    is_repeat = np.isin(np.arange(len(arrivals)), named[~stays.is_first_distinct().to_numpy()])
    if is_repeat.any():
        raise InputError(
            f"{is_repeat.sum():,} rows repeat the arrival and the {rows.sources['stay'].label!r} "
            f"of an earlier one, first in {rows.place(is_repeat)}. Keep one row for each stay, as "
            "with --where; if each row is a stay of its own, remove that column"
        )
