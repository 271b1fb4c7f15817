"""What a log's own prices took, and the check that a model gives that back."""

import math
from dataclasses import replace

import numpy as np

from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.kinds import LogKind
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.log import JobLog
from farmenv._logs.pricing.backtest import TO_TUNE, Backtest, BacktestResult
from farmenv._logs.pricing.terms import Terms
from farmenv._model.scenario import Scenario

#: A model may miss the takings by so many standard errors, or by this share.
_ERRORS, _TOLERANCE = 3.0, 0.03
_MOST_JOBS = 500_000
#: Rounded times can make a full farm seem to hold one more, and so cost this share of the sales.
_LOST_TO_ROUNDING = 0.02


def has_takings(log: JobLog) -> bool:
    return log.quotes is not None and bool(np.any(log.quotes.prices[log.quotes.accepted == 1] > 0))


def taken(backtest: Backtest, completion: Completion) -> BacktestResult:
    """A log of arrivals may have a yes from more jobs than the servers can hold."""
    quotes = completion.log.quotes
    assert quotes is not None
    prices, answers = quotes.prices, quotes.accepted
    stated = backtest.at_logged_prices(prices, answers, needs_room=False)
    if (paid := completion.log._paid) is not None:
        by_job = np.nan_to_num(paid[-len(stated.by_job) :])
        return replace(stated, by_job=by_job, by_pass=by_job.sum(keepdims=True))
    if completion.kind.is_sales:
        return stated
    served = backtest.at_logged_prices(prices, answers, needs_room=True)
    return stated if served.revenue > (1 - _LOST_TO_ROUNDING) * stated.revenue else served


def modelled(backtest: Backtest, completion: Completion) -> BacktestResult:
    """The backtest's valuations at the log's prices. They must not be drawn from its answers.

    In a log of arrivals, prices may have gone by the busy count. Playing it again would part the
    two, so the jobs that found room there are the ones that do here.
    """
    log, exposure = completion.log, completion.exposure
    assert log.quotes is not None
    if completion.kind.lacks_refusals:
        posted = exposure.prices_at(log.arrivals) if exposure else log.quotes.prices
        return backtest.at_logged_prices(posted, None, needs_room=True)
    prices = np.where(np.isnan(log.quotes.accepted), np.nan, log.quotes.prices)
    return backtest.at_logged_prices(prices, None, needs_room=False)


def mismatch(completion: Completion, jobs: JobLog, farm: Scenario, terms: Terms) -> Obstacle | None:
    """Why the farm is not the log's, if the two take different sums.

    `jobs` are the completion's, without their valuations and answers.
    """
    if not has_takings(log := completion.log):
        return None
    assert log.quotes is not None
    backtest = Backtest(jobs, farm, terms, max(len(jobs) - _MOST_JOBS, 0), (1, 3), TO_TUNE)
    real = backtest.at_logged_prices(log.quotes.prices, log.quotes.accepted, needs_room=False)
    model = modelled(backtest, completion)
    noise = math.sqrt(real.by_job @ real.by_job)
    allowed = max(_ERRORS * noise, _TOLERANCE * real.revenue)
    if not real.revenue or abs(model.revenue - real.revenue) <= allowed:
        return None
    return Obstacle(
        f"At the log's own prices, the model takes {model.revenue / real.revenue:.0%} of what "
        f"the log took. {_likely_cause(completion.kind)}",
        needs_experiment=False,
    )


def _likely_cause(kind: LogKind) -> str:
    if not kind.lacks_refusals:
        return "The valuations do not agree with the log's answers."
    if kind.other_capacity:
        return kind.other_capacity
    if kind.peak > kind.servers:
        return (
            f"The log has up to {kind.peak:,} jobs at once, and not {kind.servers:,}; check "
            "--servers and the durations."
        )
    if kind.log.durations is None:
        return "Without the end of each sale, the log does not show when the farm was full."
    return "Check --servers, and any distribution that you named."
