"""A benchmark's leaderboards as numbers, summarised as Agarwal et al. (2021) recommend."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from statistics import fmean, median
from typing import Any

import numpy as np

from farmenv._envs.simulate import mean_interval
from farmenv._model.scenario import Scenario
from farmenv._observations import COMPONENTS
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.labels import label
from farmenv._plumbing.randomness import generator
from farmenv.agents._benchmark.offline_policies import logs_of
from farmenv.agents._benchmark.results import LogResult, Matrices, Results, warned_runs
from farmenv.agents._training.suite import Suite, family_of

#: Each is ranked apart, under this heading.
DIVISIONS = {
    "general": "general agents",
    "knows the model": "agents that know the model",
    "reference": "references",
}
_NOT_WITH_GAINS = (
    "no sales",
    "optimum on the grid",
    "best two prices",
    "fluid price",
    "infinite-farm price",
)
_AVERAGED = ("ratio", "revenue_lost", "rank_correlation", "selection_loss")
_BESIDE_LEARNERS = ("optimum on the grid", "best uniform price")
#: A row of a leaderboard, with the keys that --json prints. Its `kind` is "agent", "published" for
#: one that was not run here, or "reference".
Standing = dict[str, Any]
_RESAMPLES = 2000
#: From one or more matrices, whose last two axes are the runs and the scenarios.
Average = Callable[..., Floats]


def iqm(scores: Floats) -> Floats:
    """The mean of the middle half of all runs on all scenarios (the last two axes)."""
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1))
    trimmed = ordered.shape[-1] // 4
    return np.asarray(ordered[..., trimmed : -trimmed or None].mean(axis=-1))


def mean(scores: Floats, weights: Floats | None = None) -> Floats:
    """Of all runs on all scenarios."""
    return np.asarray(np.average(scores, axis=(-2, -1), weights=weights))


def resampled(scores: Floats, redraw_farms: bool = False) -> Floats:
    """Stratified bootstrap samples: runs are redrawn within each scenario.

    Farms that are themselves a random sample are redrawn instead, each with all of its runs.
    """
    (runs, scenarios), rng = scores.shape, generator(0)
    if redraw_farms:
        return scores.T[rng.integers(scenarios, size=(_RESAMPLES, scenarios))]
    return scores[rng.integers(runs, size=(_RESAMPLES, runs, scenarios)), np.arange(scenarios)]


def interval(average: Average, *matrices: Floats, redraw_farms: bool) -> tuple[float, float] | None:
    """A 95% percentile interval; None if there is only one of what is redrawn."""
    if matrices[0].shape[redraw_farms] < 2:
        return None
    samples = average(*(resampled(each, redraw_farms) for each in matrices))  # The same draws.
    low, high = np.percentile(samples, [2.5, 97.5])
    return float(low), float(high)


def chance_of_beating(first: Floats, second: Floats) -> float:
    """P[a run of `first` beats one of `second` on a random scenario], with ties as half."""
    return float((np.sign(first[:, None] - second[None, :]).mean() + 1) / 2)


def profile(scores: Floats, thresholds: Floats) -> Floats:
    """The share of runs that score above each threshold."""
    return np.asarray((scores.reshape(-1, 1) > thresholds).mean(axis=0))


class Leaderboard:
    """The agents that have a metric, ranked by its average."""

    def __init__(self, results: Results, name: str, metric: str) -> None:
        self.results, self.name, self.metric = results, name, metric
        self._suite = suite = results._manifest.suite
        #: 1 if more is better, and else −1.
        self.sign = -1 if metric in ("revenue_lost", "error") else 1
        self.average: Average = mean if suite.is_strict else iqm
        self.title = "mean " * suite.is_strict + metric.replace("_", " ")
        #: Whether intervals redraw the farms, or only the seeds. An offline suite's farms are too
        #: few, and too unlike each other, to stand for a population.
        self.redraws_farms = suite.is_generated and not suite.is_offline
        self.table = {agent: own for agent, own in results._table().items() if metric in own}

    def interval(self, *matrices: Floats) -> tuple[float, float] | None:
        return interval(self.average, *matrices, redraw_farms=self.redraws_farms)

    def with_weights(self, gap_closed: Floats, scenarios: list[str]) -> list[Floats]:
        """What the average needs: these scenarios' columns, and for a mean their weights.

        A plain mean would be ruled by the farms with the smallest revenue gaps. Weighted by those
        gaps, it is the share of the mean gap that is closed, and orders agents as the ratio does.
        """
        scores = self._columns(gap_closed, scenarios)
        gaps = [_revenue_gap(self.results, name) for name in scenarios]
        return [scores, np.broadcast_to(gaps, scores.shape)] if self._suite.is_strict else [scores]

    def _columns(self, matrix: Floats, scenarios: list[str]) -> Floats:
        return matrix[:, list(map(self.results.scenarios.index, scenarios))]

    @cached_property
    def rows(self) -> list[Standing]:
        """Best first."""
        rows = [*map(self._of_agent, self.table), *self._of_references()]
        return sorted(rows, key=lambda row: -self.sign * row["score"])

    def _standing(self, name: str, kind: str, division: str, own: Matrices) -> Standing:
        scores, scenarios = own[self.metric], self.results.scenarios
        of_family = mean if self._suite.is_strict else np.median
        by_family = {
            family: float(of_family(self._columns(scores, farms)))
            for family, farms in self._suite.families().items()
        }
        row = {
            "name": name,
            "kind": kind,
            "division": division,
            "score": float(self.average(scores)),
            "score_interval": self.interval(scores),
            "score_by_family": by_family,
            "score_by_scenario": dict(zip(scenarios, scores.mean(0).tolist(), strict=True)),
            "mean": float(mean(scores)),
            "worst_run": float(self.sign * (self.sign * scores).min()),
            "worst_family": self.sign * min(self.sign * each for each in by_family.values()),
            "median_family": median(by_family.values()),
            "failures": 0,
        }
        row |= {metric: float(self.average(own[metric])) for metric in _AVERAGED if metric in own}
        if "gap_closed" in own:
            gaps = self.with_weights(own["gap_closed"], scenarios)
            row |= {"gap_closed": float(self.average(*gaps)), "interval": self.interval(*gaps)}
            row["by_scenario"] = _medians(self.results, own["gap_closed"])
        return row

    def _of_agent(self, name: str) -> Standing:
        results, own, runs = self.results, self.table[name], self.results._runs(name)
        division = "knows the model" if name in results._manifest.know_the_model else "general"
        row = self._standing(name, _origin(results, name), division, own)
        row["failures"] = own[self.metric].size - len(runs)
        if not self._suite.is_offline:
            row["steps"] = max((run.curve[-1].steps for run in runs), default=None)
            row["seconds"] = median(run.curve[-1].seconds for run in runs) if runs else None
            for key, of_score in ("interval", "score_interval"), ("by_scenario", "score_by_family"):
                row[f"revenue_lost_{key}"] = row[of_score] if self._suite.is_stream else None
            return row
        row["score_by_log"] = {
            log: float(mean(table[name][self.metric])) for log, table in self._by_log.items()
        }
        if "worst_log" in own:
            return row | {"worst_log": float(own["worst_log"].min())}
        return row | _of_intervals([each for run in runs for each in run.logs])

    @cached_property
    def _by_log(self) -> dict[str, dict[str, Matrices]]:
        return {
            "{} {:,}".format(*log): self.results._table(log) for log in logs_of(self._suite.steps)
        }

    def _of_references(self) -> Iterator[Standing]:
        """The policies that know the model, and have a score on every scenario."""
        results, suite = self.results, self._suite
        policies = [policy for policy, _ in results._references if policy != "no sales"]
        if suite.is_offline:
            policies = list(_BESIDE_LEARNERS) * (self.metric == "ratio")
        for policy in dict.fromkeys(policies):
            found = [results._references.get((policy, name)) for name in results.scenarios]
            scores = [results._earning(each.scenario, each.ratio) for each in found if each]
            if len(scores) == len(found):
                # Repeated for each seed, so that the same share is trimmed as for the agents.
                own = {
                    key: np.tile([each[key] for each in scores], (suite.seeds, 1))
                    for key in scores[0]
                }
                row = self._standing(policy, "reference", "reference", own)
                row |= dict.fromkeys(("score_interval", "interval", "steps", "seconds"))
                if suite.is_offline:
                    by_log = dict.fromkeys(self._by_log, row["score"])
                    row |= {
                        "name": label(policy),
                        "worst_log": row["worst_run"],
                        "score_by_log": by_log,
                    }
                else:
                    row |= {"revenue_lost_interval": None, "revenue_lost_by_scenario": None}
                yield row if suite.is_stream else row | {"revenue_lost": None}


def leaderboards(results: Results) -> list[Leaderboard]:
    """One for a suite that trains agents, and in an offline one for each role that is there."""
    suite = results._manifest.suite
    ranked_by = {"leaderboard": "revenue_lost" if suite.is_stream else final_metric(suite)}
    if suite.is_offline:
        ranked_by = {"estimators": "error", "learners": "ratio"}
    boards = (Leaderboard(results, name, metric) for name, metric in ranked_by.items())
    return [board for board in boards if board.table]


def final_metric(suite: Suite) -> str:
    """That by which a suite judges the prices at the end of training."""
    return "ratio" if suite.is_strict else "gap_closed"


def by_division(rows: Sequence[Standing]) -> dict[str, list[Standing]]:
    """Under the headings of the divisions that have any."""
    found = {title: [r for r in rows if r["division"] == key] for key, title in DIVISIONS.items()}
    return {title: members for title, members in found.items() if members}


def _of_intervals(estimates: list[LogResult]) -> dict[str, float | None]:
    """Declining must not buy coverage, so only the intervals that were given count."""
    given = [
        (e.low, e.truth, e.high) for e in estimates if e.low is not None and e.high is not None
    ]
    errors = [min(abs((e.value or 0) - e.truth), 1) for e in estimates if e.covered]
    return {
        "declined": 1 - len(errors) / len(estimates) if estimates else None,
        "error_of_the_rest": fmean(errors) if errors else None,
        "coverage": fmean(low <= truth <= high for low, truth, high in given) if given else None,
        "width": median(high - low for low, _, high in given) if given else None,
    }


def _medians(results: Results, scores: Floats) -> dict[str, float]:
    return dict(zip(results.scenarios, np.median(scores, axis=0).tolist(), strict=True))


def _revenue_gap(results: Results, scenario: str) -> float:
    return 1 / (1 - results._reference("no sales", scenario).gap_closed)


def _origin(results: Results, agent: str) -> str:
    return "published" if agent in results._manifest.published else "agent"


def revenue_rates(results: Results) -> list[dict[str, Any]]:
    """For each scenario, its facts and the revenue rates there. An agent's is the median."""
    medians = {a: _medians(results, rates) for a, rates in results.scores("revenue_rate").items()}
    rows = []
    for name, facts in results._manifest.facts.items():
        gap, best = _revenue_gap(results, name), results._reference("optimum", name).revenue_rate
        known = {"scenario": name, "gap": gap, "optimum": best, "uniform": best * (1 - gap)}
        rows.append(known | vars(facts) | {"agents": {a: own[name] for a, own in medians.items()}})
    return rows


