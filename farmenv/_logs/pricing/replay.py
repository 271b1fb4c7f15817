"""Policies run over a log's own jobs, beside what was predicted for them."""

from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.groups import that_fit
from farmenv._logs.estimating.pattern import Pattern, fit_pattern
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import notes, sales_warnings, trust
from farmenv._logs.pricing.advice import in_hindsight
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.comparison import Comparison, Replayed
from farmenv._logs.pricing.fit import farm_of
from farmenv._logs.pricing.fit_result import Fit, advice_of, estimates_of, recent_of
from farmenv._logs.pricing.model_prices import is_solved_exactly, model_prices
from farmenv._logs.pricing.replay_result import Details, Replay
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.trial import Trial, with_a_fit, with_a_scenario
from farmenv._logs.pricing.uncertainty import revenue_on_drawn_farms
from farmenv._logs.pricing.verdict import no_advice, verdict
from farmenv._logs.pricing.wording import price
from farmenv._logs.reading.read import as_log
from farmenv._model.prices import Prices, price_table
from farmenv._model.scenario import Scenario, ScenarioLike, server_count
from farmenv._plumbing.checks import Floats, between, whole
from farmenv._plumbing.errors import InputError
from farmenv.baselines._price_tables.price_file import PriceFile
from farmenv.baselines._scoring.evaluate import evaluate


