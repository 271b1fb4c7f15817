"""From a job log to a scenario and its best prices, with how far to trust them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farmenv._envs.setup import MOST_SERVERS
from farmenv._laws import Exponential, as_law
from farmenv._logs.clock import DAY
from farmenv._logs.log import JobLog
from farmenv._logs.pattern import fit_pattern
from farmenv._logs.read import as_log
from farmenv._logs.traffic import fit_durations, fit_gaps
from farmenv._model.scenario import Scenario, wider_features
from farmenv._plumbing.checks import Floats, at_most, one_of, within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import refuse_existing, replacing
from farmenv.baselines._advice import tables, trust
from farmenv.baselines._advice.advice import Advice
from farmenv.baselines._advice.comparison import Replayed
from farmenv.baselines._advice.estimates import MODELS, MODELS_WITH_SIZES, Estimates, Traffic
from farmenv.baselines._advice.groups import fit_groups, that_fit, with_groups
from farmenv.baselines._advice.schedule import Schedule
from farmenv.baselines._advice.tariff import can_follow_the_cycle
from farmenv.baselines._advice.verdict import NO_PRICES, verdict
from farmenv.baselines._advice.wording import price
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.renewal import RenewalModel
from farmenv.baselines._solvers.solve import optimum_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IF_WIDER = 100_000


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The best prices for a fitted farm. Rates are per second."""

    prices: Floats
    revenue_rate: float
    #: With classes, one for each.
    uniform_price: Any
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
            return [f"Keep one price: {one}. No tariff is made for over {MOST_SERVERS:,} servers."]
        is_all = self._advice.recent.jobs == self.jobs
        lines = verdict(self._advice.recent, "the whole log" if is_all else "the log's recent part")
        return [*lines, "The tariff was fitted to these jobs; farmenv replay tries it on others."]

    def save_picture(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Draw the data against the model."""
        refuse_existing(Path(path), overwrite)
        with replacing(Path(path), overwrite) as scratch:
            _drawn(self).savefig(scratch)

    def save_report(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdict, the demand, the tariff and their grounds as one HTML page."""
        from farmenv.baselines._advice.report import write_report

        write_report(
            Path(path),
            overwrite,
            self._estimates.pattern,
            self._advice.recent if self._advice else None,
            title="Prices from a job log",
            verdict=self.verdict,
            warnings=plain_warnings(self),
            about_the_replay="The log's recent jobs were run through the farm. The prices were "
            "fitted to them, which flatters the gains.",
            predictions=None,
            **grounds(self, self.log),
        )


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
    model "regimes" has two of them, or as many as `regimes` says, and "cycle" repeats each day or
    week. A log with sizes gives a farm with classes; a named `valuation` is then for one server.
    """
    model = one_of("model", model, ["auto", *MODELS])
    if regimes is not None:
        if regimes not in (2, 3, 4) or model not in ("auto", "regimes"):
            raise InputError("regimes must be 2, 3 or 4, and goes only with the model 'regimes'")
        model = "regimes"
    # With stand-in laws, this checks every argument before a long read.
    named = Scenario(
        servers, _ANY, service or _ANY, valuation or _ANY, max_price=max_price, billing=billing
    )
    log = that_fit(as_log(log), named.servers)
    model, estimates = _estimated(
        log, named, model, regimes, service is not None, valuation is not None
    )
    warnings = [*_log_warnings(estimates), *trust.model_warnings(estimates)]
    scenario = recommended = advice = None
    if laws := [group.valuations.law for group in estimates.groups if group.valuations]:
        scenario = with_groups(
            named.replace(arrivals=estimates.arrivals), log, estimates.groups, laws
        )
        with within("the fitted farm"):
            advice = Advice(scenario, estimates)
            recommended = _recommend(scenario, estimates, advice)
        prices = (
            Schedule.of(scenario, advice.by_the_model["recommended"]) if scenario.classes else None
        )
        warnings += _price_warnings(estimates, prices or recommended.prices, "recommended prices")
    else:
        warnings += [" ".join(NO_PRICES)]
    return Fit(
        scenario=scenario,
        recommended=recommended,
        jobs=len(log),
        arrival_rate=estimates.gaps.rate,
        mean_duration=estimates.durations.mean
        if estimates.durations
        else named.service.expectation,
        model=model,
        assumption=estimates.model.assumption,
        diagnostics=trust.diagnostics(estimates),
        warnings=warnings,
        log=log,
        _estimates=estimates,
        _advice=advice if named.servers <= MOST_SERVERS else None,
    )


_ANY = as_law({"law": "exponential", "mean": 1})


def _estimated(
    log: JobLog,
    named: Scenario,
    model: str,
    regimes: int | None,
    has_service: bool,
    has_valuation: bool,
) -> tuple[str, Estimates]:
    """With the name of the model, once "auto" has become one."""
    gaps, durations = fit_gaps(log), None
    if not has_service:
        if log.durations is None:
            raise InputError(
                "the log has no durations; name a column with --duration (and --duration-unit, "
                "such as the seconds per token) or --end, or a law with --service"
            )
        durations = fit_durations(log.durations, log.running)
    if model == "auto":
        needs_poisson = named.servers > RenewalModel.most_servers or log.sizes is not None
        model = "poisson" if 0.8 <= gaps.cv <= 1.25 or needs_poisson else "renewal"
    models = MODELS if log.sizes is None else MODELS_WITH_SIZES
    if model not in models:
        raise InputError(f"with --size, the model must be {' or '.join(models)}, not {model}")
    if log.sizes is not None or models[model].follows_the_cycle:
        at_most("servers", named.servers, _MOST_IF_WIDER, "a fit with sizes or a cycle")
    chosen, pattern = models[model], fit_pattern(log)
    lasting = durations.law if durations else named.service
    service = Exponential(lasting.expectation) if chosen.assumes_exponential_durations else lasting
    groups = fit_groups(log, service, has_service, named.valuation if has_valuation else None)
    arrivals = chosen.arrivals(Traffic(log, gaps, pattern, regimes or 2))
    return model, Estimates(log, chosen, gaps, durations, pattern, arrivals, service, groups)


def _recommend(scenario: Scenario, estimates: Estimates, advice: Advice) -> Recommendation:
    if wider_features(scenario):
        return _recommend_by_replay(scenario, advice)
    prices, uniform = np.asarray(advice.by_the_model["recommended"]), best_uniform(scenario)
    if uniform.revenue_rate <= 0:
        raise InputError("no price sells anything")
    earned = optimum_of(scenario).revenue_rate
    durations, valuations = estimates.durations, estimates.commonest.valuations
    assert valuations is not None
    # Only the load matters to a gain, so the errors of both rates go into one of them.
    error = math.hypot(estimates.gaps.rate_error, durations.mean_error if durations else 0.0)
    rng, gains = np.random.default_rng(0), []
    for load in np.exp(error * rng.standard_normal(40)):
        farm = exact_model(scenario.replace(service_rate=scenario.service_rate / load))
        for _ in range(5):
            law = valuations.draw(rng)
            many = farm.evaluate(prices, law.survival(prices)).revenue_rate
            one = farm.evaluate(uniform.prices, law.survival(uniform.prices)).revenue_rate
            gains.append(many / one - 1 if one else 0.0)
    low, high = np.percentile(gains, [2.5, 97.5]).tolist()
    gain = earned / uniform.revenue_rate - 1
    return Recommendation(prices, earned, uniform.price, uniform.revenue_rate, gain, (low, high))


def _recommend_by_replay(scenario: Scenario, advice: Advice) -> Recommendation:
    """Classes and a cycle are too slow to solve 200 times, so their figures are from the replay."""
    given = advice.by_the_model["recommended"]
    best = advice.recent.replayed(
        "recommended", None, None if isinstance(given, Schedule) else given
    )
    if best.gain is None or best.gain_interval is None:
        raise InputError("no price sells anything")
    one = advice.schedules["uniform"].table[0, :, 0]
    return Recommendation(
        best.prices,
        best.revenue_per_day / DAY,
        one if scenario.classes else float(one[0]),
        advice.recent.per_day("uniform") / DAY,
        best.gain,
        best.gain_interval,
    )


def _log_warnings(estimates: Estimates) -> list[str]:
    pattern = estimates.pattern
    of_demand = [*trust.hole_warnings(pattern), *trust.drift_warnings(pattern)]
    return [*estimates.log.warnings, *trust.log_warnings(estimates), *of_demand]


def _price_warnings(estimates: Estimates, prices: Floats | Schedule, whose: str) -> list[str]:
    warnings: list[str] = []
    for number, group in enumerate(estimates.groups):
        own = prices.table[:, number, :-1] if isinstance(prices, Schedule) else prices
        for_class = f" for {group.name}" * (estimates.log.sizes is not None)
        warnings += trust.price_warnings(group, own[own > 0], whose + for_class)
    return warnings


# What the commands and the page need. These are no attributes of `Fit`, whose names are promised.


def estimates_of(fitted: Fit) -> Estimates:
    return fitted._estimates


def advice_of(fitted: Fit) -> Advice | None:
    return fitted._advice


def cautions_of(fitted: Fit) -> list[str]:
    """On the log's jobs and on the tariff."""
    estimates, advice = fitted._estimates, fitted._advice
    cautions = list(trust.log_warnings(estimates))
    if advice and fitted.scenario:
        cautions += _price_warnings(estimates, advice.schedules["tariff"], "of the tariff's prices")
        if (
            not can_follow_the_cycle(fitted.scenario, estimates.pattern)
            and estimates.pattern.shape.period
        ):
            cautions += ["The farm is too large for a price at each hour, so the tariff has none."]
    return cautions


def plain_warnings(fitted: Fit) -> list[str]:
    """Those that an operator needs, without the ones on the model's statistics."""
    return list(dict.fromkeys([*_log_warnings(fitted._estimates), *cautions_of(fitted)]))


def model_notes(fitted: Fit) -> list[str]:
    assumption = f"The scenario's model ({fitted.model}) assumes that {fitted.assumption}."
    return [assumption, *trust.model_warnings(fitted._estimates)]


def grounds(fitted: Fit | None, log: JobLog) -> dict[str, Any]:
    """What a page says of where its prices come from."""
    if fitted is None:
        return {"fit_figure": None, "reading": tables.reading(log, None)}
    return {
        "fit_figure": _drawn(fitted),
        "reading": tables.reading(log, fitted._estimates),
        "statistics": tables.statistics(
            fitted.arrival_rate, fitted.mean_duration, fitted.diagnostics
        ),
        "model_notes": model_notes(fitted),
    }


def _drawn(fitted: Fit) -> "Figure":
    from farmenv.baselines._advice.figure import draw_fit

    estimates = fitted._estimates
    prices = fitted.recommended.prices if fitted.recommended else None
    if prices is not None and len(estimates.groups) > 1:
        prices = prices[..., estimates.groups.index(estimates.commonest), :]
    return draw_fit(estimates, None if prices is None else prices[prices > 0])
