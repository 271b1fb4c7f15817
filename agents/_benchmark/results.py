"""A benchmark's results in memory, and the one table of scores that is measured from them.

That table has a value for each agent, scenario, seed, group and metric. A group is a part of a run:
its training up to some step, or one kind of log. Every leaderboard, figure and matrix of scores is
read from it, for training and offline suites alike.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, one_of
from farmenv._plumbing.errors import InputError
from farmenv.agents._training.curve import Checkpoint, share_lost
from farmenv.agents._training.suite import Suite

_TRAINING_METRICS = ("gap_closed", "ratio", "revenue_rate", "revenue_lost")
#: What an estimator's failed run scores, so that failing never helps.
_WORST_ESTIMATES = {"error": 1.0, "rank_correlation": -1.0, "selection_loss": 1.0}
_OFFLINE_METRICS = ("gap_closed", "ratio", *_WORST_ESTIMATES)
#: A number of steps, the quality and size of a log, or None for the whole of a run.
Group = int | tuple[str, int] | None
#: For each metric, a matrix of runs × scenarios.
Matrices = dict[str, Floats]
KEY = ["agent", "scenario", "seed"]
Key = tuple[str, str, int]


def in_words(key: Key) -> str:
    return "{} on {}, seed {}".format(*key)


@dataclass(frozen=True)
class LogResult:
    """What an offline method made of one log. All values are shares of θ*."""

    quality: str
    arrivals: int
    #: The policy that an estimator was asked about; None for a learner.
    target: str | None
    #: The exact value of that policy, or of the learned one.
    truth: float
    #: The estimate, and its interval if it has one.
    value: float | None = None
    low: float | None = None
    high: float | None = None
    covered: bool = True


@dataclass(frozen=True)
class Outcome:
    """One run. If it failed, `error` says how, and it has no curve."""

    agent: str
    scenario: str
    seed: int
    curve: list[Checkpoint]
    #: For each busy count, row after row where there are regimes, slots or classes.
    prices: list[float]
    error: str | None = None
    traceback: str | None = None
    cut_off: bool = False
    #: The last that scoring gave.
    warning: str | None = None
    #: A run of an offline suite has these in place of a curve and prices.
    logs: list[LogResult] = field(default_factory=list)
    #: The digest of each of the user's own modules that it loaded. Only finished/ holds them.
    modules: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def key(self) -> Key:
        return self.agent, self.scenario, self.seed


@dataclass(frozen=True)
class Reference:
    """What a policy that knows the model earns on a scenario."""

    policy: str
    scenario: str
    revenue_rate: float
    ratio: float
    gap_closed: float
    prices: list[float]


@dataclass(frozen=True)
class Facts:
    """Of a scenario. See `mixing_time`."""

    states: int
    mixing_time: int | None


@dataclass(frozen=True)
class Manifest:
    """The contents of benchmark.json: all that decides the results, and what they are held to."""

    version: int
    suite: Suite
    #: Each agent's config.
    agents: dict[str, dict[str, Any]]
    versions: dict[str, str]
    references: list[Reference]
    #: Agents that could not run here, each with the reason.
    left_out: dict[str, str]
    #: Agents whose rows come from the results shipped with farmenv.
    published: list[str]
    #: Agents that are built on the model's form.
    know_the_model: list[str] = field(default_factory=list)
    facts: dict[str, Facts] = field(default_factory=dict)

    def runs(self) -> list[Key]:
        """All that the finished benchmark has."""
        return list(product(self.agents, self.suite.scenarios, range(self.suite.seeds)))


@dataclass(frozen=True)
class Results:
    """Every run of a benchmark."""

    _manifest: Manifest
    _outcomes: list[Outcome]
    #: How many of them the folder already held.
    _reused: int = field(default=0, compare=False)

    @property
    def agents(self) -> list[str]:
        """The agents' names, with any published ones that were set beside them."""
        return list(self._manifest.agents)

    @property
    def scenarios(self) -> list[str]:
        """The scenarios' names, in the order of the columns of `scores`."""
        return list(self._manifest.suite.scenarios)

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The `agent`, `scenario`, `seed`, `error` and `traceback` of each failed run."""
        failed = (outcome for outcome in self._outcomes if outcome.error)
        keys = *KEY, "error", "traceback"
        return [{key: getattr(outcome, key) for key in keys} for outcome in failed]

    @property
    def cut_off(self) -> list[dict[str, Any]]:
        """The `agent`, `scenario` and `seed` of each run that tried to step past its budget."""
        return [{key: getattr(run, key) for key in KEY} for run in self._outcomes if run.cut_off]

    def scores(self, metric: str = "gap_closed", steps: int | None = None) -> dict[str, Floats]:
        """For each agent, a matrix of runs × scenarios, as rliable takes it.

        The scores are the final ones, or those at the last checkpoint within `steps`. A failed run
        counts as earning nothing, so that failing never helps. `metric` is "gap_closed", "ratio",
        "revenue_rate", or "revenue_lost": the share of the optimum's revenue lost while learning.
        An offline suite has "ratio" and "gap_closed" for its learners, and "error",
        "rank_correlation" and "selection_loss" for its estimators.
        """
        known = _OFFLINE_METRICS if self._manifest.suite.is_offline else _TRAINING_METRICS
        metric, table = one_of("metric", metric, known), self._table(steps)
        return {agent: own[metric] for agent, own in table.items() if metric in own}

    def _table(self, group: Group = None) -> dict[str, Matrices]:
        """The scores of one group, by agent."""
        suite, column = self._manifest.suite, {name: n for n, name in enumerate(self.scenarios)}
        blank = partial(np.full, (suite.seeds, len(column)), np.nan)
        table: dict[str, Matrices] = {agent: defaultdict(blank) for agent in self.agents}
        measure = self._of_logs if suite.is_offline else self._of_training
        for run in self._outcomes:
            for metric, value in measure(run, group).items():
                table[run.agent][metric][run.seed, column[run.scenario]] = value
        return table

    def _of_training(self, run: Outcome, steps: Any) -> dict[str, Any]:
        """An agent that stops early goes on quoting its answer, so that stopping never helps."""
        if not (seen := [point for point in run.curve if steps is None or point.steps <= steps]):
            return self._earning(run.scenario, 0.0)
        point, has_ended = seen[-1], len(seen) == len(run.curve)
        arrivals = max(self._manifest.suite.budget(run.agent) if has_ended else point.steps, 1)
        lost = share_lost(point, arrivals, self._best_per_arrival[run.scenario])
        return vars(point) | {"revenue_lost": lost}

    def _of_logs(self, run: Outcome, group: Group) -> dict[str, Any]:
        """The means over the group's logs. A number stands for all that have at most so many."""
        by_log = defaultdict(list)
        for each in run.logs:
            log = each.quality, each.arrivals
            if group in (None, log) or (isinstance(group, int) and each.arrivals <= group):
                by_log[log].append((each.value or 0.0, each.truth))
        if run.logs and not by_log:
            smallest = min(each.arrivals for each in run.logs)
            raise InputError(f"steps must be at least {smallest:,}, the size of the smaller logs")
        if self._manifest.agents[run.agent].get("role") == "learner":
            ratios = [truth for ((_, truth),) in by_log.values()] or [0.0]
            return self._earning(run.scenario, fmean(ratios)) | {"worst_log": min(ratios)}
        scores = [_of_estimates(*np.transpose(pairs)) for pairs in by_log.values()]
        return (
            dict(zip(_WORST_ESTIMATES, np.mean(scores, 0), strict=True))
            if scores
            else _WORST_ESTIMATES
        )

    def _earning(self, scenario: str, ratio: float) -> dict[str, Any]:
        """The scores of a policy that earns this share of θ* throughout."""
        least = self._reference("no sales", scenario).gap_closed
        return {
            "ratio": ratio,
            "gap_closed": least + (1 - least) * ratio,
            "revenue_rate": ratio * self._reference("optimum", scenario).revenue_rate,
            "revenue_lost": 1 - ratio,
        }

    @cached_property
    def _best_per_arrival(self) -> dict[str, float]:
        """The optimum's mean revenue from one arrival, on each scenario."""
        optima = {name: self._reference("optimum", name).revenue_rate for name in self.scenarios}
        return {name: rate / self._farm(name).arrival_rate for name, rate in optima.items()}

    def _farm(self, scenario: str) -> Scenario:
        return Scenario.from_dict(self._manifest.suite.scenarios[scenario])

    def _reference(self, policy: str, scenario: str) -> Reference:
        return self._references[policy, scenario]

    @cached_property
    def _references(self) -> dict[tuple[str, str], Reference]:
        return {(row.policy, row.scenario): row for row in self._manifest.references}

    def _runs(self, agent: str, scenario: str | None = None) -> list[Outcome]:
        """The runs that did not fail."""
        mine = (run for run in self._outcomes if run.agent == agent and not run.error)
        return [run for run in mine if scenario in (None, run.scenario)]


