"""From a job log to a scenario and its best prices, with how far to trust them."""

import math
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farmenv._laws import Exponential, as_law
from farmenv._logs.log import JobLog
from farmenv._logs.read import as_log
from farmenv._logs.traffic import Durations, Gaps, fit_durations, fit_gaps
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, one_of, within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import refuse_existing, replacing
from farmenv.baselines._advice.estimates import MODELS, Estimates
from farmenv.baselines._advice.trust import diagnostics, price_warnings, traffic_warnings
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.renewal import RenewalModel
from farmenv.baselines._solvers.solve import solve

if TYPE_CHECKING:
    from farmenv._logs.valuations import Valuations


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The best prices for a fitted farm. Rates are per second."""

    prices: Floats
    revenue_rate: float
    uniform_price: float
    uniform_revenue_rate: float
    #: What `prices` earn over `uniform_price`, as a share.
    gain: float
    #: A 95% interval for that, from the log's sampling error alone, if the model holds.
    gain_interval: tuple[float, float]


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

    def save_picture(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Draw the data against the model."""
        from farmenv.baselines._advice.figure import draw_fit

        refuse_existing(Path(path), overwrite)
        with replacing(Path(path), overwrite) as scratch:
            prices = self.recommended.prices if self.recommended else None
            draw_fit(self._estimates, prices).savefig(scratch)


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
    """Fit a farm of `servers` to a `JobLog`, or to anything that `read_log` reads unaided.

    `valuation` and `service` name laws, which are used in place of what the log holds. `model`
    "auto" is "poisson" if the gaps vary about as Poisson gaps do, and otherwise "renewal". The
    model "regimes" has two of them, or as many as `regimes` says.
    """
    from farmenv._logs.valuations import fit_valuations

    model = one_of("model", model, ["auto", *MODELS])
    if regimes is not None:
        if regimes not in (2, 3, 4) or model not in ("auto", "regimes"):
            raise InputError("regimes must be 2, 3 or 4, and goes only with the model 'regimes'")
        model = "regimes"
    # With stand-in laws, this checks every argument before a long read.
    named = Scenario(
        servers, _ANY, service or _ANY, valuation or _ANY, max_price=max_price, billing=billing
    )
    log = as_log(log)
    gaps, durations = fit_gaps(log), None
    if service is None:
        if log.durations is None:
            raise InputError(
                "the log has no durations; name a column with --duration (and --duration-unit, "
                "such as the seconds per token) or --end, or a law with --service"
            )
        durations = fit_durations(log.durations, log.running)
    if model == "auto":
        too_large = named.servers > RenewalModel.most_servers
        model = "poisson" if 0.8 <= gaps.cv <= 1.25 or too_large else "renewal"
    chosen, lasting = MODELS[model], durations.law if durations else named.service
    estimates = Estimates(
        log,
        chosen,
        gaps,
        durations,
        arrivals=chosen.arrivals(log, gaps, regimes or 2),
        service=Exponential(lasting.expectation)
        if chosen.assumes_exponential_durations
        else lasting,
        valuations=fit_valuations(log, None if valuation is None else named.valuation),
    )
    scenario = recommended = None
    if valuations := estimates.valuations:
        scenario = named.replace(
            arrivals=estimates.arrivals, service=estimates.service, valuation=valuations.law
        )
        with within("the fitted farm"):
            recommended = _recommend(scenario, gaps, durations, valuations)
    prices = recommended.prices if recommended else None
    return Fit(
        scenario=scenario,
        recommended=recommended,
        jobs=len(log),
        arrival_rate=gaps.rate,
        mean_duration=durations.mean if durations else named.service.expectation,
        model=model,
        assumption=chosen.assumption,
        diagnostics=diagnostics(estimates),
        warnings=[*log.warnings, *traffic_warnings(estimates), *price_warnings(estimates, prices)],
        log=log,
        _estimates=estimates,
    )


def estimates_of(fitted: Fit) -> Estimates:
    """For the command's output. It is no attribute of `Fit`, whose public names are promised."""
    return fitted._estimates


_ANY = as_law({"law": "exponential", "mean": 1})


def _recommend(
    scenario: Scenario, gaps: Gaps, durations: Durations | None, valuations: "Valuations"
) -> Recommendation:
    best, uniform = solve(scenario), best_uniform(scenario)
    if uniform.revenue_rate <= 0:
        raise InputError("no price sells anything")
    # Only the load matters to a gain, so the errors of both rates go into one of them.
    error = math.hypot(gaps.rate_error, durations.mean_error if durations else 0.0)
    rng, gains = np.random.default_rng(0), []
    for load in np.exp(error * rng.standard_normal(40)):
        farm = exact_model(scenario.replace(service_rate=scenario.service_rate / load))
        for _ in range(5):
            law = valuations.draw(rng)
            many = farm.evaluate(best.prices, law.survival(best.prices)).revenue_rate
            one = farm.evaluate(uniform.prices, law.survival(uniform.prices)).revenue_rate
            gains.append(many / one - 1 if one else 0.0)
    low, high = np.percentile(gains, [2.5, 97.5]).tolist()
    gain = best.revenue_rate / uniform.revenue_rate - 1
    return Recommendation(
        best.prices, best.revenue_rate, uniform.price, uniform.revenue_rate, gain, (low, high)
    )
