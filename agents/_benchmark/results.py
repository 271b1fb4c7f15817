"""A benchmark's results, in memory and as plain files."""

from collections import defaultdict
from dataclasses import asdict, dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, one_of, validated, within
from farmenv._plumbing.errors import InputError, unknown
from farmenv._plumbing.files import check_version, read_csv, read_table, write_csv, write_json
from farmenv.agents._benchmark.suite import Suite
from farmenv.agents._training.training import Checkpoint

FORMAT_VERSION = 1
_PUBLISHED = Path(__file__).parent.parent / "published"
_METRICS = ("gap_closed", "ratio", "revenue_rate")
_POINT = [field.name for field in fields(Checkpoint)]
_KEY = ["agent", "scenario", "seed"]


@dataclass(frozen=True)
class Outcome:
    """One run. If it failed, `error` says how, and it has no curve."""

    agent: str
    scenario: str
    seed: int
    curve: list[Checkpoint]
    #: For each busy count, and regime after regime where that is observed.
    prices: list[float]
    error: str | None = None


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
class Manifest:
    """The contents of benchmark.json: all that decides the results, and what they are held to."""

    version: int
    suite: Suite
    #: Each agent's recipe.
    agents: dict[str, dict[str, Any]]
    versions: dict[str, str]
    references: list[Reference]
    #: Agents that could not run here, each with the reason.
    left_out: dict[str, str]
    #: Agents whose rows come from the results shipped with farmenv.
    published: list[str]


@dataclass(frozen=True)
class Results:
    """Every run of a benchmark."""

    _manifest: Manifest
    _outcomes: list[Outcome]

    @property
    def agents(self) -> list[str]:
        return list(self._manifest.agents)

    @property
    def scenarios(self) -> list[str]:
        return list(self._manifest.suite.scenarios)

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The `agent`, `scenario`, `seed` and `error` of each failed run."""
        failed = (outcome for outcome in self._outcomes if outcome.error)
        return [{key: getattr(outcome, key) for key in (*_KEY, "error")} for outcome in failed]

    def scores(self, metric: str = "gap_closed", steps: int | None = None) -> dict[str, Floats]:
        """For each agent, a matrix of runs × scenarios, as rliable takes it.

        The scores are the final ones, or those at the last checkpoint within `steps`. A failed run
        counts as earning nothing, so that failing never helps.
        """
        metric = one_of("metric", metric, _METRICS)
        column = {name: index for index, name in enumerate(self.scenarios)}
        shape = self._manifest.suite.seeds, len(column)
        matrices = {agent: np.full(shape, np.nan) for agent in self.agents}
        for outcome in self._outcomes:
            seen = [point for point in outcome.curve if steps is None or point.steps <= steps]
            point = seen[-1] if seen else self._reference("no sales", outcome.scenario)
            matrices[outcome.agent][outcome.seed, column[outcome.scenario]] = getattr(point, metric)
        return matrices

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


def rounded(outcome: Outcome) -> Outcome:
    """To nine digits, as the files hold it, so that they stay small and read back the same."""

    def short(value: Any) -> Any:
        return float(f"{value:.9g}") if isinstance(value, float) else value

    curve = [Checkpoint(*map(short, vars(point).values())) for point in outcome.curve]
    return replace(outcome, curve=curve, prices=list(map(short, outcome.prices)))


def save_results(results: Results, folder: Path) -> None:
    finals, curves = [], []
    for run in results._outcomes:
        key = [run.agent, run.scenario, run.seed]
        points = [list(vars(point).values()) for point in run.curve]
        final = points[-1] if points else [None] * len(_POINT)
        finals.append([*key, *final, run.error, " ".join(map(str, run.prices))])
        curves += [[*key, *point] for point in points]
    write_csv(folder / "curves.csv", [*_KEY, *_POINT], curves)
    write_csv(folder / "runs.csv", [*_KEY, *_POINT, "error", "prices"], finals)
    write_json(folder / "benchmark.json", asdict(results._manifest))


def load_manifest(folder: Path) -> Manifest:
    table = read_table(folder / "benchmark.json")
    with within(folder / "benchmark.json"):
        check_version(table, FORMAT_VERSION)
        return validated(Manifest, table)


def published_suites() -> list[str]:
    return sorted(path.parent.name for path in _PUBLISHED.glob("*/benchmark.json"))


def load_results(source: str | PathLike[str] = "core-v1") -> Results:
    """Read a benchmark's folder, or by a suite's name the results shipped with farmenv."""
    folder = _PUBLISHED / source if source in published_suites() else Path(source)
    if not folder.exists() and len(folder.parts) == 1:
        raise unknown("folder or published suite", str(source), published_suites())
    manifest = load_manifest(folder)
    if not (folder / "runs.csv").exists():
        raise InputError(f"the benchmark in {folder} is not finished; run it again to resume")
    curves = defaultdict(list)
    for row in read_csv(folder / "curves.csv"):
        curves[tuple(map(row.get, _KEY))].append(row)
    rows = [
        {
            **row,
            "curve": curves[tuple(map(row.get, _KEY))],
            "prices": (row.get("prices") or "").split(),
        }
        for row in read_csv(folder / "runs.csv")
    ]
    with within(folder):
        outcomes = validated(list[Outcome], rows)
        suite = manifest.suite
        expected = [
            (a, s, n) for a in manifest.agents for s in suite.scenarios for n in range(suite.seeds)
        ]
        if sorted((run.agent, run.scenario, run.seed) for run in outcomes) != sorted(expected):
            raise InputError("runs.csv does not hold the runs that benchmark.json lists")
    return Results(manifest, outcomes)
