"""Policies run over a log's own jobs, beside what was predicted for them."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._envs.log_stream import require_no_regimes
from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.log import JobLog
from farmenv._logs.pattern import Pattern, fit_pattern
from farmenv._logs.read import as_log
from farmenv._model.prices import Prices, price_table
from farmenv._model.scenario import Scenario, ScenarioLike, server_count, wider_features
from farmenv._plumbing.checks import Floats, between, whole
from farmenv._plumbing.errors import InputError
from farmenv.baselines._advice import tables
from farmenv.baselines._advice.advice import TO_REPORT, in_hindsight
from farmenv.baselines._advice.comparison import Comparison, Replayed
from farmenv.baselines._advice.fit import Fit, advice_of, cautions_of, estimates_of, fit, grounds
from farmenv.baselines._advice.groups import that_fit
from farmenv.baselines._advice.model_prices import is_solved_exactly, model_prices
from farmenv.baselines._advice.schedule import Schedule
from farmenv.baselines._advice.trial import Trial
from farmenv.baselines._advice.trust import hole_warnings, shift_warnings
from farmenv.baselines._advice.verdict import verdict
from farmenv.baselines._scoring.evaluate import evaluate
from farmenv.baselines._scoring.price_file import PriceFile


@dataclass(frozen=True, eq=False)
class Details:
    log: JobLog
    #: Of the whole log.
    pattern: Pattern
    comparison: Comparison
    #: Those that an operator needs, without the ones on the model's statistics.
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Replay:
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
    _details: Details | None = field(default=None, repr=False)

    def save_report(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdict, the tariff, the replay and their grounds as one HTML page."""
        from farmenv.baselines._advice.report import write_report

        details = details_of(self)
        unseen = self.fit is None or self.fit.jobs < len(details.log)
        write_report(
            Path(path),
            overwrite,
            details.pattern,
            details.comparison,
            title="A replay of a job log",
            verdict=self.verdict,
            warnings=details.warnings,
            about_the_replay="The log's own jobs were run through the farm. The prices were "
            + (
                "set without seeing them."
                if unseen
                else "fitted to them, which flatters the gains."
            ),
            predictions=tables.predictions(details.comparison, self.policies),
            **grounds(self.fit, details.log),
        )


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
    """Fit the first `split` of the jobs (0.7) with the `options` of `fit`, and replay the rest.

    With `split=0` the whole log is fitted and replayed. With a `scenario` in place of `servers`,
    nothing is fitted, its recommended prices are the tariff, and by default the whole log is
    replayed. The farm runs through earlier jobs too, without counting them, so that it does not
    start empty. `prices` are your own, or the `Path` of a CSV file of them.
    """
    if (servers is None) == (scenario is None) or (scenario is not None and options):
        raise InputError("give either --servers, with any options of the fit, or --scenario")
    split = between(0, 0.99)("split", (0.7 if scenario is None else 0) if split is None else split)
    own = PriceFile(Path(prices)) if isinstance(prices, PathLike) else prices
    given = None if scenario is None else Scenario.load(scenario)
    sized = given or Scenario.load("paper").replace(servers=servers)
    seed, log = (
        whole("seed", seed),
        that_fit(as_log(log), server_count(sized, MOST_SERVERS, "a replay")),
    )
    earlier = int(split * len(log))
    if (split and earlier < 2) or log.arrivals[earlier] == log.arrivals[-1]:
        raise InputError(f"the log is too short to split at {split:g}; pass --split 0")
    fitted = None if servers is None else fit(log.first(earlier or len(log)), servers, **options)
    farm = _replayable(fitted.scenario if fitted else given, log)

    drawn = {"valuations": None, "quotes": None} if options.get("valuation") is not None else {}
    drawn |= {"durations": None} if options.get("service") is not None else {}
    trial = Trial(replace(log, **drawn), farm, earlier, (0, seed), TO_REPORT, fewest=3)
    advice = fitted and advice_of(fitted)
    offered = dict(advice.by_the_model if advice else model_prices(farm, lambda: trial))
    if own is not None:
        offered["own"] = _own(farm, own)
    schedules = {name: Schedule.of(farm, each) for name, each in offered.items()}
    schedules |= advice.schedules if advice else {"tariff": schedules["recommended"]}
    schedules["hindsight"] = in_hindsight(trial, schedules)
    pattern = fit_pattern(log)
    comparison = Comparison(trial, schedules, pattern.calendar.holes)

    def replayed(name: str) -> Replayed:
        table = offered.get(name if advice or name != "tariff" else "recommended")
        table = None if isinstance(table, Schedule) else table
        predicted = None if advice and wider_features(farm) else _by_the_model(farm, table)
        if predicted is None and advice:
            predicted = advice.predicted(schedules[name])
        return comparison.replayed(name, predicted, table)

    which = f"the later {1 - split:.0%} of the log" if split else "the whole log"
    warnings = [*log.warnings, *hole_warnings(pattern)]
    if fitted:
        estimates = estimates_of(fitted)
        warnings += [*shift_warnings(estimates.pattern, comparison), *cautions_of(fitted)]
    return Replay(
        {name: replayed(name) for name in schedules},
        farm,
        fitted,
        comparison.jobs,
        comparison.arrival_rate,
        verdict(comparison, which),
        Details(log, pattern, comparison, warnings),
    )


def _replayable(farm: Scenario | None, log: JobLog) -> Scenario:
    if farm is None:
        raise InputError(
            "the log says nothing of valuations; give --value, or --price with --accepted, or "
            "--quotes, or a law with --valuation"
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


def _by_the_model(farm: Scenario, table: Floats | None) -> float | None:
    if table is not None and is_solved_exactly(farm):
        return evaluate(farm, table).revenue_rate
    return None
