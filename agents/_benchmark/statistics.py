"""Summaries of matrices of runs × scenarios, as Agarwal et al. (2021) recommend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from farmenv._envs.simulate import mean_interval
from farmenv._model.scenario import signal_kind
from farmenv._plumbing.checks import Floats
from farmenv.agents._benchmark.results import Results

_RESAMPLES = 2000
_NOT_WITH_GAINS = (
    "no sales",
    "optimum on the grid",
    "best two prices",
    "fluid price",
    "infinite-farm price",
)


def iqm(scores: Floats) -> Floats:
    """The mean of the middle half of all runs on all scenarios (the last two axes)."""
    return np.asarray(trim_mean(scores.reshape(*scores.shape[:-2], -1), 0.25, axis=-1))


def resampled(scores: Floats) -> Floats:
    """Stratified bootstrap samples: runs are redrawn within each scenario."""
    runs, scenarios = scores.shape
    picks = np.random.default_rng(0).integers(runs, size=(_RESAMPLES, runs, scenarios))
    return scores[picks, np.arange(scenarios)]


def iqm_interval(scores: Floats) -> tuple[float, float] | None:
    """A 95% percentile interval; None for a single seed, which says nothing of the spread."""
    if len(scores) < 2:
        return None
    low, high = np.percentile(iqm(resampled(scores)), [2.5, 97.5])
    return float(low), float(high)


def chance_of_beating(first: Floats, second: Floats) -> float:
    """P[a run of `first` beats one of `second` on a random scenario], with ties as half."""
    return float((np.sign(first[:, None] - second[None, :]).mean() + 1) / 2)


def profile(scores: Floats, thresholds: Floats) -> Floats:
    """The share of runs that score above each threshold."""
    return np.asarray((scores.reshape(-1, 1) > thresholds).mean(axis=0))


@dataclass(frozen=True)
class Standing:
    """A row of the leaderboard. `gap_closed` and `ratio` are interquartile means."""

    name: str
    #: "agent", "published" for an agent that was not run here, or "reference".
    kind: str
    gap_closed: float
    ratio: float
    #: The median `gap_closed` on each scenario.
    by_scenario: dict[str, float]
    interval: tuple[float, float] | None = None
    #: The most arrivals that a run used.
    steps: int | None = None
    #: Revenue lost while learning, as a share of the optimum's.
    regret: float | None = None
    #: The median wall time of a run.
    seconds: float | None = None
    failures: int = 0

    @property
    def worst(self) -> float:
        return min(self.by_scenario.values())


def regret_shares(results: Results, agent: str, scenario: str) -> tuple[Floats, Floats]:
    """Checkpoints past 0, and for each run the share of the optimum's revenue lost by then."""
    reference = results._reference("optimum", scenario)
    per_arrival = reference.revenue_rate / results._farm(scenario).arrival_rate
    runs = [run.curve[1:] for run in results._runs(agent, scenario) if run.curve[1:]]
    steps = np.unique([point.steps for run in runs for point in run]).astype(np.float64)
    # A run that stopped early keeps its last share.
    shares = [
        np.interp(steps, [p.steps for p in run], [p.regret / p.steps / per_arrival for p in run])
        for run in runs
    ]
    return steps, np.array(shares).reshape(len(runs), len(steps))


def leaderboard(results: Results) -> list[Standing]:
    manifest, names = results._manifest, results.scenarios
    ratios, rows = results.scores("ratio"), []

    def medians(scores: Floats) -> dict[str, float]:
        return dict(zip(names, np.median(scores, axis=0).tolist(), strict=True))

    for agent, scores in results.scores().items():
        runs = results._runs(agent)
        regrets = np.concatenate(
            [regret_shares(results, agent, n)[1][:, -1:].ravel() for n in names]
        )
        row = Standing(
            agent,
            _kind(results, agent),
            float(iqm(scores)),
            float(iqm(ratios[agent])),
            medians(scores),
            iqm_interval(scores),
            max((run.curve[-1].steps for run in runs), default=None),
            float(iqm(regrets[None])) if len(regrets) else None,
            float(np.median([run.curve[-1].seconds for run in runs])) if runs else None,
            scores.size - len(runs),
        )
        rows.append(row)
    for policy in dict.fromkeys(row.policy for row in manifest.references):
        found = [row for row in manifest.references if row.policy == policy]
        if policy != "no sales" and len(found) == len(names):
            # Repeated for each seed, so that the same share is trimmed as for the agents.
            pairs = [[row.gap_closed for row in found], [row.ratio for row in found]]
            gaps, ratio = np.repeat(np.array(pairs)[:, None], manifest.suite.seeds, axis=1)
            rows.append(
                Standing(policy, "reference", float(iqm(gaps)), float(iqm(ratio)), medians(gaps))
            )
    return sorted(rows, key=lambda row: -row.gap_closed)


@dataclass(frozen=True)
class Gain:
    """What a policy earns over the reference θ* of a scenario, as a share of it."""

    scenario: str
    name: str
    kind: str
    revenue_rate: float
    gain: float
    interval: tuple[float, float] | None


def gains(results: Results) -> list[Gain]:
    """For the scenarios that show more than the busy count: each agent's mean over its seeds.

    Each seed is scored by its own simulation, so Student's interval over the seeds covers both
    kinds of noise. A single seed has its simulation's interval.
    """
    rows, rates = [], results.scores("revenue_rate")
    for column, scenario in enumerate(results.scenarios):
        if signal_kind(results._farm(scenario)).is_empty:
            continue
        found: list[tuple[str, str, float, tuple[float, float] | None]] = [
            (row.policy, "reference", row.revenue_rate, None)
            for row in results._manifest.references
            if row.scenario == scenario and row.policy not in _NOT_WITH_GAINS
        ]
        for agent, matrix in rates.items():
            mean, runs = float(matrix[:, column].mean()), results._runs(agent, scenario)
            margin = runs[0].curve[-1].margin if runs else None
            alone = (mean - margin, mean + margin) if margin else None
            interval = mean_interval(matrix[:, column]) if len(matrix) > 1 else alone
            found.append((agent, _kind(results, agent), mean, interval))
        unit = results._reference("optimum", scenario).revenue_rate
        for name, kind, rate, ends in sorted(found, key=lambda row: -row[2]):
            shares = ends and (ends[0] / unit - 1, ends[1] / unit - 1)
            rows.append(Gain(scenario, name, kind, rate, rate / unit - 1, shares))
    return rows


def _kind(results: Results, agent: str) -> str:
    return "published" if agent in results._manifest.published else "agent"


def summary(results: Results) -> dict[str, Any]:
    manifest = results._manifest
    return {
        "suite": manifest.suite.name,
        "scenarios": results.scenarios,
        "steps": manifest.suite.steps,
        "seeds": manifest.suite.seeds,
        "leaderboard": [vars(row) for row in leaderboard(results)],
        "gains": [vars(row) for row in gains(results)],
        "failures": results.failures,
        "cut_off": results.cut_off,
        "left_out": manifest.left_out,
    }
