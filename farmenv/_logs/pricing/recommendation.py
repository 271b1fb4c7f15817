"""The best prices for a fitted scenario, with an interval on their gain."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.pricing.advice import Advice
from farmenv._logs.pricing.schedule import Schedule
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.randomness import generator
from farmenv._plumbing.time_units import DAY
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.solve import exact_model, optimum_of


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


def recommend(estimates: Estimates, advice: Advice) -> Recommendation:
    scenario, seconds = advice.planning, advice.terms.seconds
    if farm_of(scenario).extensions:
        return _recommend_by_replay(scenario, advice)
    prices, uniform = np.asarray(advice.by_the_model["recommended"]), best_uniform(scenario)
    if uniform.revenue_rate <= 0:
        raise InputError("no price sells anything")
    earned = optimum_of(scenario).revenue_rate
    durations, valuations = estimates.durations, estimates.commonest.valuations
    assert valuations is not None
    # Only the load matters to a gain, so the errors of both rates go into one of them.
    error = math.hypot(
        estimates.interarrivals.rate_error, durations.mean_error if durations else 0.0
    )
    rng, gains = generator(0), []
    for load in np.exp(error * rng.standard_normal(40)):
        farm = exact_model(scenario.replace(service_rate=scenario.service_rate / load))
        for _ in range(5):
            dist = valuations.draw(rng)
            many = farm.evaluate(prices, dist.survival(prices)).revenue_rate
            one = farm.evaluate(uniform.prices, dist.survival(uniform.prices)).revenue_rate
            gains.append(many / one - 1 if one else 0.0)
    low, high = np.percentile(gains, [2.5, 97.5]).tolist()
    gain = earned / uniform.revenue_rate - 1
    one = uniform.revenue_rate / seconds
    return Recommendation(prices, earned / seconds, uniform.price, one, gain, (low, high))


def _recommend_by_replay(scenario: Scenario, advice: Advice) -> Recommendation:
    """Classes and a cycle are too slow to solve 200 times, so their figures are from the replay."""
    given = advice.by_the_model["recommended"]
    best = advice.recent.replayed(
        "recommended", None, None if isinstance(given, Schedule) else given
    )
    if best.gain is None or best.gain_interval is None:
        raise InputError("no price sells anything")
    one = advice.schedules["uniform"].fixed_prices
    return Recommendation(
        best.prices,
        best.revenue_per_day / DAY,
        one if scenario.classes else float(one[0]),
        advice.recent.per_day("uniform") / DAY,
        best.gain,
        best.gain_interval,
    )
