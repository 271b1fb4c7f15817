"""The report: one page that holds everything, and its figures and tables as files."""

import base64
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from farmenv._plumbing.files import filling
from farmenv._plumbing.pages import render
from farmenv.agents._benchmark import tables
from farmenv.agents._benchmark.averages import Ranking
from farmenv.agents._benchmark.difficulties import difficulties
from farmenv.agents._benchmark.figures import MOST_PANELS, Figures
from farmenv.agents._benchmark.results import Results, warned_runs
from farmenv.agents._benchmark.statistics import leaderboard

_FIGURES = (
    *("leaderboard", "difficulties", "learning", "scenarios"),
    *("regret", "profiles", "improvement", "prices"),
)


def write_report(results: Results, folder: Path, others: Iterable[Results] = ()) -> None:
    """`others` are benchmarks on other suites, which fill in the profile of difficulties."""
    rows = leaderboard(results)
    figures = Figures(results, rows, difficulties(results, others))
    images: dict[str, str] = {}
    cells = tables.all_cells(results, rows)
    with filling(folder, last="report.html") as scratch:
        (scratch / "figures").mkdir()
        for name in (*_FIGURES, *["losses"] * results._manifest.suite.is_stream):
            figure, path = getattr(figures, name)(), scratch / "figures" / name
            figure.savefig(path.with_suffix(".png"))
            figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})
            images[name] = base64.b64encode(path.with_suffix(".png").read_bytes()).decode()
        for name, table in cells.items():
            (scratch / f"{name}.md").write_text(tables.markdown(table), encoding="utf-8")
            (scratch / f"{name}.tex").write_text(tables.latex(table), encoding="utf-8")
        page = render(
            Path(__file__).with_name("report.html"),
            manifest=results._manifest,
            ranking=Ranking.of(results._manifest.suite),
            cells=cells,
            images=images,
            is_heading=lambda row: isinstance(row, tables.Heading),
            most_panels=MOST_PANELS,
            failures=results.failures,
            warnings=warned_runs(results),
            cut_off=Counter(run["agent"] for run in results.cut_off),
            simulated=any(run.curve and run.curve[-1].margin for run in results._outcomes),
        )
        (scratch / "report.html").write_text(page, encoding="utf-8")
