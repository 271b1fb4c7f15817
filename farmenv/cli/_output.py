"""Tables and JSON."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from farmenv._plumbing.checks import Floats
from farmenv.cli._terminal import as_printed

_MOST_ROWS, _LEAST_WIDTH = 20, 100


def print_json(table: Mapping[str, Any]) -> None:
    print(json.dumps(table, allow_nan=False, default=lambda array: array.tolist()))


def cell(value: object) -> str:
    if value is None:
        return "n/a"
    return f"{value:#.6g}".removesuffix(".") if isinstance(value, float) else as_printed(str(value))


def share(value: float | None) -> str:
    """A `ratio` or `gap_closed`."""
    return "n/a" if value is None else f"{round(value, 4) + 0.0:.4f}"


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    left: int = 1,
    is_heading: Callable[[object], bool] = lambda row: False,
    ends_with_gap: bool = True,
) -> None:
    """The first `left` columns are text, and the others numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(
            as_printed(title), justify="left" if index < left else "right", overflow="fold"
        )
    for row in rows:
        if is_heading(row):
            table.add_row(f"{row[0]}:", style="bold")
        else:
            table.add_row(*map(cell, row))
    console = Console(markup=False, emoji=False, highlight=False)
    # In a narrow terminal, whole lines that wrap read better than numbers cut in two.
    console.width = max(console.width, _LEAST_WIDTH) if sys.stdout.isatty() else 160
    with console.capture() as drawn:  # On a closed pipe, rich itself would exit the program.
        console.print(table, *[""] * ends_with_gap)
    print(drawn.get(), end="")


def print_by_state(columns: Mapping[str, Floats], state: str = "busy") -> None:
    """One row for each busy count, or for a spread of them on a large farm."""
    columns = {
        name + f", regime {regime}" * (column.ndim > 1): row
        for name, column in columns.items()
        for regime, row in enumerate(np.atleast_2d(column))
    }
    count = min(len(column) for column in columns.values())
    shown = np.unique(np.linspace(0, count - 1, _MOST_ROWS).round().astype(int)).tolist()
    rows = [[busy, *(float(column[busy]) for column in columns.values())] for busy in shown]
    print_table([state, *columns], rows, left=0)
    if count > _MOST_ROWS:
        print(f"{len(shown)} of {count:,} states are shown; --json gives them all.")
