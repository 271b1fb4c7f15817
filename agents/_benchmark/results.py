"""A benchmark's results, in memory."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, one_of
from farmenv.agents._training.curve import Checkpoint, share_lost
from farmenv.agents._training.suite import Suite

_METRICS = ("gap_closed", "ratio", "revenue_rate", "revenue_lost")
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
    # Version 1 has neither of these.
    traceback: str | None = None
    cut_off: bool = False
    #: The last that scoring gave. Earlier releases neither write nor read it.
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
    """Of a scenario. See `mixing`."""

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
    # Version 1 has neither of these.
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
        metric = one_of("metric", metric, _METRICS)
        column = {name: index for index, name in enumerate(self.scenarios)}
        shape = self._manifest.suite.seeds, len(column)
        matrices = {agent: np.full(shape, np.nan) for agent in self.agents}
        for outcome in self._outcomes:
            seen = [point for point in outcome.curve if steps is None or point.steps <= steps]
            point = seen[-1] if seen else self._reference("no sales", outcome.scenario)
            score = (
                self._lost(outcome, seen) if metric == "revenue_lost" else getattr(point, metric)
            )
            matrices[outcome.agent][outcome.seed, column[outcome.scenario]] = score
        return matrices

    def _lost(self, run: Outcome, seen: list[Checkpoint]) -> float:
        """An agent that stops early goes on quoting its answer, so that stopping never helps."""
        if not seen:
            return 1.0
        point, has_ended = seen[-1], len(seen) == len(run.curve)
        arrivals = max(self._manifest.suite.budget(run.agent) if has_ended else point.steps, 1)
        return share_lost(point, arrivals, self._best_per_arrival[run.scenario])

    @cached_property
    def _best_per_arrival(self) -> dict[str, float]:
        """The optimum's mean revenue from one arrival, on each scenario."""
        optima = {name: self._reference("optimum", name).revenue_rate for name in self.scenarios}
        return {name: rate / self._farm(name).arrival_rate for name, rate in optima.items()}

    def _farm(self, scenario: str) -> Scenario:
        return Scenario.from_dict(self._manifest.suite.scenarios[scenario])

    def _reference(self, policy: str, scenario: str) -> Reference:
        rows = self._manifest.references
        return next(row for row in rows if (row.policy, row.scenario) == (policy, scenario))

    def _runs(self, agent: str, scenario: str | None = None) -> list[Outcome]:
        """The runs that did not fail."""
        mine = (run for run in self._outcomes if run.agent == agent and not run.error)
        return [run for run in mine if scenario in (None, run.scenario)]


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
