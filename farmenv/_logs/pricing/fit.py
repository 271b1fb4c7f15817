"""From a job log to a scenario and its best prices, with how far to trust them."""

import math
from dataclasses import replace
from typing import Any

from farmenv._distributions import Exponential
from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.completion import complete
from farmenv._logs.estimating.estimate import estimate
from farmenv._logs.estimating.estimates import MODELS, Estimates
from farmenv._logs.estimating.groups import that_fit, with_groups
from farmenv._logs.estimating.kinds import KINDS, recognise
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import notes, trust
from farmenv._logs.pricing.advice import Advice, takings_alone
from farmenv._logs.pricing.comparison import NAMES
from farmenv._logs.pricing.experiment import plan_experiment
from farmenv._logs.pricing.fit_result import Fit, estimates_of
from farmenv._logs.pricing.recommendation import recommend
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.terms import Terms
from farmenv._logs.pricing.verdict import NO_PRICES
from farmenv._logs.reading.read import as_log
from farmenv._model.scenario import Scenario, server_count
from farmenv._plumbing.checks import one_of, within
from farmenv._plumbing.errors import InputError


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
    kind: str = "auto",
    per: str | None = None,
    round: float | None = None,
) -> Fit:
    """Fit a farm to a log of jobs, and find prices for it.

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
        billing: As in a `Scenario`. "per-time" is the same as `per="second"`.
        kind: "sales" if the log holds only those who paid, or "arrivals" if it holds all who came.
        per: What a price or a valuation is for: "job", "second", "minute", "hour", "day" or
            "night". The `scenario` has them per job or per second.
        round: The step of which each price is a multiple.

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
    terms, kind = Terms.given(named, per, round), one_of("kind", kind, KINDS)
    log = that_fit(as_log(log), named.servers)
    given = {
        key for key, dist in (("service", service), ("valuation", valuation)) if dist is not None
    }
    found = recognise(log, named.servers, kind)
    completion = complete(found, named.valuation if "valuation" in given else None)
    terms = terms.for_log(completion)
    named = named.replace(billing="per-time") if terms.is_for_time else named
    estimates = estimate(completion, named, given, model, regimes)
    return _priced(_unpriced(log, estimates), named, terms)


def _unpriced(log: JobLog, estimates: Estimates) -> Fit:
    return Fit(
        scenario=None,
        recommended=None,
        jobs=len(log),
        arrival_rate=estimates.interarrivals.rate,
        mean_duration=estimates.mean_duration,
        model=estimates.model_name,
        assumption=estimates.model.assumption,
        diagnostics=trust.diagnostics(estimates),
        warnings=[*notes.on_the_log(estimates), *trust.model_warnings(estimates)],
        log=log,
        _estimates=estimates,
        kind=estimates.completion.kind.name,
    )


def _priced(fitted: Fit, named: Scenario, terms: Terms) -> Fit:
    estimates = estimates_of(fitted)
    if obstacle := estimates.completion.obstacle:
        return _without_advice(fitted, obstacle, named, terms)
    if not (scenario := _scenario(estimates, named, terms)):
        return replace(fitted, warnings=[*fitted.warnings, " ".join(NO_PRICES)])
    advice = Advice(scenario, estimates, terms)
    is_played = named.servers <= MOST_SERVERS
    obstacle = advice.mismatch if is_played else None
    # A log of arrivals keeps its prices, for those who ask what other valuations would do.
    if obstacle and estimates.completion.kind.is_sales:
        return _without_advice(fitted, obstacle, named, terms)
    with within("the fitted farm"):
        recommended = recommend(estimates, advice)
    prices = Schedule.of(scenario, advice.by_the_model["recommended"])
    on_prices = notes.on_prices(estimates, prices, f"prices of the {NAMES['recommended']}")
    return replace(
        fitted,
        scenario=terms.per_second(scenario),
        recommended=recommended,
        warnings=[*fitted.warnings, *on_prices],
        _advice=advice if is_played else None,
        _obstacle=obstacle,
    )


def _scenario(estimates: Estimates, named: Scenario, terms: Terms) -> Scenario | None:
    """With prices for the terms' unit. None without valuations."""
    dists = [group.valuations.distribution for group in estimates.groups if group.valuations]
    if not dists:
        return None
    scenario = named.replace(arrivals=estimates.arrivals)
    if terms.tried is not None:
        scenario = scenario.replace(max_price=min(terms.tried[-1], named.max_price or math.inf))
    return with_groups(scenario, estimates.log, estimates.groups, dists)


def _without_advice(fitted: Fit, obstacle: Obstacle, named: Scenario, terms: Terms) -> Fit:
    server_count(named, MOST_SERVERS, "a log of sales")
    completion, taken = (
        estimates_of(fitted).completion,
        takings_alone(estimates_of(fitted), named, terms),
    )
    experiment = None
    if obstacle.needs_experiment and "current" in taken.results and taken.per_day("current"):
        experiment = plan_experiment(completion, taken, terms, named.max_price)
    return replace(fitted, experiment=experiment, _obstacle=obstacle, _takings=taken)


def farm_of(
    servers: Any, service: object = None, valuation: object = None, **keys: Any
) -> Scenario:
    """With placeholders for the distributions not named, to check arguments before a long read."""
    placeholder = Exponential(1.0)
    return Scenario(servers, placeholder, service or placeholder, valuation or placeholder, **keys)
