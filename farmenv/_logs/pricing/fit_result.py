"""What `fit` returns: a scenario, its prices, and the verdict on them."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import cautions
from farmenv._logs.pricing.advice import Advice
from farmenv._logs.pricing.comparison import Comparison, Replayed
from farmenv._logs.pricing.experiment import Experiment
from farmenv._logs.pricing.findings import Findings
from farmenv._logs.pricing.recommendation import Recommendation
from farmenv._logs.pricing.verdict import NO_PRICES, on_the_kind, verdict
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

    @property
    def _recent(self) -> Comparison | None:
        return self._advice.recent if self._advice else self._takings

    def _on_recent_jobs(self, name: str) -> Replayed | None:
        recent = self._recent
        return recent.replayed(name, None) if recent and name in recent.results else None

    @cached_property
    def verdict(self) -> list[str]:
        """What to do, and why, in a few sentences."""
        if recent := self._recent:
            is_all = recent.jobs == len(self._estimates.log)
            which = "the whole {}" if is_all else "the {}'s recent part"
            caveat = "The tariff was fitted to these jobs; farmenv replay tries it on others."
            lines = verdict(recent, which, self._obstacle, self.experiment)
            return lines + [caveat] * (self._obstacle is None)
        kind = on_the_kind(self._estimates.completion)
        if self.recommended is None:
            return [*NO_PRICES, *kind]
        one = price(self.recommended.uniform_price)
        return [
            f"Keep a fixed price, {one}. No tariff is made for over {MOST_SERVERS:,} servers.",
            *kind,
        ]

    @cached_property
    def _findings(self) -> Findings:
        estimates = self._estimates
        warnings = [*for_an_operator(estimates), *cautions.on_the_tariff(self._advice)]
        return Findings(
            self.log,
            estimates.pattern,
            estimates,
            self._recent,
            not self._obstacle,
            "fitted to them",
            self.experiment,
            self.verdict,
            warnings,
        )

    def save_picture(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Draw the data against the model."""
        refuse_existing(Path(path), overwrite)
        with replacing(Path(path), overwrite) as scratch:
            self._findings.picture.savefig(scratch)

    def save_report(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdict, the demand, the tariff and their evidence as one HTML page."""
        self._findings.save_report(path, overwrite)


def for_an_operator(estimates: Estimates) -> list[str]:
    """Every warning on the log, but none on the model's statistics."""
    on_the_log = cautions.on_the_log(estimates.completion, estimates.pattern)
    return [*on_the_log, *cautions.on_the_jobs(estimates), *cautions.on_drift(estimates.pattern)]
