"""Summaries of matrices of runs × scenarios, as Agarwal et al. (2021) recommend."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from farmenv._envs.simulate import mean_interval
from farmenv._model.scenario import observed_component
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.randomness import generator
from farmenv.agents._benchmark.results import Results

_RESAMPLES = 2000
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


def iqm(scores: Floats) -> Floats:
    """The mean of the middle half of all runs on all scenarios (the last two axes)."""
    return np.asarray(trim_mean(scores.reshape(*scores.shape[:-2], -1), 0.25, axis=-1))


def resampled(scores: Floats, redraw_farms: bool = False) -> Floats:
    """Stratified bootstrap samples: runs are redrawn within each scenario.

    Farms that are themselves a random sample are redrawn instead, each with all of its runs.
    """
    (runs, scenarios), rng = scores.shape, generator(0)
    if redraw_farms:
        return scores.T[rng.integers(scenarios, size=(_RESAMPLES, scenarios))]
    return scores[rng.integers(runs, size=(_RESAMPLES, runs, scenarios)), np.arange(scenarios)]


def iqm_interval(scores: Floats, redraw_farms: bool = False) -> tuple[float, float] | None:
    """A 95% percentile interval; None if there is only one of what is redrawn."""
    if scores.shape[redraw_farms] < 2:
        return None
    low, high = np.percentile(iqm(resampled(scores, redraw_farms)), [2.5, 97.5])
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
    #: One of `DIVISIONS`.
    division: str
    gap_closed: float
    ratio: float
    #: The median `gap_closed` on each scenario.
    by_scenario: dict[str, float]
    interval: tuple[float, float] | None = None
    #: The most arrivals that a run used.
    steps: int | None = None
    #: Revenue lost while learning, as a share of the optimum's.
    revenue_lost: float | None = None
    #: The median wall time of a run.
    seconds: float | None = None
    failures: int = 0
    #: On a stream, an interval for `revenue_lost`, and its median on each scenario.
    revenue_lost_interval: tuple[float, float] | None = None
    revenue_lost_by_scenario: dict[str, float] | None = None

    @property
    def worst(self) -> float:
        return min(self.by_scenario.values())


def shares_lost(results: Results, agent: str, scenario: str) -> tuple[Floats, Floats]:
    """Checkpoints past 0, and for each run the share of the optimum's revenue lost by then."""
    per_arrival = results._best_per_arrival[scenario]
    runs = [run.curve[1:] for run in results._runs(agent, scenario) if run.curve[1:]]
    steps = np.unique([point.steps for run in runs for point in run]).astype(np.float64)
    # A run that stopped early keeps its last share.
    shares = [
        np.interp(steps, [p.steps for p in run], [p.regret / p.steps / per_arrival for p in run])
        for run in runs
    ]
    return steps, np.array(shares).reshape(len(runs), len(steps))


def leaderboard(results: Results) -> list[Standing]:
    """Best first: by gap closed, or on a stream by the revenue lost."""
    rows = [*_agents(results), *_references(results)]
    if results._manifest.suite.is_stream:
        return sorted(rows, key=lambda row: row.revenue_lost or 0.0)
    return sorted(rows, key=lambda row: -row.gap_closed)


def by_division(rows: Sequence[Standing]) -> dict[str, list[Standing]]:
    """Under the headings of the divisions that have any."""
    found = {title: [r for r in rows if r.division == key] for key, title in DIVISIONS.items()}
    return {title: members for title, members in found.items() if members}


def _medians(results: Results, scores: Floats) -> dict[str, float]:
    return dict(zip(results.scenarios, np.median(scores, axis=0).tolist(), strict=True))


def _with_losses(row: Standing, results: Results, lost: Floats) -> Standing:
    """On a stream, failures count in the revenue lost too, and so do the references."""
    suite = results._manifest.suite
    if not suite.is_stream:
        return row
    interval = None if row.kind == "reference" else iqm_interval(lost, suite.is_generated)
    by_scenario = _medians(results, lost)
    return replace(
        row,
        revenue_lost=float(iqm(lost)),
        revenue_lost_interval=interval,
        revenue_lost_by_scenario=by_scenario,
    )


