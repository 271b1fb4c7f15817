"""From a job log to a scenario and its best prices, with how far to trust them."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._distributions import Exponential
from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.estimate import estimate
from farmenv._logs.estimating.estimates import MODELS, Estimates
from farmenv._logs.estimating.groups import that_fit, with_groups
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import notes, trust
from farmenv._logs.pricing.advice import Advice
from farmenv._logs.pricing.comparison import Replayed
from farmenv._logs.pricing.recommendation import Recommendation, recommend
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.verdict import NO_PRICES, verdict
from farmenv._logs.pricing.wording import price
from farmenv._logs.reading.read import as_log
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import one_of, within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import refuse_existing, replacing


@dataclass(frozen=True, eq=False)
class Fit:
    """A farm fitted to a log. Without valuations there is no `scenario` and no `recommended`."""

    scenario: Scenario | None
    recommended: Recommendation | None
    jobs: int
    arrival_rate: float
    mean_duration: float
    model: str
    #: What the recommended prices rest on, in words.
    assumption: str
    #: Measures of how far the log is from the model, by name.
    diagnostics: dict[str, float | None]
    warnings: list[str]
    log: JobLog = field(repr=False)
    _estimates: Estimates = field(repr=False)
    _advice: Advice | None = field(default=None, repr=False)

    @cached_property
    def tariff(self) -> Replayed | None:
        """Prices by time and busy count, and what they earn on the log's most recent jobs."""
        return self._on_recent_jobs("tariff")

    @cached_property
    def sign(self) -> Replayed | None:
        """The same for one price in each of two to four bands of time. One, if demand is steady."""
        return self._on_recent_jobs("sign")

    def _on_recent_jobs(self, name: str) -> Replayed | None:
        return self._advice.recent.replayed(name, None) if self._advice else None

    @cached_property
    def verdict(self) -> list[str]:
        """What to do, and why, in a few sentences."""
        if self.recommended is None:
            return list(NO_PRICES)
        if self._advice is None:
            one = price(self.recommended.uniform_price)
            return [
                f"Keep a fixed price, {one}. No tariff is made for over {MOST_SERVERS:,} servers."
            ]
        is_all = self._advice.recent.jobs == self.jobs
        lines = verdict(self._advice.recent, "the whole log" if is_all else "the log's recent part")
        return [*lines, "The tariff was fitted to these jobs; farmenv replay tries it on others."]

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
        page = Page("Prices from a job log", self.verdict, warnings, about)
        recent = self._advice.recent if self._advice else None
        evidence = Evidence(self.log, self._estimates.pattern, self._estimates, self._picture)
        write_report(Path(path), overwrite, page, recent, evidence)


def fit(
    log: Any,
    servers: int,
    *,
    valuation: object = None,
    service: object = None,
    model: str = "auto",
    regimes: int | None = None,
    max_price: float | None = None,
    billing: str = "per-job",
) -> Fit:
    """Fit a farm to a log of jobs, and recommend prices for it.

    Args:
        log: A `JobLog`, or anything that `read_log` reads unaided. One with sizes gives a farm with
            classes.
        servers: K.
        valuation: A distribution to use in place of what the log holds. With sizes, it is for one
            server.
        service: The same for durations.
        model: Of the arrivals: "poisson", "renewal", "regimes", or "cycle", which repeats each day
            or week. "auto" is "poisson" if the interarrival times vary about as exponential ones
            do, and otherwise "renewal".
        regimes: Their number, from 2 (the default) to 4.
        max_price: As in a `Scenario`.
        billing: As in a `Scenario`.

    Example:
        >>> fit("synthetic", servers=5).recommended.prices.shape
        (5,)
    """
    model = one_of("model", model, ["auto", *MODELS])
    if regimes is not None:
        if regimes not in (2, 3, 4) or model not in ("auto", "regimes"):
            raise InputError("regimes must be 2, 3 or 4, and goes only with the model 'regimes'")
        model = "regimes"
    named = farm_of(servers, service, valuation, max_price=max_price, billing=billing)
    log = that_fit(as_log(log), named.servers)
    given = {
        key for key, dist in (("service", service), ("valuation", valuation)) if dist is not None
    }
    estimates = estimate(log, named, given, model, regimes)
    warnings = [*notes.on_the_log(estimates), *trust.model_warnings(estimates)]
    scenario = recommended = advice = None
    if dists := [group.valuations.distribution for group in estimates.groups if group.valuations]:
        scenario = named.replace(arrivals=estimates.arrivals)
        scenario = with_groups(scenario, log, estimates.groups, dists)
        advice = Advice(scenario, estimates)
        with within("the fitted farm"):
            recommended = recommend(scenario, estimates, advice)
        prices = Schedule.of(scenario, advice.by_the_model["recommended"])
        warnings += notes.on_prices(estimates, prices, "recommended prices")
    else:
        warnings += [" ".join(NO_PRICES)]
    return Fit(
        scenario=scenario,
        recommended=recommended,
        jobs=len(log),
        arrival_rate=estimates.interarrivals.rate,
        mean_duration=estimates.mean_duration,
        model=estimates.model_name,
        assumption=estimates.model.assumption,
        diagnostics=trust.diagnostics(estimates),
        warnings=warnings,
        log=log,
        _estimates=estimates,
        _advice=advice if named.servers <= MOST_SERVERS else None,
    )


def farm_of(
    servers: Any, service: object = None, valuation: object = None, **keys: Any
) -> Scenario:
    """With placeholders for the distributions not named, to check arguments before a long read."""
    placeholder = Exponential(1.0)
    return Scenario(servers, placeholder, service or placeholder, valuation or placeholder, **keys)


def estimates_of(fitted: Fit) -> Estimates:
    """For the command's output. It is no attribute of `Fit`, whose public names are promised."""
    return fitted._estimates


def picture_of(fitted: Fit) -> Any:
    return fitted._picture


def advice_of(fitted: Fit) -> Advice | None:
    return fitted._advice
