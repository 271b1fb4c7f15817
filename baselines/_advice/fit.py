"""From a job log to a scenario and its best prices, with how far to trust them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farmenv._laws import Exponential, Law, as_law
from farmenv._logs.log import JobLog
from farmenv._logs.read import as_log
from farmenv._logs.traffic import Durations, Gaps, fit_durations, fit_gaps
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, one_of, within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import refuse_existing, replacing
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._scoring.evaluate import earnings
from farmenv.baselines._solvers.choose import MOST_RENEWAL
from farmenv.baselines._solvers.solve import solve

if TYPE_CHECKING:
    from farmenv._logs.valuations import Valuations


@dataclass(frozen=True)
class _Model:
    """A way to give up one fact of the log so that the farm can be solved exactly."""

    assumption: str
    #: From the log, its gaps and a number of regimes to the law of arrivals.
    arrivals: Callable[[JobLog, Gaps, int], Law]


def _regimes(log: JobLog, gaps: Gaps, count: int) -> Law:
    from farmenv._logs.regimes import fit_regimes

    return fit_regimes(log.arrivals, count)


MODELS = {
    "poisson": _Model(
        "arrivals are Poisson at a steady rate; the law of durations then matters only by its mean",
        lambda log, gaps, count: Exponential.from_keys({"rate": gaps.rate}),
    ),
    "renewal": _Model(
        "gaps are independent and follow the log's own law, and durations are exponential",
        lambda log, gaps, count: gaps.law,
    ),
    "regimes": _Model(
        "arrivals are Poisson at a rate that switches at random between regimes, and durations "
        "are exponential",
        _regimes,
    ),
}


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
    _laws: tuple[Law, Law] = field(repr=False)
    _gaps: Gaps = field(repr=False)
    _durations: Durations | None = field(repr=False)
    _valuations: "Valuations | None" = field(repr=False)

    def save_picture(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Draw the data against the model."""
        from farmenv.baselines._advice.figure import draw_fit

        refuse_existing(Path(path), overwrite)
        with replacing(Path(path)) as scratch:
            draw_fit(self).savefig(scratch)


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
        model = "poisson" if 0.8 <= gaps.cv <= 1.25 or named.servers > MOST_RENEWAL else "renewal"
    lasting = durations.law if durations else named.service
    laws = (
        MODELS[model].arrivals(log, gaps, regimes or 2),
        lasting if model == "poisson" else Exponential(lasting.expectation),
    )
    valuations = fit_valuations(log, None if valuation is None else named.valuation)
    scenario = recommended = None
    if valuations:
        scenario = named.replace(arrivals=laws[0], service=laws[1], valuation=valuations.law)
        with within("the fitted farm"):
            recommended = _recommend(scenario, gaps, durations, valuations)
    return Fit(
        scenario,
        recommended,
        len(log),
        gaps.rate,
        durations.mean if durations else named.service.expectation,
        model,
        MODELS[model].assumption,
        _diagnostics(log, gaps, durations),
        [
            *_traffic_warnings(log, model, gaps, durations),
            *_price_warnings(valuations, recommended),
        ],
        log,
        laws,
        gaps,
        durations,
        valuations,
    )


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
        farm = scenario.replace(service_rate=scenario.service_rate / load)
        for _ in range(5):
            law = valuations.draw(rng)
            many, one = (
                earnings(farm, p, law.survival(p))[0] for p in (best.prices, uniform.prices)
            )
            gains.append(many / one - 1 if one else 0.0)
    low, high = np.percentile(gains, [2.5, 97.5]).tolist()
    gain = best.revenue_rate / uniform.revenue_rate - 1
    return Recommendation(
        best.prices, best.revenue_rate, uniform.price, uniform.revenue_rate, gain, (low, high)
    )


def _diagnostics(log: JobLog, gaps: Gaps, durations: Durations | None) -> dict[str, float | None]:
    return {
        "mean_gap": 1 / gaps.rate,
        "gap_cv": gaps.cv,
        "gap_correlation": gaps.correlation,
        "tied_share": gaps.ties,
        "daily_cycle": gaps.daily_cycle,
        "still_running": int(log.running.sum()),
        "unknown_durations": len(log)
        if log.durations is None
        else int(np.isnan(log.durations).sum()),
        "duration_cv": durations.cv if durations else None,
        "distance_from_exponential": durations.distance if durations else None,
    }


def _traffic_warnings(
    log: JobLog, model: str, gaps: Gaps, durations: Durations | None
) -> Iterator[str]:
    jobs = len(log)
    if jobs < 200:
        yield f"{jobs} jobs are too few to say much."
    if jobs >= 20 and (longest := np.diff(log.arrivals).max() / log.arrivals[-1]) > 0.5:
        yield f"One gap is {longest:.0%} of the whole log. If a time is wrong, so is the rate."
    if log.durations is not None and durations:
        ended = np.fmax.reduce(log.durations[~log.running], initial=0)
        if stale := np.count_nonzero(log.durations[log.running] > 3 * ended):
            yield (
                f"{stale:,} jobs with no end have run far longer than any that ended. If they "
                "never ran, the mean duration is too long: give them the status rejected."
            )
    if model == "poisson" and abs(gaps.cv - 1) > 0.05 + 3 / math.sqrt(jobs):
        yield f"Gaps have a cv of {gaps.cv:.2f}, and Poisson arrivals have 1."
    if model != "regimes" and abs(gaps.correlation) > 0.05 + 3 / math.sqrt(jobs):
        yield f"Neighbouring gaps have a correlation of {gaps.correlation:.2f}."
    if model != "regimes" and gaps.rate_error > 2 * max(gaps.cv, 1) / math.sqrt(jobs):
        yield "The arrival rate drifts over the log more than independent gaps would let it."
    if gaps.daily_cycle and gaps.daily_cycle > 1.25 + 4 * math.sqrt(24 / jobs):
        yield f"There is a daily cycle, with a peak of {gaps.daily_cycle:.1f} times the mean rate."
    if durations and model != "poisson" and durations.distance > 0.03 + 1.5 / math.sqrt(jobs):
        yield (
            f"The model takes durations to be exponential, but their cv is {durations.cv:.2f} "
            f"and the two distributions differ by up to {durations.distance:.2f}."
        )
    if durations and durations.extrapolated > 0.02:
        yield (
            f"{log.running.sum():,} jobs are still running, so the mean duration is uncertain: "
            f"{durations.extrapolated:.0%} of it is extrapolated beyond the log."
        )


def _price_warnings(valuations: "Valuations | None", best: Recommendation | None) -> Iterator[str]:
    if valuations is None or best is None:
        yield (
            "The log says nothing of valuations, so there are no prices and no scenario file. Give "
            "--value, or --price with --accepted, or --quotes, or a law with --valuation."
        )
    elif valuations.known_range:
        low, high = valuations.known_range
        outside = best.prices[(best.prices < low) | (best.prices > high)]
        if len(outside):
            yield (
                f"{len(outside):,} recommended prices ({outside.min():.4g} to {outside.max():.4g}) "
                f"lie outside the prices ever quoted ({low:.4g} to {high:.4g}). Demand there is a "
                "guess: quote such prices to some jobs first, or set --max-price."
            )
