"""What `replay` returns: each policy's earnings, and the verdict on them."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import tables
from farmenv._logs.pricing.comparison import Comparison, Replayed
from farmenv._logs.pricing.fit_result import Fit, estimates_of, picture_of
from farmenv._model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Details:
    log: JobLog
    #: Of the whole log.
    pattern: Pattern
    comparison: Comparison
    #: Each policy's revenue per second on the most recent of the fitted jobs.
    forecasts: dict[str, float]
    #: If not, no prices are shown.
    has_advice: bool


@dataclass(frozen=True, eq=False)
class Replay:
    """What each policy earned on a log's own jobs, and what to conclude."""

    #: "recommended", "uniform", "own" if prices were given, "tariff", "sign" if anything was
    #: fitted, "hindsight", and "current" if the log has prices. A log of sales that cannot tell
    #: what demand is has the last alone, and no `scenario`.
    policies: dict[str, Replayed]
    scenario: Scenario | None
    #: None if a scenario was given.
    fit: Fit | None
    #: The number of jobs replayed, and their arrivals per second.
    jobs: int
    arrival_rate: float
    #: What to do, and why, in a few sentences.
    verdict: list[str] = field(default_factory=list)
    #: What may be wrong with the log or the tariff. Those on the model are the fit's.
    warnings: list[str] = field(default_factory=list)
    _details: Details | None = field(default=None, repr=False)

    def save_report(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdict, the tariff, the replay and their evidence as one HTML page."""
        from farmenv._logs.pricing.report import Evidence, Page, write_report

        details, fitted = details_of(self), self.fit
        has_seen = fitted is not None and fitted.jobs == len(details.log)
        about = "The log's own jobs were run through the farm, with prices " + (
            "fitted to them."
            if has_seen
            else "set without seeing them."
            if fitted
            else "from the scenario."
        )
        predictions = tables.predictions(details.comparison, self.policies, details.forecasts)
        experiment = fitted.experiment if fitted else None
        page = Page(
            "A replay of a job log", self.verdict, self.warnings, about, predictions, experiment
        )
        found = (estimates_of(fitted), picture_of(fitted)) if fitted else (None, None)
        evidence = Evidence(details.log, details.pattern, *found)
        played = details.comparison if details.has_advice else None
        write_report(Path(path), overwrite, page, played, evidence)


def details_of(result: Replay) -> Details:
    """For the command's output. It is no attribute of `Replay`, whose public names are promised."""
    assert result._details is not None
    return result._details
