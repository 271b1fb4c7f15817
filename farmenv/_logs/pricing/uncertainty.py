"""What policies would earn on other farms that the log could as well have come from."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.groups import with_groups
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import takings
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.terms import Terms
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.randomness import generator

_FARMS, _JOBS_FOR_EACH = 32, 100_000


def without_valuations(estimates: Estimates) -> JobLog:
    """The jobs' times alone. A distribution that was named takes the place of their durations."""
    log = replace(estimates.log, valuations=None, quotes=None)
    return log if estimates.durations else replace(log, durations=None)


def revenue_on_drawn_farms(
    estimates: Estimates,
    scenario: Scenario,
    terms: Terms,
    first: int,
    schedules: Mapping[str, Schedule],
) -> dict[str, Floats]:
    """By policy, on the jobs from row `first` on. It is empty if nothing is uncertain."""
    completion, rng = estimates.completion, generator(0)
    valuations = [group.valuations for group in estimates.groups if group.valuations]
    if completion.draw_level is None and all(each.is_named for each in valuations):
        return {}
    log, earned = without_valuations(estimates), []
    first = max(first, len(log) - _JOBS_FOR_EACH)
    for _ in range(_FARMS):
        dists = [each.draw(rng) for each in valuations]
        level = completion.draw_level(dists[0], rng) if completion.draw_level else 1.0
        farm = with_groups(scenario, log, estimates.groups, dists)
        backtest = Backtest(log, farm, terms, first, (1, 2), _JOBS_FOR_EACH, level=level)
        by_policy = {name: backtest.revenue(schedule) for name, schedule in schedules.items()}
        if takings.has_takings(estimates.log):
            by_policy["current"] = takings.modelled(backtest, completion).revenue
        earned.append(by_policy)
    return {name: np.array([each[name] for each in earned]) for name in earned[0]}
