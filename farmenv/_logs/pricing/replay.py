"""Policies run over a log's own jobs, beside what was predicted for them."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from farmenv._envs.jobs import require_no_regimes
from farmenv._envs.setup import MOST_SERVERS
from farmenv._logs.estimating.completion import Completion, complete
from farmenv._logs.estimating.groups import that_fit
from farmenv._logs.estimating.kinds import recognise
from farmenv._logs.estimating.obstacles import Obstacle
from farmenv._logs.estimating.pattern import fit_pattern
from farmenv._logs.log import JobLog
from farmenv._logs.pricing import cautions, takings
from farmenv._logs.pricing.backtest import TO_REPORT, Backtest
from farmenv._logs.pricing.baselines import is_solved_exactly, model_prices, with_baselines
from farmenv._logs.pricing.comparison import Comparison, Replayed
from farmenv._logs.pricing.findings import Findings, findings_of
from farmenv._logs.pricing.fit import fit, with_placeholders
from farmenv._logs.pricing.fit_result import Fit
from farmenv._logs.pricing.schedule import Schedule
from farmenv._logs.pricing.terms import Terms
from farmenv._logs.pricing.verdict import NO_PRICES, verdict
from farmenv._logs.reading.read import as_log
from farmenv._model.prices import Prices, price_table
from farmenv._model.scenario import Scenario, ScenarioLike, server_count
from farmenv._plumbing.checks import Floats, between, whole
from farmenv._plumbing.errors import InputError
from farmenv.baselines._price_tables.price_file import PriceFile
from farmenv.baselines._scoring.evaluate import evaluate

#: The options of `fit` that say what the log holds, and so go with a scenario too.
_OF_THE_LOG = {"kind", "per", "randomised", "usual_price"}


@dataclass(frozen=True, eq=False)
class Replay:
    """What each policy earned on a log's own jobs, and what to conclude."""

    #: "recommended", "uniform", "own" if prices were given, "tariff", "sign" if anything was
    #: fitted, "usual" if that price is known, "hindsight", and "current" if the log has prices. A
    #: log of sales that cannot tell what demand is has the last alone, and no `scenario`.
    policies: dict[str, Replayed]
    scenario: Scenario | None
    #: None if a scenario was given.
    fit: Fit | None
    #: The number of jobs replayed, and their arrivals per second.
    jobs: int
    arrival_rate: float
    #: What to do, and why, in a few sentences.
    verdict: list[str] = field(default_factory=list)
    #: What may be wrong with the log or the tariff. Those on the model are the fit's.
    warnings: list[str] = field(default_factory=list)
    _findings: Findings | None = field(default=None, repr=False)

    def save_report(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdict, the tariff, the replay and their evidence as one HTML page."""
        findings_of(self).save_report(path, overwrite)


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
        **options: Those of `fit`. A `scenario` takes only `kind`, `per`, `randomised` and
            `usual_price`.

    Example:
        >>> replay("synthetic", servers=5, prices=1.0).policies["own"].prices.shape
        (5,)
    """
    has_options_of_a_fit = bool(options.keys() - _OF_THE_LOG)
    if (servers is None) == (scenario is None) or (scenario is not None and has_options_of_a_fit):
        raise InputError("give either --servers, with any options of the fit, or --scenario")
    split = between(0, 0.99)("split", (0.7 if scenario is None else 0) if split is None else split)
    is_file = isinstance(prices, PathLike) or (isinstance(prices, str) and Path(prices).exists())
    own: Any = PriceFile(Path(str(prices))) if is_file else prices
    given = None if scenario is None else Scenario.load(scenario)
    count = server_count(given or with_placeholders(servers), MOST_SERVERS, "a replay")
    trial = _Trial(that_fit(as_log(log), count), own, split, whole("seed", seed), options)
    return trial.of_a_scenario(given) if given else trial.of_a_fit(count)


@dataclass(frozen=True)
class _Trial:
    log: JobLog
    own: Prices | PriceFile | None
    split: float
    seed: int
    options: dict[str, Any]

    def of_a_scenario(self, scenario: Scenario) -> Replay:
        terms = Terms.given(scenario, self.options.get("per"))
        farm = terms.per_unit(_replayable(scenario, self.log))
        options: dict[str, Any] = self.options | {"per": terms.per or "job"}
        kind = recognise(self.log, farm.servers, **options)
        completion = complete(kind, farm.valuation)
        if completion.obstacle:
            raise InputError(
                f"{completion.obstacle.reason} If it holds every arrival, pass --kind arrivals."
            )
        terms, unanswered = (
            terms.for_log(completion),
            replace(completion.log, valuations=None, quotes=None),
        )
        obstacle = takings.mismatch(completion, unanswered, farm, terms)
        result = self._played(completion, farm, terms, obstacle if kind.is_sales else None)
        if obstacle and not kind.is_sales:  # It may be another farm on purpose.
            result.warnings.append(obstacle.reason)
        return replace(result, scenario=scenario)

    def of_a_fit(self, servers: int) -> Replay:
        """The customers whom a log of sales lacks are imputed from all of it.

        Only the prices are kept from seeing its later part.
        """
        log, options = self.log, self.options
        kind = recognise(
            log, servers, **{key: options[key] for key in _OF_THE_LOG & options.keys()}
        )
        completion, entire = Completion(kind, kind.log), None
        if kind.is_sales or kind.lacks_refusals or not kind.per or not self.split:
            entire = fit(log, servers, **options)
            if entire._takings:
                return self._takings_alone(entire, entire._takings)
            completion = entire._estimates.completion
        if kind.is_sales:  # A part may be too short to show what the whole does.
            log = completion.kind.log
            options = options | {"per": completion.kind.per, "randomised": kind.is_random}
        self._first_row(completion)
        fitted = entire if entire and not self.split else self._fit_earlier(log, servers, options)
        basis = entire or fitted
        if basis._advice is None:
            raise InputError(" ".join(NO_PRICES))
        farm = _replayable(basis._advice.scenario, log)
        return self._played(completion, farm, basis._advice.terms, basis._obstacle, fitted, basis)

    def _fit_earlier(self, log: JobLog, servers: int, options: dict[str, Any]) -> Fit:
        part = log.first(int(self.split * len(log)))
        if part.running.all() and not log.running.all() and options.get("service") is None:
            raise InputError("no job has ended by the time of the split; pass --split 0")
        fitted = fit(part, servers, **options)
        if fitted._obstacle and not fitted.scenario:
            reason = fitted._obstacle.reason
            raise InputError(f"the jobs before the split give no prices; pass --split 0. {reason}")
        return fitted

    def _first_row(self, completion: Completion) -> int:
        """The completed log's first row after the split of the log's own."""
        arrivals = completion.kind.log.arrivals
        row = int(self.split * len(arrivals))
        if (self.split and row < 2) or arrivals[row] == arrivals[-1]:
            raise InputError(f"the log is too short to split at {self.split:g}; pass --split 0")
        if not completion.kind.is_sales or not row:
            return row
        return int(np.searchsorted(completion.log.arrivals, arrivals[row]))

    def _takings_alone(self, fitted: Fit, taken: Comparison) -> Replay:
        unscored = ["Your prices cannot be scored, since demand is not known."]
        said = fitted.verdict + unscored * (self.own is not None)
        policies = {"current": fitted.current} if fitted.current else {}
        return _result(policies, fitted, replace(fitted._findings, verdict=said), taken)

    def _played(
        self,
        completion: Completion,
        farm: Scenario,
        terms: Terms,
        obstacle: Obstacle | None,
        fitted: Fit | None = None,
        basis: Fit | None = None,
    ) -> Replay:
        """`fitted` gives the prices, and `basis` what the log does not hold."""
        jobs, first = completion.log, self._first_row(completion)
        if self.options.get("valuation") is not None:  # What was named overrules the log.
            jobs = replace(jobs, valuations=None, quotes=None)
        if self.options.get("service") is not None:
            jobs = replace(jobs, durations=None)
        backtest = Backtest(jobs, farm, terms, first, (0, self.seed), TO_REPORT, fewest=3)
        advice = fitted._advice if fitted else None
        offered = dict(
            advice.by_the_model if advice else model_prices(farm, terms, lambda: backtest)
        )
        if self.own is not None:
            offered["own"] = _own(farm, terms, self.own)
        schedules = {name: Schedule.of(farm, each) for name, each in offered.items()}
        if advice:
            schedules |= advice.schedules
        else:
            offered["tariff"], schedules["tariff"] = (
                offered["recommended"],
                schedules["recommended"],
            )
        schedules, draws = with_baselines(backtest, schedules, completion), {}
        if basis and basis._advice and completion.kind.is_sales:
            draws = basis._advice.on_drawn_farms(schedules, first)
        pattern = fit_pattern(completion.log)
        comparison = Comparison(backtest, schedules, completion, pattern, draws)

        def replayed(name: str) -> Replayed:
            """The model predicts the tables that are its own, and the recent jobs all others."""
            table, model = offered.get(name), advice.scenario if advice else farm
            table = None if isinstance(table, Schedule) else table
            predicted = advice.predicted(schedules[name]) if advice and name in schedules else None
            if table is not None and is_solved_exactly(model):
                predicted = evaluate(model, table).revenue_rate / terms.seconds
            return comparison.replayed(name, predicted, table)

        estimates, warnings = (
            advice.estimates if advice else None,
            [*cautions.on_the_log(completion, pattern)],
        )
        if estimates:
            warnings += cautions.on_a_shift(estimates.pattern, comparison)
            warnings += [*cautions.on_the_jobs(estimates), *cautions.on_the_tariff(advice)]
        said = verdict(
            comparison,
            f"the later {1 - self.split:.0%} of the {{}}" if self.split else "the whole {}",
            obstacle,
        )
        prices_are = "set without seeing them" if self.split else "fitted to them"
        findings = Findings(
            self.log,
            pattern,
            estimates,
            comparison,
            not obstacle,
            prices_are if fitted else "from the scenario",
            None,
            said,
            warnings,
        )
        return _result(
            {name: replayed(name) for name in comparison.results}, fitted, findings, comparison
        )


def _result(
    policies: dict[str, Replayed], fitted: Fit | None, findings: Findings, comparison: Comparison
) -> Replay:
    return Replay(
        policies,
        fitted.scenario if fitted else None,
        fitted,
        comparison.jobs_logged,
        comparison.arrival_rate,
        findings.verdict,
        findings.warnings,
        findings,
    )


def _own(farm: Scenario, terms: Terms, prices: Prices | PriceFile) -> Floats | Schedule:
    if isinstance(prices, PriceFile):
        prices.unit = terms.seconds
    if terms.tried is not None:
        unbounded = farm.replace(max_price=None)
        terms.require_known(Schedule.of(unbounded, _table(unbounded, prices)).table, "yours")
    return _table(farm, prices)


def _table(farm: Scenario, prices: Prices | PriceFile) -> Floats | Schedule:
    """As a whole table if the scenario has one for them, since its model can then predict them."""
    if not isinstance(prices, PriceFile):
        return Schedule.of(farm, prices) if farm.classes else price_table(farm, prices)
    if prices.period or (farm.classes and not prices.goes_by_state):
        return Schedule.by_busy_count(farm, prices.by_busy_count(farm), prices.period)
    return prices.for_scenario(farm)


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