def gains(results: Results) -> list[dict[str, Any]]:
    """What each policy earns over θ*, on the scenarios that show more than the busy count.

    Each seed is scored by its own simulation, so Student's interval over the seeds covers both
    kinds of noise. A single seed has its simulation's interval.
    """
    rows, table = [], results._table()
    for column, scenario in enumerate(results.scenarios):
        if not COMPONENTS[results._farm(scenario).observe]:
            continue
        unit = results._reference("optimum", scenario).revenue_rate
        found: list[tuple[str, str, float, Any]] = [
            (row.policy, "reference", row.revenue_rate, None)
            for row in results._manifest.references
            if row.scenario == scenario and row.policy not in _NOT_WITH_GAINS
        ]
        for agent, own in table.items():
            rates, margin = own["revenue_rate"][:, column], own["margin"][0, column]
            alone = (rates[0] - margin, rates[0] + margin) if margin > 0 else None
            ends = mean_interval(rates) if len(rates) > 1 else alone
            found.append((agent, _origin(results, agent), float(rates.mean()), ends))
        for name, kind, rate, ends in sorted(found, key=lambda row: -row[2]):
            interval = ends and [max(end, 0.0) / unit - 1 for end in ends]  # No rate is below 0.
            gain = {"gain": rate / unit - 1, "interval": interval}
            rows.append(
                {"scenario": scenario, "name": name, "kind": kind, "revenue_rate": rate} | gain
            )
    return rows


