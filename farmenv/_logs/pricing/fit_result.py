"""What `fit` returns: a scenario, its prices, and the verdict on them."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import notes
from farmenv._logs.pricing.advice import Advice
from farmenv._logs.pricing.comparison import Comparison, Replayed
from farmenv._logs.pricing.experiment import Experiment
from farmenv._logs.pricing.recommendation import Recommendation
from farmenv._logs.pricing.verdict import NO_PRICES, no_advice, on_the_kind, verdict
from farmenv._logs.pricing.wording import price
from farmenv._model.scenario import Scenario
from farmenv._plumbing.files import refuse_existing, replacing


@dataclass(frozen=True, eq=False)
class Fit:
    """A farm fitted to a log. If demand is unknown, it has no `scenario` and no prices."""

    scenario: Scenario | None
    #: The scenario's optimum, among the prices that can be posted.
    recommended: Recommendation | None
    jobs: int
    arrival_rate: float
    mean_duration: float
    model: str
    #: What that optimum rests on, in words.
    assumption: str
    #: Measures of how far the log is from the model, by name.
    diagnostics: dict[str, float | None]
    warnings: list[str]
    log: JobLog = field(repr=False)
    _estimates: Estimates = field(repr=False)
    _advice: Advice | None = field(default=None, repr=False)
    #: What the log was taken to hold: "sales" or "arrivals".
    kind: str = "arrivals"
    #: Prices to try, where a log of sales cannot tell what demand is.
    experiment: Experiment | None = None
    #: Why there is no advice, and then what the log took.
    _obstacle: Obstacle | None = field(default=None, repr=False)
    _takings: Comparison | None = field(default=None, repr=False)

    @cached_property
    def tariff(self) -> Replayed | None:
        """Prices by time and busy count, and what they earn on the log's most recent jobs."""
        return self._on_recent_jobs("tariff")

    @cached_property
    def sign(self) -> Replayed | None:
        """The same for one price in each of two to four bands of time. One, if demand is steady."""
        return self._on_recent_jobs("sign")

    @cached_property
    def current(self) -> Replayed | None:
        """What the log's own prices took from the same jobs, if it has prices."""
        return self._on_recent_jobs("current")

    def _on_recent_jobs(self, name: str) -> Replayed | None:
        recent = recent_of(self)
        return recent.replayed(name, None) if recent and name in recent.results else None

    @cached_property
    def verdict(self) -> list[str]:
        """What to do, and why, in a few sentences."""
        if recent := recent_of(self):
            is_all = recent.jobs == len(self._estimates.log)
            which = "the whole log" if is_all else "the log's recent part"
            if self._obstacle:
                return no_advice(self._obstacle, recent, which, self.experiment)
            caveat = "The tariff was fitted to these jobs; farmenv replay tries it on others."
            return [*verdict(recent, which), caveat]
        kind = on_the_kind(self._estimates.completion)
        if self.recommended is None:
            return [*NO_PRICES, *kind]
        one = price(self.recommended.uniform_price)
        limit = f"No tariff is made for over {MOST_SERVERS:,} servers."
        return [f"Keep a fixed price, {one}. {limit}", *kind]

    @cached_property
    def _picture(self) -> Any:
        from farmenv._logs.pricing.figure import draw_fit

        return draw_fit(self._estimates, self.recommended)

    def save_picture(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Draw the data against the model."""
        refuse_existing(Path(path), overwrite)
        with replacing(Path(path), overwrite) as scratch:
            self._picture.savefig(scratch)

    def save_report(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdict, the demand, the tariff and their evidence as one HTML page."""
        from farmenv._logs.pricing.report import Evidence, Page, write_report

        about = "The log's recent jobs were run through the farm, with prices fitted to them."
        warnings = notes.for_an_operator(self._estimates, self._advice)
        page = Page("Prices from a job log", self.verdict, warnings, about, None, self.experiment)
        recent = self._advice.recent if self._advice and not self._obstacle else None
        evidence = Evidence(self.log, self._estimates.pattern, self._estimates, self._picture)
        write_report(Path(path), overwrite, page, recent, evidence)


def estimates_of(fitted: Fit) -> Estimates:
    """For the command's output. It is no attribute of `Fit`, whose public names are promised."""
    return fitted._estimates


def picture_of(fitted: Fit) -> Any:
    return fitted._picture


def advice_of(fitted: Fit) -> Advice | None:
    return fitted._advice


def obstacle_of(fitted: Fit) -> Obstacle | None:
    return fitted._obstacle


def recent_of(fitted: Fit) -> Comparison | None:
    return fitted._advice.recent if fitted._advice else fitted._takings
