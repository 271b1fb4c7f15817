"""One page for an operator: the verdict, the demand, the tariff, its replay and its grounds."""

import base64
import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from farmenv._logs.clock import WEEK, WEEKDAYS
from farmenv._logs.pattern import Pattern
from farmenv._plumbing.files import refuse_existing, write_text
from farmenv._plumbing.pages import render
from farmenv.baselines._advice import report_figures, tables
from farmenv.baselines._advice.comparison import Comparison

_MOST_COUNTS = 12


def write_report(
    path: Path,
    overwrite: bool,
    pattern: Pattern,
    comparison: Comparison | None,
    fit_figure: Figure | None,
    **texts: Any,
) -> None:
    """`texts` are the sentences and tables that the template names."""
    refuse_existing(path, overwrite)
    replayed = comparison.times[0] if comparison else None
    figures = {"calendar": report_figures.calendar(pattern, replayed), "fit": fit_figure}
    if comparison:
        figures["tariff"] = report_figures.tariff(
            comparison.scenario, comparison.schedules["tariff"]
        )
        figures["gains"] = report_figures.gains(comparison)
    page = render(
        Path(__file__).with_name("report.html"),
        images={name: _as_text(figure) for name, figure in figures.items() if figure},
        pattern=pattern,
        played=comparison and _tables(comparison),
        **texts,
    )
    write_text(path, page, overwrite)


def _tables(comparison: Comparison) -> dict[str, Any]:
    scenario, schedules = comparison.scenario, comparison.schedules
    days = dict(enumerate(WEEKDAYS)) if schedules["tariff"].period == WEEK else {None: ""}
    sign, own = schedules.get("sign"), schedules.get("own")
    return {
        "earnings": tables.earnings(comparison),
        "tariff": {
            name: tables.prices(scenario, schedules["tariff"], _MOST_COUNTS, day)
            for day, name in days.items()
        },
        "single_prices": tables.single_prices(comparison) if scenario.classes else None,
        "is_whole": scenario.servers <= _MOST_COUNTS,
        "sign": tables.sign(scenario, sign) if sign and sign.period else None,
        "own": own and tables.in_brief(scenario, own),
        "goes_by_days": comparison.goes_by_days,
    }


def _as_text(figure: Figure) -> str:
    figure.savefig(picture := io.BytesIO(), format="png")
    return base64.b64encode(picture.getvalue()).decode()
