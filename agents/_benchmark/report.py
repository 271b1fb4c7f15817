"""A benchmark's report: one page that holds everything, and its figures and tables apart."""

import base64
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from farmenv._plumbing.files import filling
from farmenv._plumbing.pages import render
from farmenv.agents._benchmark.figures import MOST_PANELS, figures_of
from farmenv.agents._benchmark.results import Results, warned_runs
from farmenv.agents._benchmark.statistics import leaderboards
from farmenv.agents._benchmark.tables import Heading, all_cells, latex, markdown


def write_report(results: Results, folder: Path, others: Iterable[Results] = ()) -> None:
    """`others` are benchmarks on other suites, which fill in the profile of difficulties."""
    boards, images = leaderboards(results), {}
    cells = all_cells(results, boards)
    with filling(folder, last="report.html") as scratch:
        (scratch / "figures").mkdir()
        for name, draw in figures_of(boards, others).items():
            figure, path = draw(), scratch / "figures" / name
            figure.savefig(path.with_suffix(".png"))
            figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})
            images[name] = base64.b64encode(path.with_suffix(".png").read_bytes()).decode()
        for name, table in cells.items():
            (scratch / f"{name}.md").write_text(markdown(table), encoding="utf-8")
            (scratch / f"{name}.tex").write_text(latex(table), encoding="utf-8")
        page = render(
            Path(__file__).with_name("report.html"),
            manifest=results._manifest,
            suite=results._manifest.suite,
            failures=results.failures,
            cells=cells,
            images=images,
            is_heading=lambda row: isinstance(row, Heading),
            board=boards[0],
            most_panels=MOST_PANELS,
            warnings=warned_runs(results),
            cut_off=Counter(run["agent"] for run in results.cut_off),
            simulated=any(run.curve and run.curve[-1].margin for run in results._outcomes),
        )
        (scratch / "report.html").write_text(page, encoding="utf-8")
