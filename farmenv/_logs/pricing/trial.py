"""The jobs and the farm on which a replay scores its policies, and the fit that gave them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from farmenv._envs.recorded import require_no_regimes
from farmenv._logs.estimating.completion import Completion, complete
from farmenv._logs.estimating.estimates import Estimates
from farmenv._logs.estimating.kinds import recognise
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.log import JobLog, clock_of
from farmenv._logs.pricing import takings
from farmenv._logs.pricing.advice import TO_REPORT
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.fit import fit
from farmenv._logs.pricing.fit_result import Fit, advice_of, estimates_of, obstacle_of
from farmenv._logs.pricing.terms import Terms
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError


@dataclass(frozen=True, eq=False)
class Trial:
    completion: Completion
    backtest: Backtest
    #: Of the earlier jobs. None if a scenario was given.
    fitted: Fit | None
    #: Why the scores are no ground for advice.
    obstacle: Obstacle | None
    #: Where the jobs themselves are estimated, from a log of sales.
    estimates: Estimates | None = None


def with_a_scenario(
    log: JobLog, earlier: int, seed: int, scenario: Scenario, kind: str, per: str | None
) -> Trial:
    terms = Terms.given(scenario, per)
    farm = terms.per_unit(_replayable(scenario, log))
    completion = complete(recognise(log, farm.servers, kind), farm.valuation)
    if completion.obstacle:
        raise InputError(
            f"{completion.obstacle.reason} If the log holds every arrival, pass --kind arrivals."
        )
    terms = replace(terms.for_log(completion), per=terms.per)
    unanswered = replace(completion.log, valuations=None, quotes=None)
    obstacle = takings.mismatch(completion, unanswered, farm, terms)
    first = _row_of(earlier, log, completion)
    backtest = Backtest(completion.log, farm, terms, first, (0, seed), TO_REPORT, fewest=3)
    return Trial(completion, backtest, None, obstacle)


def with_a_fit(
    log: JobLog, earlier: int, seed: int, servers: int, options: dict[str, Any]
) -> Trial | Fit:
    """Or the fit of the whole log, if that cannot tell what demand is.

    The customers whom a log of sales lacks are imputed from all of it. Only the prices are kept
    from seeing its later part.
    """
    kind = recognise(log, servers, options.get("kind", "auto"))
    needs_whole = kind.is_sales or kind.lacks_refusals or not earlier
    whole = fit(log, servers, **options) if needs_whole else None
    if whole and obstacle_of(whole) and not whole.scenario:
        return whole
    fitted = whole if whole and not earlier else _fit_of_the_part(log, earlier, servers, options)
    advice = advice_of(whole or fitted)
    if advice is None or fitted.scenario is None:
        raise InputError(
            "the log says nothing of valuations; give --value, or --price, or --quotes, or a "
            "distribution with --valuation"
        )
    completion = estimates_of(whole).completion if whole else Completion(kind, kind.log)
    jobs, first = _without_overruled(completion.log, options), _row_of(earlier, log, completion)
    farm = _replayable(advice.scenario, log)
    backtest = Backtest(jobs, farm, advice.terms, first, (0, seed), TO_REPORT, fewest=3)
    estimates = estimates_of(whole) if whole and kind.is_sales else None
    return Trial(completion, backtest, fitted, obstacle_of(whole or fitted), estimates)


def _fit_of_the_part(log: JobLog, jobs: int, servers: int, options: dict[str, Any]) -> Fit:
    part = log.first(jobs)
    if part.running.all() and not log.running.all() and options.get("service") is None:
        raise InputError("no job has ended by the time of the split; pass --split 0")
    fitted = fit(part, servers, **options)
    if (obstacle := obstacle_of(fitted)) and not fitted.scenario:
        raise InputError(
            f"the jobs before the split give no prices; pass --split 0. {obstacle.reason}"
        )
    return fitted


def _row_of(row: int, log: JobLog, completion: Completion) -> int:
    """The completed log's first row from the time of one of the log's own."""
    if not completion.kind.is_sales or not row:
        return row
    later_zero = clock_of(completion.log).first - clock_of(log).first
    return int(np.searchsorted(completion.log.arrivals, log.arrivals[row] - later_zero))


def _without_overruled(log: JobLog, options: dict[str, Any]) -> JobLog:
    """A distribution that was named takes the place of what the log holds."""
    if options.get("valuation") is not None:
        log = replace(log, valuations=None, quotes=None)
    return log if options.get("service") is None else replace(log, durations=None)


def _replayable(farm: Scenario, log: JobLog) -> Scenario:
    require_no_regimes(farm)
    sizes = [each.size for each in farm.classes or ()]
    if len(set(sizes)) < len(sizes):
        raise InputError("a log's jobs go to classes by their size, and two classes have the same")
    if sizes and log.sizes is None:
        raise InputError("the scenario has classes; name the log's column of sizes with --size")
    if not sizes and log.sizes is not None:
        raise InputError("the scenario has no classes; leave out --size, or fit one with it")
    return farm
