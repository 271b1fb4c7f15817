"""From a job log to a scenario and its best prices, with how far to trust them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from farmenv._distributions import Exponential
from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.completion import complete
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.groups import that_fit, with_groups
from farmenv._logs.estimating.kinds import recognise
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.models import MODELS
from farmenv._logs.pricing import cautions, takings
from farmenv._logs.pricing.advice import Advice, takings_alone
from farmenv._logs.pricing.experiment import plan_experiment
from farmenv._logs.pricing.fit_result import Fit, for_an_operator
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
    randomised: bool = False,
    usual_price: float | None = None,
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
        randomised: Your word that each day's price was drawn at random. Demand is learned from a
            log of sales only then, or if the log shows farmenv's own experiment.
        usual_price: The price that a gain is over. By default it is that of the weeks before an
            experiment.

    Example:
        >>> fit("synthetic", servers=5).recommended.prices.shape
        (5,)
    """
    model = one_of("model", model, ["auto", *MODELS])
    if regimes is not None:
        if regimes not in (2, 3, 4) or model not in ("auto", "regimes"):
            raise InputError("regimes must be 2, 3 or 4, and goes only with the model 'regimes'")
        model = "regimes"
    named = with_placeholders(servers, service, valuation, max_price=max_price, billing=billing)
    terms = Terms.given(named, per, round)
    log = that_fit(as_log(log), named.servers)
    given = {
        key for key, dist in (("service", service), ("valuation", valuation)) if dist is not None
    }
    found = recognise(log, named.servers, kind, terms.per, randomised, usual_price)
    completion = complete(found, named.valuation if "valuation" in given else None)
    terms = terms.for_log(completion)
    if found.usual_price:
        terms.require_known(np.array([found.usual_price]), "the usual price")
    named = named.replace(billing="per-time" if terms.is_for_time else "per-job")
    estimates = Estimates(completion, named, given, model, regimes or 2)
    unpriced = Fit(
        scenario=None,
        recommended=None,
        jobs=len(log),
        arrival_rate=estimates.interarrivals.rate,
        mean_duration=estimates.durations.mean
        if estimates.durations
        else named.service.expectation,
        model=estimates.model,
        assumption=estimates.assumption,
        diagnostics=estimates.diagnostics,
        warnings=[*for_an_operator(estimates), *cautions.on_the_model(estimates)],
        log=log,
        _estimates=estimates,
        kind=found.name,
    )
    return _priced(unpriced, named, terms)


def _priced(fitted: Fit, named: Scenario, terms: Terms) -> Fit:
    estimates, completion = fitted._estimates, fitted._estimates.completion
    if completion.obstacle:
        return _without_advice(fitted, completion.obstacle, named, terms)
    if not (scenario := _scenario(estimates, named, terms)):
        return replace(fitted, warnings=[*fitted.warnings, " ".join(NO_PRICES)])
    advice, is_played = Advice(scenario, estimates, terms), named.servers <= MOST_SERVERS
    obstacle = takings.mismatch(completion, estimates.times, scenario, terms) if is_played else None
    # A log of arrivals keeps its prices, for those who ask what other valuations would do.
    if obstacle and completion.kind.is_sales:
        return _without_advice(fitted, obstacle, named, terms)
    with within("the fitted farm"):
        recommended = recommend(estimates, advice)
    prices = Schedule.of(scenario, advice.by_the_model["recommended"])
    on_prices = cautions.on_prices(estimates, prices, "prices of the scenario's optimum")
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
    taken, experiment = takings_alone(fitted._estimates, named, terms), None
    if obstacle.needs_experiment and "current" in taken.results and taken.per_day("current"):
        experiment = plan_experiment(taken, named.max_price)
    return replace(fitted, experiment=experiment, _obstacle=obstacle, _takings=taken)


def with_placeholders(
    servers: Any, service: object = None, valuation: object = None, **keys: Any
) -> Scenario:
    """With placeholders for the distributions not named, to check arguments before a long read."""
    placeholder = Exponential(1.0)
    return Scenario(servers, placeholder, service or placeholder, valuation or placeholder, **keys)
