"""The benchmark's tables as cells of text, and as Markdown and LaTeX."""

import re
from collections.abc import Sequence

from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.statistics import Gain, Standing, gains, leaderboard

#: A header, then rows.
Cells = list[list[str]]
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _score(value: float) -> str:
    digits = 3 if abs(value) < 10 else 1
    return f"{round(value, digits) + 0.0:.{digits}f}"


def _name(row: Standing | Gain) -> str:
    return row.name if row.kind == "agent" else f"{row.name} ({row.kind})"


def all_cells(results: Results) -> dict[str, Cells]:
    rows = leaderboard(results)
    tables = {"leaderboard": _leaderboard_cells(rows), "scenarios": _scenario_cells(rows)}
    return tables | ({"gains": _gain_cells(found)} if (found := gains(results)) else {})


def _leaderboard_cells(rows: Sequence[Standing]) -> Cells:
    header = ["policy", "gap closed", "95% interval", "worst scenario", "ratio", "regret"]
    cells = [[*header, "steps", "seconds", "failed"]] + [
        [
            _name(row),
            _score(row.gap_closed),
            " to ".join(map(_score, row.interval or ())),
            _score(row.worst),
            f"{row.ratio:.4f}",
            "" if row.regret is None else f"{row.regret:.1%}",
            "" if row.steps is None else f"{row.steps:,}",
            "" if row.seconds is None else f"{row.seconds:.1f}",
            str(row.failures or ""),
        ]
        for row in rows
    ]
    return cells if any(row.failures for row in rows) else [row[:-1] for row in cells]


def _scenario_cells(rows: Sequence[Standing]) -> Cells:
    body = [[_name(row), *map(_score, row.by_scenario.values())] for row in rows]
    return [["policy", *rows[0].by_scenario], *body]


def _gain_cells(rows: Sequence[Gain]) -> Cells:
    def percent(share: float) -> str:
        return f"{round(share, 4) + 0.0:+.2%}"

    return [["scenario: policy", "revenue rate", "gain over the optimum", "95% interval"]] + [
        [
            f"{row.scenario}: {_name(row)}",
            f"{row.revenue_rate:#.6g}",
            percent(row.gain),
            " to ".join(map(percent, row.interval or ())),
        ]
        for row in rows
    ]


def markdown(cells: Cells) -> str:
    header, *body = (
        [re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", " ".join(cell.split())) for cell in row]
        for row in cells
    )
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def latex(cells: Cells) -> str:
    def escaped(cell: str) -> str:
        text = " ".join(cell.split()).translate(str.maketrans(_LATEX))
        return re.sub(r"(?:^|(?<= ))-(?=\d)", "$-$", text)

    header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in cells)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join(
        [opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    )