def _of_estimates(values: Floats, truths: Floats) -> tuple[float, ...]:
    """On one log: the mean error, Spearman's correlation, and the loss from picking the highest."""
    from scipy.stats import rankdata  # It is slow to import.

    varies = np.ptp(values) and np.ptp(truths)  # Estimates that are all alike have no correlation.
    return (
        np.abs(values - truths).clip(max=1).mean(),
        np.corrcoef(rankdata(values), rankdata(truths))[0, 1] if varies else 0.0,
        truths.max() - truths[values == values.max()].mean(),
    )


def agents_left_out(results: Results) -> dict[str, str]:
    """The suite's agents that could not run, each with the reason."""
    return results._manifest.left_out


def runs_reused(results: Results) -> int:
    return results._reused


def warned_runs(results: Results) -> list[str]:
    """Each run whose scoring gave a warning, with its text."""
    return [f"{in_words(run.key)}: {run.warning}" for run in results._outcomes if run.warning]


def any_run_succeeded(results: Results) -> bool:
    """Published runs do not count."""
    published = results._manifest.published
    return any(not run.error and run.agent not in published for run in results._outcomes)


def rounded(outcome: Outcome) -> Outcome:
    """To nine digits, as the files hold it, so that they stay small and read back the same."""

    def short(value: Any) -> Any:
        return float(f"{value:.9g}") if isinstance(value, float) else value

    curve = [Checkpoint(*map(short, vars(point).values())) for point in outcome.curve]
    return replace(outcome, curve=curve, prices=list(map(short, outcome.prices)))