def summary(results: Results) -> dict[str, Any]:
    """What the command prints as JSON."""
    suite, boards = results._manifest.suite, leaderboards(results)
    own: dict[str, Any] = {"estimators": [], "learners": []}
    if not suite.is_offline:
        own = {
            "ranked_by": boards[0].metric,
            "revenue_rates": revenue_rates(results),
            "gains": gains(results),
        }
    return {
        "suite": suite.name,
        "scenarios": results.scenarios,
        "steps": suite.steps,
        "seeds": suite.seeds,
        **own,
        **{board.name: board.rows for board in boards},
        "failures": results.failures,
        "cut_off": results.cut_off,
        "warnings": warned_runs(results),
        "left_out": results._manifest.left_out,
    }


# What makes each scenario hard, and each agent's score on each kind of difficulty.


#: For each difficulty, a pattern for the names of the scenarios, or their families, that test it.
DIFFICULTIES = {
    "exploration": "big-jobs|two-segment",
    "scale": "gpu-pool|many-classes|llm-batch|large",
    "delayed cost": "spot|daily-cycle|shared-cpu|collapse|overloaded",
    "memory": "fixed-duration|heavy-duration|rush-hour-hidden",
    "noise": "access-control|waiting-room|bursty|heavy-tail",
    "unseen farms": r"random-\d{1,3}",  # The seeds from 1,000 up are for tuning.
}
#: Every profile shows this agent where it has runs, so that memory has a baseline.
_WITH_MEMORY = "ppo-recurrent"