def replay(
    log: Any,
    servers: int | None = None,
    *,
    scenario: "ScenarioLike | None" = None,
    prices: Prices | PathLike[str] | None = None,
    split: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Replay:
    """Fit prices to the earlier jobs of a log, and try them on the later ones.

    The farm runs through earlier jobs too, without counting them, so that it does not start empty.

    Args:
        log: As for `fit`.
        servers: K, for the fit.
        scenario: In place of `servers`. Nothing is then fitted, and its optimum is the tariff.
        prices: Your own, in any form that `evaluate` takes or as the path of a CSV file.
        split: The share of the jobs that are fitted: by default 0.7, or 0 with a `scenario`. With
            0, the whole log is fitted and replayed.
        seed: Decides the draws of what the log does not hold.
        **options: Those of `fit`. A `scenario` takes only `kind` and `per`.

    Example:
        >>> replay("synthetic", servers=5, prices=1.0).policies["own"].prices.shape
        (5,)
    """
    has_options_of_a_fit = bool(options.keys() - {"kind", "per"})
    if (servers is None) == (scenario is None) or (scenario is not None and has_options_of_a_fit):
        raise InputError("give either --servers, with any options of the fit, or --scenario")
    split = between(0, 0.99)("split", (0.7 if scenario is None else 0) if split is None else split)
    is_file = isinstance(prices, PathLike) or (isinstance(prices, str) and Path(prices).exists())
    own: Any = PriceFile(Path(str(prices))) if is_file else prices
    given = None if scenario is None else Scenario.load(scenario)
    count = server_count(given or farm_of(servers), MOST_SERVERS, "a replay")
    seed, log = whole("seed", seed), that_fit(as_log(log), count)
    earlier = int(split * len(log))
    if (split and earlier < 2) or log.arrivals[earlier] == log.arrivals[-1]:
        raise InputError(f"the log is too short to split at {split:g}; pass --split 0")
    if given:
        kind, per = options.get("kind", "auto"), options.get("per")
        trial = with_a_scenario(log, earlier, seed, given, kind, per)
    elif isinstance(found := with_a_fit(log, earlier, seed, count, options), Fit):
        return _takings_alone(found, own is not None)
    else:
        trial = found
    which = f"the later {1 - split:.0%} of the log" if split else "the whole log"
    return _replayed(trial, log, given, own, which)


def _takings_alone(fitted: Fit, has_own: bool) -> Replay:
    taken, estimates = recent_of(fitted), estimates_of(fitted)
    assert taken is not None
    unscored = ["Your prices cannot be scored, since demand is not known."] * has_own
    return Replay(
        {"current": fitted.current} if fitted.current else {},
        None,
        fitted,
        taken.jobs_logged,
        taken.arrival_rate,
        [*fitted.verdict, *unscored],
        notes.on_the_log(estimates),
        Details(fitted.log, estimates.pattern, taken, {}, has_advice=False),
    )


def _replayed(
    trial: Trial, log: JobLog, given: Scenario | None, own: Prices | PriceFile | None, which: str
) -> Replay:
    fitted, completion, obstacle = trial.fitted, trial.completion, trial.obstacle
    is_same = fitted and estimates_of(fitted).completion is completion
    pattern = estimates_of(fitted).pattern if fitted and is_same else fit_pattern(completion.log)
    comparison, policies, forecasts = _compared(trial, own, pattern)
    warnings = _warnings(log, pattern, fitted, comparison)
    if obstacle and given and not completion.kind.is_sales:  # It may be another farm on purpose.
        warnings, obstacle = [*warnings, obstacle.reason], None
    return Replay(
        policies,
        fitted.scenario if fitted else given,
        fitted,
        comparison.jobs_logged,
        comparison.arrival_rate,
        no_advice(obstacle, comparison, which) if obstacle else verdict(comparison, which),
        warnings,
        Details(log, pattern, comparison, forecasts, has_advice=obstacle is None),
    )


def _compared(
    trial: Trial, own: Prices | PriceFile | None, pattern: Pattern
) -> tuple[Comparison, dict[str, Replayed], dict[str, float]]:
    backtest, advice = trial.backtest, trial.fitted and advice_of(trial.fitted)
    farm, terms = backtest.scenario, backtest.terms
    offered = dict(advice.by_the_model if advice else model_prices(farm, terms, lambda: backtest))
    if own is not None:
        offered["own"] = _own(backtest, own)
    schedules = {name: Schedule.of(farm, each) for name, each in offered.items()}
    if advice:
        schedules |= advice.schedules
    else:
        offered["tariff"], schedules["tariff"] = offered["recommended"], schedules["recommended"]
    schedules["hindsight"] = in_hindsight(backtest, schedules)
    draws = None
    if trial.estimates:
        first = len(trial.completion.log) - len(backtest.times)
        draws = revenue_on_drawn_farms(trial.estimates, farm, terms, first, schedules)
    comparison = Comparison(backtest, schedules, trial.completion, pattern, draws)
    forecasts = {name: advice.predicted(each) for name, each in schedules.items()} if advice else {}
    model = advice.scenario if advice else farm

    def replayed(name: str) -> Replayed:
        """The model predicts the tables that are its own, and the recent jobs all others."""
        table = offered.get(name)
        table = None if isinstance(table, Schedule) else table
        predicted = forecasts.get(name)
        if table is not None and is_solved_exactly(model):
            predicted = evaluate(model, table).revenue_rate / terms.seconds
        return comparison.replayed(name, predicted, table)

    return comparison, {name: replayed(name) for name in comparison.results}, forecasts


def _warnings(
    log: JobLog, pattern: Pattern, fitted: Fit | None, comparison: Comparison
) -> list[str]:
    warnings = [*log.warnings, *trust.hole_warnings(pattern)]
    warnings += sales_warnings.of_the_log(comparison.completion)
    if fitted:
        estimates = estimates_of(fitted)
        warnings += trust.shift_warnings(estimates.pattern, comparison)
        warnings += [
            *trust.log_warnings(estimates),
            *notes.on_the_tariff(estimates, advice_of(fitted)),
        ]
    return warnings


def _own(backtest: Backtest, prices: Prices | PriceFile) -> Floats | Schedule:
    farm, tried = backtest.scenario, backtest.terms.tried
    if tried is not None:
        unbounded = farm.replace(max_price=None)
        table = Schedule.of(unbounded, _table(unbounded, prices)).table
        if table.min() < tried[0] or table.max() > tried[-1]:
            raise InputError(
                f"the log's sales tell only of prices from {price(tried[0])} to "
                f"{price(tried[-1])}; keep yours within those, or name a --valuation"
            )
    return _table(farm, prices)


def _table(farm: Scenario, prices: Prices | PriceFile) -> Floats | Schedule:
    """As a whole table if the scenario has one for them, since its model can then predict them."""
    if not isinstance(prices, PriceFile):
        return Schedule.of(farm, prices) if farm.classes else price_table(farm, prices)
    if prices.period or (farm.classes and not prices.goes_by_state):
        return Schedule.by_busy_count(farm, prices.by_busy_count(farm), prices.period)
    return prices.for_scenario(farm)
