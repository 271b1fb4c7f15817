"""A benchmark's tables as cells of text, and as Markdown and LaTeX."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from farmenv._model.scenario import farm_of
from farmenv._plumbing.labels import label
from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.statistics import (
    Leaderboard,
    Standing,
    by_division,
    gains,
    leaderboards,
    mean,
    revenue_rates,
)

#: A header, then rows.
Cells = list[list[str]]
#: With more scenarios than this, each gets a row and not a column.
MOST_COLUMNS = 12
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "θ": r"$\theta$",
}


class Heading(list[str]):
    """A row whose first cell is the title of the rows below it."""


def _score(value: float) -> str:
    digits = 3 if abs(value) < 10 else 1
    return f"{round(value, digits) + 0.0:.{digits}f}"


def _percent(share: float, digits: int = 2, sign: str = "") -> str:
    return f"{round(share, digits + 2) + 0.0:{sign}.{digits}%}"


def _rate(value: float) -> str:
    return f"{value:#.6g}".removesuffix(".")


_ratio, _rough_percent = "{:.4f}".format, partial(_percent, digits=1)
#: The format of each key of a `Standing`, and of a score that is that metric.
_FORMATS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("gap_closed", "interval", "rank_correlation"), _score),
    **dict.fromkeys(("ratio", "worst_log"), _ratio),
    **dict.fromkeys(
        ("revenue_lost", "error", "error_of_the_rest", "selection_loss"), _rough_percent
    ),
    **dict.fromkeys(("declined", "coverage", "width"), _rough_percent),
    "steps": "{:,}".format,
    "seconds": "{:.1f}".format,
    "failures": lambda count: str(count or ""),
}
#: The keys of a leaderboard's further columns, by its name or else by its metric.
_BESIDE = {
    "gap_closed": ("worst_family", "ratio", "revenue_lost", "steps", "seconds"),
    "ratio": ("worst_run", "gap_closed", "interval", "revenue_lost", "steps", "seconds"),
    "revenue_lost": ("median_family", "worst_family", "gap_closed", "steps", "seconds"),
    "estimators": (
        "rank_correlation",
        "selection_loss",
        "declined",
        "error_of_the_rest",
        "coverage",
        "width",
    ),
    "learners": ("worst_log",),
}
#: A column's title, where that is not its key.
_TITLES = {"worst_family": "worst farm", "median_family": "median farm", "interval": "its interval"}


def all_cells(results: Results, boards: list[Leaderboard] | None = None) -> dict[str, Cells]:
    """`boards` are its leaderboards, if those are at hand."""
    boards = boards or leaderboards(results)
    tables = {board.name: _ranked(board) for board in boards}
    if results._manifest.suite.is_offline:
        tables["logs"] = _broken_down(boards, "score_by_log")
        return tables | {"scenarios": _upright(_broken_down(boards, "score_by_scenario"))}
    tables["scenarios"] = _upright(_broken_down(boards, "score_by_family"))
    tables["revenue"] = _upright(_revenue_cells(boards[0]))
    return tables | ({"gains": _gain_cells(found)} if (found := gains(results)) else {})


def _format_of(board: Leaderboard) -> Callable[[Any], str]:
    return _percent if board.metric == "revenue_lost" else _FORMATS[board.metric]


def _cell(value: Any, number: Callable[[Any], str]) -> str:
    """Of a number, an interval or None."""
    return "" if value is None else " to ".join(map(number, np.ravel(value).tolist()))


def _row_name(row: dict[str, Any]) -> str:
    name: str = row["name"]
    return name if row["kind"] == "agent" else f"{label(name)} ({row['kind']})"


def _divided(
    rows: Sequence[Standing], cells: Callable[[Standing], Iterable[str]], prefix: str = ""
) -> Cells:
    table: Cells = []
    for title, members in by_division(rows).items():
        lines = [[_row_name(row), *cells(row)] for row in members]
        table += [Heading([prefix + title, *[""] * (len(lines[0]) - 1)]), *lines]
    return table


def _ranked(board: Leaderboard) -> Cells:
    redrawn = "farms" if board.redraws_farms else "seeds"
    titles = {"score": board.title, "score_interval": f"95% interval over {redrawn}"}
    if board.average is not mean:  # A trimmed mean hides failures.
        titles["mean"] = "mean"
    for key in _BESIDE.get(board.name) or _BESIDE[board.metric]:
        titles[key] = _TITLES.get(key, key.replace("_", " "))
    if any(row["failures"] for row in board.rows):
        titles["failures"] = "failed"

    def cells(row: Standing) -> list[str]:
        return [_cell(row[key], _FORMATS.get(key) or _format_of(board)) for key in titles]

    corner = board.name.removesuffix("s") if board.name in _BESIDE else "policy"
    return [[corner, *titles.values()], *_divided(board.rows, cells)]


def _broken_down(boards: list[Leaderboard], key: str) -> Cells:
    """What each board is ranked by, on each part of the suite."""
    parts = boards[0].rows[0][key]
    table = [[" and ".join(board.title for board in boards), *parts]]
    for board in boards:
        rows = [r for r in board.rows if r["kind"] != "reference" or len(parts) <= MOST_COLUMNS]
        prefix = f"{board.name}, by {board.title}: " * (board.name in _BESIDE)
        table += _divided(rows, partial(_by_part, key, _format_of(board)), prefix)
    return table


def _by_part(key: str, number: Callable[[Any], str], row: Standing) -> Iterable[str]:
    return map(number, row[key].values())


def _revenue_cells(board: Leaderboard) -> Cells:
    def mixing(farm: dict[str, Any]) -> str:
        process = farm_of(board.results._farm(farm["scenario"])).arrivals
        if process.period:
            return f"period {process.period * process.mean_rate:,.0f}"
        return _cell(farm["mixing_time"], "{:,}".format) or "n/a"

    farms = revenue_rates(board.results)
    agents = [row for row in board.rows if row["kind"] != "reference"]
    return [
        ["revenue rate", *(farm["scenario"] for farm in farms)],
        ["states", *(f"{farm['states']:,}" for farm in farms)],
        ["revenue gap", *(_percent(farm["gap"]) for farm in farms)],
        ["mixing time", *map(mixing, farms)],
        ["optimum θ*", *(_rate(farm["optimum"]) for farm in farms)],
        ["best fixed price", *(_rate(farm["uniform"]) for farm in farms)],
        *_divided(agents, lambda row: [_rate(farm["agents"][row["name"]]) for farm in farms]),
    ]


def _gain_cells(rows: list[dict[str, Any]]) -> Cells:
    table, signed = (
        [["scenario: policy", "revenue rate", "gain over θ*", "95% interval"]],
        partial(_percent, sign="+"),
    )
    for row in rows:
        gain = signed(row["gain"]), _cell(row["interval"], signed)
        table.append([f"{row['scenario']}: {_row_name(row)}", _rate(row["revenue_rate"]), *gain])
    return table


def _upright(table: Cells) -> Cells:
    """A table with a column for each scenario, turned if they are many."""
    if len(table[0]) <= 1 + MOST_COLUMNS:
        return table
    rows = [row for row in table if not isinstance(row, Heading)]
    return list(map(list, zip(*rows, strict=True)))


def markdown(cells: Cells) -> str:
    def line(row: list[str]) -> str:
        texts = [re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", " ".join(cell.split())) for cell in row]
        if isinstance(row, Heading):
            texts[0] = f"**{texts[0]}**"
        return f"| {' | '.join(texts)} |\n"

    rule = ["---", *["--:"] * (len(cells[0]) - 1)]
    return "".join(map(line, [cells[0], rule, *cells[1:]]))


def latex(cells: Cells) -> str:
    def escaped(cell: str) -> str:
        text = " ".join(cell.split()).translate(str.maketrans(_LATEX))
        return re.sub(r"(?:^|(?<= ))-(?=\d)", "$-$", text)

    def line(row: list[str]) -> str:
        if isinstance(row, Heading):
            return rf"\multicolumn{{{len(row)}}}{{l}}{{\emph{{{escaped(row[0])}}}}} \\"
        return " & ".join(map(escaped, row)) + r" \\"

    header, *body = map(line, cells)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join(
        [opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    )
