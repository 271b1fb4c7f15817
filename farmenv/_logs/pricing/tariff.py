"""A tariff: the planner's prices, adjusted to what they earn on the log's own recent jobs.

The planner takes arrivals to be Poisson within each hour. Real jobs come in bursts, and some days
are busier than others, so a busy farm means more than the planner thinks. Two numbers make up for
that: one scales every cost, and one tilts costs towards a full farm.
"""

import numpy as np

from farmenv._logs.estimating.pattern import Pattern
from farmenv._logs.log import JobLog, clock_of
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.fixed_prices import CoordinateSearch
from farmenv._logs.pricing.planner import Planner
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.wording import rounded_down
from farmenv._model.scenario import Scenario, farm_of, job_classes
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.time_units import DAY, HOUR, HOURS

#: A tariff with more prices than this does not go by the hour.
MOST_PRICES = 1_000_000
_EFFORT = 30_000_000
#: The logarithm of one step in the scale, and in the tilt from an empty farm to a full one.
_SCALE, _TILT = 0.15, 0.4
#: An adjustment must earn this share for each step, or it is taken for sampling noise.
_PER_STEP = 1e-4
#: On a stretch of fewer mean durations, selling everything before it ends would look best.
_FEWEST_DURATIONS = 20
#: On fewer jobs, any adjustment would be to sampling noise.
_FEWEST_JOBS = 300
#: An hour's pace of endings counts as if this many more jobs had ended at the usual pace.
_USUAL_ENDINGS = 20
#: A valuation that this share of jobs have is a tier.
_TIER = 0.02


def can_follow_the_cycle(scenario: Scenario, pattern: Pattern) -> bool:
    return len(pattern.rates) * len(job_classes(scenario)) * scenario.servers <= MOST_PRICES


def planned(scenario: Scenario, rates: Floats, period: float | None) -> Schedule:
    """The planner's own prices, for `rates` in equal parts of the period."""
    planner = Planner(scenario)
    costs = planner.costs(rates, (period or 0) / len(rates))
    return Schedule.by_busy_count(scenario, planner.prices(costs), period)


def fit_tariff(log: JobLog, pattern: Pattern, backtest: Backtest) -> Schedule:
    scenario, planner = backtest.scenario, Planner(backtest.scenario)
    period = pattern.shape.period if can_follow_the_cycle(scenario, pattern) else None
    rates = pattern.rates if period else np.array([pattern.rate])
    plans = [planner.costs(rates, HOUR)]
    if period and not pattern.calendar.has_times:  # Then one price must serve a whole day.
        plans = [plans[0][::HOURS]]
    elif (
        period
        and len(backtest.times) >= _FEWEST_JOBS
        and (pace := _pace_of_endings(log)) is not None
    ):
        plans.append(planner.costs(rates, HOUR, np.resize(pace, len(rates))))
    durations = (backtest.times[-1] - backtest.times[0]) / farm_of(scenario).durations.max()
    is_tuned = durations >= _FEWEST_DURATIONS and len(backtest.times) >= _FEWEST_JOBS
    fullness = np.linspace(-0.5, 0.5, int(scenario.servers)) * (scenario.servers > 1)

    def adjusted(costs: Floats, steps: Ints) -> Schedule:
        factors = np.exp(_SCALE * steps[0] + _TILT * steps[1] * fullness)
        return Schedule.by_busy_count(scenario, planner.prices(costs * factors), period)

    def climbed(costs: Floats) -> CoordinateSearch:
        def score(steps: Ints) -> float:
            return backtest.revenue(adjusted(costs, steps)) * (
                1 - _PER_STEP * int(np.abs(steps).sum())
            )

        tries = is_tuned * max(_EFFORT // ((backtest.steps + 5 * costs.size) * len(plans)), 4)
        search = CoordinateSearch(score, np.zeros(2, dtype=np.int64), tries)
        for coordinate, step in ((0, 2), (1, 2), (0, 1), (1, 1), (0, 1)):
            search.climb(coordinate, step)
        return search

    costs, search = max(((each, climbed(each)) for each in plans), key=lambda pair: pair[1].height)
    return postable(backtest, adjusted(costs, search.best))


def _pace_of_endings(log: JobLog) -> Floats | None:
    """For each hour of the day, the rate at which running jobs end, over its mean.

    Cars that come in the morning leave in the evening, which no exponential duration shows.
    """
    if log.durations is None:
        return None
    some = slice(None, None, len(log) // 500_000 + 1)
    ended = ~np.isnan(log.durations[some]) & ~log.running[some]
    starts = clock_of(log).at(log.arrivals[some][ended]) % DAY
    ends = starts + log.durations[some][ended]

    def until(moments: Floats, hour: int) -> float:
        return float((moments // DAY * HOUR + np.clip(moments % DAY - hour * HOUR, 0, HOUR)).sum())

    held = np.array([until(ends, hour) - until(starts, hour) for hour in range(HOURS)])
    if not held.sum() > 0:
        return None
    endings = np.bincount((ends % DAY // HOUR).astype(np.int64), minlength=HOURS)
    return np.asarray((endings + _USUAL_ENDINGS) / (held * len(ends) / held.sum() + _USUAL_ENDINGS))


def postable(backtest: Backtest, schedule: Schedule) -> Schedule:
    """With prices rounded down to four digits, as they are shown. One on a tier stays there."""
    if backtest.terms.has_menu:
        return backtest.terms.posted_schedule(schedule)
    scenario, table = backtest.scenario, schedule.table.copy()
    for number, each in enumerate(job_classes(scenario)):
        prices, (values, chances) = table[:, number], each.valuation.atoms()
        distinct, where = np.unique(prices, return_inverse=True)
        stays = np.isin(distinct, [*values[chances > _TIER], scenario.max_price or -1])
        stays |= each.valuation.survival(distinct) == 0
        rounded = np.where(stays, distinct, rounded_down(distinct))
        table[:, number] = rounded[where].reshape(prices.shape)
    return Schedule.by_busy_count(scenario, table[..., :-1], schedule.period)
