"""What a fit or a replay has to say, and the page that says it."""

import base64
import io
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import cautions, tables
from farmenv._logs.pricing.comparison import Comparison
from farmenv._logs.pricing.experiment import Experiment
from farmenv._plumbing.files import refuse_existing, write_text
from farmenv._plumbing.pages import render


@dataclass(frozen=True, eq=False)
class Findings:
    log: JobLog
    pattern: Pattern
    #: None if nothing was fitted.
    estimates: Estimates | None
    comparison: Comparison | None
    #: If not, no prices are shown.
    has_advice: bool
    #: Where those prices are from, as in "fitted to them".
    prices_are: str
    experiment: Experiment | None
    verdict: list[str]
    warnings: list[str]

    @property
    def played(self) -> Comparison | None:
        return self.comparison if self.has_advice else None

    @cached_property
    def picture(self) -> Any:
        from farmenv._logs.pricing import figures  # matplotlib is slow to import.

        return self.estimates and figures.model(self.estimates)

    def save_report(self, path: str | PathLike[str], overwrite: bool) -> None:
        from farmenv._logs.pricing import figures

        refuse_existing(Path(path), overwrite)
        drawn = {"calendar": figures.calendar(self.pattern), "fit": self.picture}
        if played := self.played:
            tariff = played.schedules["tariff"].at_highest(played.scenario)
            drawn["tariff"] = figures.tariff(played.scenario, tariff)
        images = {name: _as_text(figure) for name, figure in drawn.items() if figure}
        template = Path(__file__).with_name("report.html")
        page = render(
            template, **vars(self), played=played, images=images, tables=tables, cautions=cautions
        )
        write_text(Path(path), page, overwrite)


def findings_of(result: Any) -> Findings:
    """Of a `Fit` or a `Replay`, whose public names are promised."""
    found: Findings = result._findings
    return found


def _as_text(figure: Any) -> str:
    figure.savefig(picture := io.BytesIO(), format="png")
    return base64.b64encode(picture.getvalue()).decode()
