"""The benchmark's tables as cells of text, and as Markdown and LaTeX."""

import re
from collections.abc import Callable, Sequence
from statistics import median

from farmenv._model.scenario import arrival_process
from farmenv._plumbing.labels import label
from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.statistics import (
    Earned,
    Gain,
    Standing,
    by_division,
    gains,
    leaderboard,
    revenue_rates,
)

#: A header, then rows.
Cells = list[list[str]]
#: With more scenarios than this, each gets a row and not a column.
_MOST_COLUMNS = 12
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


def _name(row: Standing | Gain) -> str:
    return row.name if row.kind == "agent" else f"{label(row.name)} ({row.kind})"


def _percent(share: float | None, digits: int = 2) -> str:
    return "" if share is None else f"{round(share, digits + 2) + 0.0:.{digits}%}"


def all_cells(results: Results, rows: list[Standing] | None = None) -> dict[str, Cells]:
    """`rows` is the leaderboard, if that is at hand."""
    rows, is_stream = rows or leaderboard(results), results._manifest.suite.is_stream
    tables = {
        "leaderboard": _leaderboard_cells(rows, _by_loss if is_stream else _by_gap),
        "scenarios": _scenario_cells(rows),
        "revenue": _revenue_cells(results, rows),
    }
    return tables | ({"gains": _gain_cells(found)} if (found := gains(results)) else {})


def _divided(
    header: list[str], rows: Sequence[Standing], cells: Callable[[Standing], list[str]]
) -> Cells:
    table = [header]
    for title, members in by_division(rows).items():
        table.append(Heading([title, *[""] * (len(header) - 1)]))
        table += [[_name(row), *cells(row)] for row in members]
    return table


def _by_gap(row: Standing) -> dict[str, str]:
    return {
        "gap closed": _score(row.gap_closed),
        "95% interval": " to ".join(map(_score, row.interval or ())),
        "worst scenario": _score(row.worst),
        "ratio": f"{row.ratio:.4f}",
        "revenue lost": _percent(row.revenue_lost, 1),
    }


def _by_loss(row: Standing) -> dict[str, str]:
    by_farm = list((row.revenue_lost_by_scenario or {}).values())
    return {
        "revenue lost": _percent(row.revenue_lost),
        "95% interval": " to ".join(map(_percent, row.revenue_lost_interval or ())),
        "median farm": _percent(median(by_farm)),
        "worst farm": _percent(max(by_farm)),
        "gap closed": _score(row.gap_closed),
    }


def _leaderboard_cells(
    rows: Sequence[Standing], scores: Callable[[Standing], dict[str, str]]
) -> Cells:
    any_failed = any(row.failures for row in rows)

    def cells(row: Standing) -> dict[str, str]:
        costs = {
            "steps": "" if row.steps is None else f"{row.steps:,}",
            "seconds": "" if row.seconds is None else f"{row.seconds:.1f}",
        }
        return scores(row) | costs | ({"failed": str(row.failures or "")} if any_failed else {})

    return _divided(["policy", *cells(rows[0])], rows, lambda row: list(cells(row).values()))


def _upright(table: Cells) -> Cells:
    """A table with a column for each scenario, turned if they are many."""
    if len(table[0]) <= 1 + _MOST_COLUMNS:
        return table
    rows = [row for row in table if not isinstance(row, Heading)]
    return list(map(list, zip(*rows, strict=True)))


def _scenario_cells(rows: Sequence[Standing]) -> Cells:
    """The median of what the suite is ranked by."""

    def cells(row: Standing) -> list[str]:
        if row.revenue_lost_by_scenario:
            return list(map(_percent, row.revenue_lost_by_scenario.values()))
        return list(map(_score, row.by_scenario.values()))

    if len(rows[0].by_scenario) > _MOST_COLUMNS:
        rows = [row for row in rows if row.kind != "reference"]
    title = "revenue lost" if rows[0].revenue_lost_by_scenario else "gap closed"
    return _upright(_divided([title, *rows[0].by_scenario], rows, cells))


def _revenue_cells(results: Results, rows: Sequence[Standing]) -> Cells:
    def rate(value: float) -> str:
        return f"{value:#.6g}".removesuffix(".")

    def mixing(farm: Earned) -> str:
        process = arrival_process(results._farm(farm.scenario))
        if process.repeats_after:
            return f"period {process.repeats_after * process.mean_rate:,.0f}"
        return "n/a" if farm.mixing_time is None else f"{farm.mixing_time:,}"

    farms, agents = revenue_rates(results), [row for row in rows if row.kind != "reference"]
    header, *earned = _divided(
        ["revenue rate", *(farm.scenario for farm in farms)],
        agents,
        lambda row: [rate(farm.agents[row.name]) for farm in farms],
    )
    known = [
        ["states", *(f"{farm.states:,}" for farm in farms)],
        ["revenue gap", *(_percent(farm.gap) for farm in farms)],
        ["mixing time", *map(mixing, farms)],
        ["optimum θ*", *(rate(farm.optimum) for farm in farms)],
        ["best fixed price", *(rate(farm.uniform) for farm in farms)],
    ]
    return _upright([header, *known, *earned])


def _gain_cells(rows: Sequence[Gain]) -> Cells:
    def percent(share: float) -> str:
        return f"{round(share, 4) + 0.0:+.2%}"

    return [["scenario: policy", "revenue rate", "gain over θ*", "95% interval"]] + [
        [
            f"{row.scenario}: {_name(row)}",
            f"{row.revenue_rate:#.6g}",
            percent(row.gain),
            " to ".join(map(percent, row.interval or ())),
        ]
        for row in rows
    ]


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