def _agents(results: Results) -> Iterator[Standing]:
    manifest, ratios, lost = results._manifest, *map(results.scores, ("ratio", "revenue_lost"))
    for agent, scores in results.scores().items():
        runs = results._runs(agent)
        shares = np.concatenate(
            [shares_lost(results, agent, name)[1][:, -1:].ravel() for name in results.scenarios]
        )
        row = Standing(
            name=agent,
            kind=_kind(results, agent),
            division="knows the model" if agent in manifest.know_the_model else "general",
            gap_closed=float(iqm(scores)),
            ratio=float(iqm(ratios[agent])),
            by_scenario=_medians(results, scores),
            interval=iqm_interval(scores, manifest.suite.is_generated),
            steps=max((run.curve[-1].steps for run in runs), default=None),
            revenue_lost=float(iqm(shares[None])) if len(shares) else None,
            seconds=float(np.median([run.curve[-1].seconds for run in runs])) if runs else None,
            failures=scores.size - len(runs),
        )
        yield _with_losses(row, results, lost[agent])


def _references(results: Results) -> Iterator[Standing]:
    manifest = results._manifest
    for policy in dict.fromkeys(row.policy for row in manifest.references):
        found = [row for row in manifest.references if row.policy == policy]
        if policy != "no sales" and len(found) == len(results.scenarios):
            # Repeated for each seed, so that the same share is trimmed as for the agents.
            pairs = [[row.gap_closed for row in found], [row.ratio for row in found]]
            gaps, ratios = np.repeat(np.array(pairs)[:, None], manifest.suite.seeds, axis=1)
            means = float(iqm(gaps)), float(iqm(ratios))
            row = Standing(policy, "reference", "reference", *means, _medians(results, gaps))
            yield _with_losses(row, results, 1 - ratios)


@dataclass(frozen=True)
class Earned:
    """A scenario, and the revenue rates on it. An agent's is the median over its seeds."""

    scenario: str
    states: int
    #: What the optimum earns over the best fixed prices, as a share of θ*.
    gap: float
    #: In arrivals; None where it is not known.
    mixing_time: int | None
    optimum: float
    uniform: float
    agents: dict[str, float]


def revenue_rates(results: Results) -> list[Earned]:
    medians = {a: _medians(results, rates) for a, rates in results.scores("revenue_rate").items()}
    rows = []
    for name, facts in results._manifest.facts.items():
        optimum, nothing = (results._reference(policy, name) for policy in ("optimum", "no sales"))
        gap, best = 1 / (1 - nothing.gap_closed), optimum.revenue_rate
        earned = {agent: rates[name] for agent, rates in medians.items()}
        rows.append(
            Earned(name, facts.states, gap, facts.mixing_time, best, best * (1 - gap), earned)
        )
    return rows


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
        if observed_component(results._farm(scenario)).is_empty:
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


def _with_released_keys(row: dict[str, Any]) -> dict[str, Any]:
    """The keys for revenue lost were released as `regret`, `regret_interval` and so on."""
    return row | {key.replace("revenue_lost", "regret"): value for key, value in row.items()}


def summary(results: Results) -> dict[str, Any]:
    manifest = results._manifest
    return {
        "suite": manifest.suite.name,
        "scenarios": results.scenarios,
        "steps": manifest.suite.steps,
        "seeds": manifest.suite.seeds,
        "leaderboard": [_with_released_keys(vars(row)) for row in leaderboard(results)],
        "revenue_rates": [vars(row) for row in revenue_rates(results)],
        "gains": [vars(row) for row in gains(results)],
        "failures": results.failures,
        "cut_off": results.cut_off,
        "left_out": manifest.left_out,
    }
