"""One page for an operator: the verdict, the demand, the tariff, its replay and its evidence."""

import base64
import io
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import notes, report_figures, tables
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.experiment import Experiment
from farmenv._plumbing.files import refuse_existing, write_text
from farmenv._plumbing.pages import render
from farmenv._plumbing.time_units import WEEK, WEEKDAYS

_MOST_COUNTS = 10


class Page(NamedTuple):
    title: str
    verdict: list[str]
    warnings: list[str]
    #: Which jobs were played, and whether the prices had seen them.
    about_the_replay: str
    predictions: tables.Cells | None
    experiment: Experiment | None


class Evidence(NamedTuple):
    log: JobLog
    pattern: Pattern
    #: Both None if nothing was fitted.
    estimates: Estimates | None
    fit_picture: Figure | None


def write_report(
    path: Path, overwrite: bool, page: Page, comparison: Comparison | None, evidence: Evidence
) -> None:
    refuse_existing(path, overwrite)
    estimates, replayed_from = evidence.estimates, comparison.times[0] if comparison else None
    figures = {"calendar": report_figures.calendar(evidence.pattern, replayed_from)}
    if evidence.fit_picture:
        figures["fit"] = evidence.fit_picture
    if comparison:
        figures["tariff"] = report_figures.tariff(
            comparison.scenario, comparison.schedules["tariff"]
        )
        figures["gains"] = report_figures.gains(comparison)
    text = render(
        Path(__file__).with_name("report.html"),
        page=page,
        images={name: _as_text(figure) for name, figure in figures.items()},
        pattern=evidence.pattern,
        played=comparison and _tables(comparison),
        experiment=page.experiment and tables.experiment(page.experiment.prices),
        sales=estimates and tables.sales_by_price(estimates.completion),
        reading=tables.reading(evidence.log, estimates),
        statistics=estimates and tables.statistics(estimates),
        model_notes=estimates and notes.on_the_model(estimates),
    )
    write_text(path, text, overwrite)


def _tables(comparison: Comparison) -> dict[str, Any]:
    scenario, schedules = comparison.scenario, comparison.schedules
    is_long = schedules["tariff"].period == WEEK and not schedules["tariff"].goes_by_the_day
    days = dict(enumerate(WEEKDAYS)) if is_long else {None: ""}
    banded, own = schedules.get("sign"), schedules.get("own")
    return {
        "earnings": tables.earnings(comparison),
        "tariff": {
            name: tables.prices(scenario, schedules["tariff"], _MOST_COUNTS, day)
            for day, name in days.items()
        },
        "fixed_prices": tables.fixed_prices(comparison) if scenario.classes else None,
        "unit": comparison.terms.in_words,
        "is_whole": scenario.servers <= _MOST_COUNTS,
        "sign": tables.time_of_use(scenario, banded) if banded and banded.period else None,
        "own": own and tables.in_brief(scenario, own),
        "goes_by_days": comparison.goes_by_days,
    }


def _as_text(figure: Figure) -> str:
    figure.savefig(picture := io.BytesIO(), format="png")
    return base64.b64encode(picture.getvalue()).decode()
