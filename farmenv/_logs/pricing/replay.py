"""Policies run over a log's own jobs, beside what was predicted for them."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._envs.recorded import require_no_regimes
from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.groups import that_fit
from farmenv._logs.estimating.pattern import Pattern, fit_pattern
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import notes, tables, trust
from farmenv._logs.pricing.advice import TO_REPORT, Advice, in_hindsight
from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.comparison import Comparison, Replayed
from farmenv._logs.pricing.fit import Fit, advice_of, estimates_of, farm_of, fit, picture_of
from farmenv._logs.pricing.model_prices import is_solved_exactly, model_prices
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.verdict import verdict
from farmenv._logs.reading.read import as_log
from farmenv._model.prices import Prices, price_table
from farmenv._model.scenario import Scenario, ScenarioLike, server_count
from farmenv._plumbing.checks import Floats, between, whole
from farmenv._plumbing.errors import InputError
from farmenv.baselines._price_tables.price_file import PriceFile
from farmenv.baselines._scoring.evaluate import evaluate


@dataclass(frozen=True, eq=False)
class Details:
    log: JobLog
    #: Of the whole log.
    pattern: Pattern
    comparison: Comparison
    #: Each policy's revenue per second on the most recent of the fitted jobs.
    forecasts: dict[str, float]


@dataclass(frozen=True, eq=False)
class Replay:
    """What each policy earned on a log's own jobs, and what to conclude."""

    #: "recommended", "uniform", "own" if prices were given, "tariff", "sign" if anything was
    #: fitted, and "hindsight".
    policies: dict[str, Replayed]
    scenario: Scenario
    #: None if a scenario was given.
    fit: Fit | None
    #: The number of jobs replayed, and their arrivals per second.
    jobs: int
    arrival_rate: float
    #: What to do, and why, in a few sentences.
    verdict: list[str] = field(default_factory=list)
    #: What may be wrong with the log or the tariff. Those on the model are the fit's.
    warnings: list[str] = field(default_factory=list)
    _details: Details | None = field(default=None, repr=False)

    def save_report(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdict, the tariff, the replay and their evidence as one HTML page."""
        from farmenv._logs.pricing.report import Evidence, Page, write_report

        details, fitted = details_of(self), self.fit
        has_seen = fitted is not None and fitted.jobs == len(details.log)
        about = "The log's own jobs were run through the farm, with prices " + (
            "fitted to them."
            if has_seen
            else "set without seeing them."
            if fitted
            else "from the scenario."
        )
        predictions = tables.predictions(details.comparison, self.policies, details.forecasts)
        page = Page("A replay of a job log", self.verdict, self.warnings, about, predictions)
        found = (estimates_of(fitted), picture_of(fitted)) if fitted else (None, None)
        evidence = Evidence(details.log, details.pattern, *found)
        write_report(Path(path), overwrite, page, details.comparison, evidence)


def details_of(result: Replay) -> Details:
    """For the command's output. It is no attribute of `Replay`, whose public names are promised."""
    assert result._details is not None
    return result._details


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
        scenario: In place of `servers`. Nothing is then fitted, and its recommended prices are the
            tariff.
        prices: Your own, in any form that `evaluate` takes or as the path of a CSV file.
        split: The share of the jobs that are fitted: by default 0.7, or 0 with a `scenario`. With
            0, the whole log is fitted and replayed.
        seed: Decides the draws of what the log does not hold.
        **options: Those of `fit`.

    Example:
        >>> replay("synthetic", servers=5, prices=1.0).policies["own"].prices.shape
        (5,)
    """
    if (servers is None) == (scenario is None) or (scenario is not None and options):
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
    fitted = (
        None if servers is None else fit(_part_to_fit(log, earlier, options), servers, **options)
    )
    farm = _replayable(fitted.scenario if fitted else given, log)
    backtest = Backtest(
        _without_overruled(log, options), farm, earlier, (0, seed), TO_REPORT, fewest=3
    )
    pattern = estimates_of(fitted).pattern if fitted and not earlier else fit_pattern(log)
    comparison, policies, forecasts = _compared(
        backtest, advice_of(fitted) if fitted else None, own, pattern
    )
    return Replay(
        policies,
        farm,
        fitted,
        comparison.jobs,
        comparison.arrival_rate,
        verdict(comparison, f"the later {1 - split:.0%} of the log" if split else "the whole log"),
        _warnings(log, pattern, fitted, comparison),
        Details(log, pattern, comparison, forecasts),
    )


def _part_to_fit(log: JobLog, jobs: int, options: dict[str, Any]) -> JobLog:
    part = log.first(jobs or len(log))
    if part.running.all() and not log.running.all() and options.get("service") is None:
        raise InputError("no job has ended by the time of the split; pass --split 0")
    return part


def _without_overruled(log: JobLog, options: dict[str, Any]) -> JobLog:
    """A distribution that was named takes the place of what the log holds."""
    if options.get("valuation") is not None:
        log = replace(log, valuations=None, quotes=None)
    return log if options.get("service") is None else replace(log, durations=None)


def _compared(
    backtest: Backtest, advice: Advice | None, own: Prices | PriceFile | None, pattern: Pattern
) -> tuple[Comparison, dict[str, Replayed], dict[str, float]]:
    farm = backtest.scenario
    offered = dict(advice.by_the_model if advice else model_prices(farm, lambda: backtest))
    if own is not None:
        offered["own"] = _own(farm, own)
    schedules = {name: Schedule.of(farm, each) for name, each in offered.items()}
    if advice:
        schedules |= advice.schedules
    else:
        offered["tariff"], schedules["tariff"] = offered["recommended"], schedules["recommended"]
    schedules["hindsight"] = in_hindsight(backtest, schedules)
    comparison = Comparison(backtest, schedules, pattern)
    forecasts = {name: advice.predicted(each) for name, each in schedules.items()} if advice else {}

    def replayed(name: str) -> Replayed:
        """The model predicts the tables that are its own, and the recent jobs all others."""
        table = offered.get(name)
        table = None if isinstance(table, Schedule) else table
        predicted = forecasts.get(name)
        if table is not None and is_solved_exactly(farm):
            predicted = evaluate(farm, table).revenue_rate
        return comparison.replayed(name, predicted, table)

    return comparison, {name: replayed(name) for name in schedules}, forecasts


def _warnings(
    log: JobLog, pattern: Pattern, fitted: Fit | None, comparison: Comparison
) -> list[str]:
    warnings = [*log.warnings, *trust.hole_warnings(pattern)]
    if fitted:
        estimates = estimates_of(fitted)
        warnings += trust.shift_warnings(estimates.pattern, comparison)
        warnings += [
            *trust.log_warnings(estimates),
            *notes.on_the_tariff(estimates, advice_of(fitted)),
        ]
    return warnings


def _replayable(farm: Scenario | None, log: JobLog) -> Scenario:
    if farm is None:
        raise InputError(
            "the log says nothing of valuations; give --value, or --price with --accepted, or "
            "--quotes, or a distribution with --valuation"
        )
    require_no_regimes(farm)
    sizes = [each.size for each in farm.classes or ()]
    if len(set(sizes)) < len(sizes):
        raise InputError("a log's jobs go to classes by their size, and two classes have the same")
    if sizes and log.sizes is None:
        raise InputError("the scenario has classes; name the log's column of sizes with --size")
    if not sizes and log.sizes is not None:
        raise InputError("the scenario has no classes; leave out --size, or fit one with it")
    return farm


def _own(farm: Scenario, prices: Prices | PriceFile) -> Floats | Schedule:
    """As a whole table if the scenario has one for them, since its model can then predict them."""
    if not isinstance(prices, PriceFile):
        return Schedule.of(farm, prices) if farm.classes else price_table(farm, prices)
    if prices.period or (farm.classes and not prices.goes_by_state):
        return Schedule.by_busy_count(farm, prices.by_busy_count(farm), prices.period)
    return prices.for_scenario(farm)
