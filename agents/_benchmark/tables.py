"""The benchmark's tables as cells of text, and as Markdown and LaTeX."""

import re
from collections.abc import Callable, Sequence
from statistics import median

from farmenv._model.scenario import arrival_process
from farmenv._plumbing.labels import label
from farmenv.agents._benchmark.averages import Ranking, mean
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


def _ratio(value: float) -> str:
    return f"{value:.4f}"


def _name(row: Standing | Gain) -> str:
    return row.name if row.kind == "agent" else f"{label(row.name)} ({row.kind})"


def _percent(share: float | None, digits: int = 2) -> str:
    return "" if share is None else f"{round(share, digits + 2) + 0.0:.{digits}%}"


def all_cells(results: Results, rows: list[Standing] | None = None) -> dict[str, Cells]:
    """`rows` is the leaderboard, if that is at hand."""
    rows, ranking = rows or leaderboard(results), Ranking.of(results._manifest.suite)
    tables = {
        "leaderboard": _leaderboard_cells(rows, ranking),
        "scenarios": _family_cells(rows, ranking),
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


def _range(ends: tuple[float, float] | None, number: Callable[[float], str]) -> str:
    return " to ".join(map(number, ends or ()))


def _beside_gap_closed(row: Standing) -> dict[str, str]:
    return {
        "worst scenario": _score(min(row.score_by_family.values())),
        "ratio": _ratio(row.ratio),
        "revenue lost": _percent(row.revenue_lost, 1),
    }


def _beside_ratio(row: Standing) -> dict[str, str]:
    return {
        "worst run": _ratio(row.worst_run),
        "gap closed": _score(row.gap_closed),
        "its interval": _range(row.interval, _score),
        "revenue lost": _percent(row.revenue_lost, 1),
    }


def _beside_revenue_lost(row: Standing) -> dict[str, str]:
    return {
        "median farm": _percent(median(row.score_by_family.values())),
        "worst farm": _percent(max(row.score_by_family.values())),
        "gap closed": _score(row.gap_closed),
    }


#: For each metric that a suite may be ranked by: its format, and the columns that go with it.
_LAYOUTS: dict[str, tuple[Callable[[float], str], Callable[[Standing], dict[str, str]]]] = {
    "gap_closed": (_score, _beside_gap_closed),
    "ratio": (_ratio, _beside_ratio),
    "revenue_lost": (_percent, _beside_revenue_lost),
}


def _leaderboard_cells(rows: Sequence[Standing], ranking: Ranking) -> Cells:
    any_failed, (number, beside) = any(row.failures for row in rows), _LAYOUTS[ranking.metric]
    redrawn = "farms" if ranking.redraws_farms else "seeds"

    def cells(row: Standing) -> dict[str, str]:
        ranked = {
            _title(ranking): number(row.score),
            f"95% interval over {redrawn}": _range(row.score_interval, number),
        }
        if ranking.average is not mean:  # A trimmed mean hides failures.
            ranked["mean"] = number(row.mean)
        costs = {
            "steps": "" if row.steps is None else f"{row.steps:,}",
            "seconds": "" if row.seconds is None else f"{row.seconds:.1f}",
        }
        failed = {"failed": str(row.failures or "")} if any_failed else {}
        return ranked | beside(row) | costs | failed

    return _divided(["policy", *cells(rows[0])], rows, lambda row: list(cells(row).values()))


def _title(ranking: Ranking) -> str:
    return "mean " * (ranking.average is mean) + ranking.metric.replace("_", " ")


def _upright(table: Cells) -> Cells:
    """A table with a column for each scenario, turned if they are many."""
    if len(table[0]) <= 1 + _MOST_COLUMNS:
        return table
    rows = [row for row in table if not isinstance(row, Heading)]
    return list(map(list, zip(*rows, strict=True)))


def _family_cells(rows: Sequence[Standing], ranking: Ranking) -> Cells:
    """What the suite is ranked by, on each family or scenario."""
    families, number = rows[0].score_by_family, _LAYOUTS[ranking.metric][0]
    if len(families) > _MOST_COLUMNS:
        rows = [row for row in rows if row.kind != "reference"]
    header = [_title(ranking), *families]
    return _upright(
        _divided(header, rows, lambda row: list(map(number, row.score_by_family.values())))
    )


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
            _range(row.interval, percent),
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