@dataclass(frozen=True)
class Difficulty:
    name: str
    #: The one benchmark that all of its scores are from, so that they can be compared.
    suite: str | None
    scenarios: list[str]
    #: That suite's average, for each agent that has runs there.
    gap_closed: dict[str, float]


def difficulties(results: Results, others: Iterable[Results] = ()) -> list[Difficulty]:
    """For the agents of `results`. A difficulty that it lacks comes from the first that has it."""
    found: dict[str, Difficulty] = {}
    shown = {*results.agents, _WITH_MEMORY}
    for source in chain([results], others):
        (board,) = leaderboards(source)
        scores = {agent: own["gap_closed"] for agent, own in board.table.items() if agent in shown}
        for name in DIFFICULTIES.keys() - found.keys():
            if scores and (scenarios := _testing(name, source)):
                means = {
                    agent: float(board.average(*board.with_weights(matrix, scenarios)))
                    for agent, matrix in scores.items()
                }
                found[name] = Difficulty(name, source._manifest.suite.title, scenarios, means)
        if len(found) == len(DIFFICULTIES):
            break  # The others need not even be loaded.
    return [found.get(name, Difficulty(name, None, [], {})) for name in DIFFICULTIES]


def _testing(difficulty: str, results: Results) -> list[str]:
    """A user's own file may have a built-in scenario's name, and does not count."""
    pattern = DIFFICULTIES[difficulty]
    named = (name for name in results.scenarios if re.fullmatch(pattern, family_of(name)))
    return [n for n in named if n not in Scenario.names() or results._farm(n) == Scenario.load(n)]
