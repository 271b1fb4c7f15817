"""Running a suite into a folder, so that it can be killed at any moment and resumed."""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path

from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import counting, validated, within
from farmenv._plumbing.errors import InputError, missing_extra
from farmenv._plumbing.files import read_table, refuse_existing, write_json
from farmenv.agents._agent import Agent
from farmenv.agents._benchmark.identity import stored_form
from farmenv.agents._benchmark.references import references
from farmenv.agents._benchmark.results import (
    FORMAT_VERSION,
    Manifest,
    Outcome,
    Results,
    load_manifest,
    load_results,
    published_suites,
    save_results,
)
from farmenv.agents._benchmark.suite import Suite, load_suite
from farmenv.agents._benchmark.workers import Job, run_locally, run_on_cluster
from farmenv.agents._training.recipe import Recipe, absent_extra, present_target, recipe
from farmenv.agents._training.runs import library_versions


def benchmark(
    out: str | PathLike[str],
    agents: Sequence[str | type[Agent]] | None = None,
    suite: str = "core-v1",
    *,
    scenarios: Sequence[ScenarioLike] | None = None,
    steps: int | None = None,
    seeds: int | None = None,
    published: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Run `agents` (by default the suite's own), and write the results and report into `out`.

    Named agents are set beside farmenv's `published` results for the suite. Changing `scenarios`,
    `steps` or `seeds` makes a custom suite, which has none. Runs go to `workers` local processes,
    or to the Dask `scheduler` at that address. `progress` is told the runs finished and the total.
    """
    from farmenv.agents._benchmark.report import write_report

    folder, plan = Path(out), load_suite(suite, scenarios, steps, seeds)
    workers = None if workers is None else counting("workers", workers)
    absent = {} if agents else {a: extra for a in plan.agents if (extra := absent_extra(a))}
    left_out = {name: str(missing_extra("it", extra)) for name, extra in absent.items()}
    chosen = agents or [name for name in plan.agents if name not in absent]
    recipes = {each.name: each for each in map(recipe, chosen)}
    if len(recipes) < len(chosen):
        raise InputError("two of the agents have the same name; give each class its own")
    manifest = _claim(folder, plan, recipes, left_out)

    farms = {name: Scenario.from_dict(table) for name, table in plan.scenarios.items()}
    jobs = [
        Job(each, name, farm, plan.budget(each.name), seed)
        for each in recipes.values()
        for name, farm in farms.items()
        for seed in range(plan.seeds)
    ]
    due = [job for job in jobs if not _outcome_path(folder, job).exists()]
    if due:
        running = run_on_cluster(due, scheduler) if scheduler else run_locally(due, workers)
        with closing(running):
            for done, (job, outcome) in enumerate(running, len(jobs) - len(due) + 1):
                write_json(_outcome_path(folder, job), asdict(outcome))
                if progress:
                    progress(done, len(jobs))

    results = Results(manifest, [_read_outcome(_outcome_path(folder, job)) for job in jobs])
    if agents and published and plan.name in published_suites():
        results = _with_published(results, load_results(plan.name))
    save_results(results, folder)
    write_report(results, folder)
    return results


def _claim(
    folder: Path, suite: Suite, recipes: dict[str, Recipe], left_out: dict[str, str]
) -> Manifest:
    """Start a folder, or check that the one being resumed has the same settings."""
    agents = {name: stored_form(each) for name, each in recipes.items()}
    versions = library_versions(deep=any(each.is_deep for each in recipes.values()))
    if not (folder / "benchmark.json").exists():
        if folder.is_dir() and any(".partial" not in path.name for path in folder.iterdir()):
            raise InputError(f"{folder} holds other files; choose a new or empty folder")
        refuse_existing(folder, overwrite=True, folder=True)
        manifest = Manifest(
            FORMAT_VERSION, suite, agents, versions, references(suite), left_out, []
        )
        write_json(folder / "benchmark.json", asdict(manifest))
        return manifest
    stored = load_manifest(folder)
    ran = {
        name: table | {"target": present_target(str(table.get("target")))}
        for name, table in stored.agents.items()
        if name not in stored.published
    }
    old = vars(stored.suite) | {"agents": ran, "library versions": stored.versions}
    new = vars(suite) | {"agents": agents, "library versions": versions}
    if changed := [key for key in new if new[key] != old[key] and key != "name"]:
        raise InputError(
            f"{folder} holds a benchmark with other {' and '.join(changed)}; choose another folder"
        )
    return replace(stored, agents=agents, published=[])


def _outcome_path(folder: Path, job: Job) -> Path:
    names = job.recipe.name, job.scenario_name
    # The digest keeps apart names that differ only in characters a file name cannot hold.
    digest = hashlib.sha256(repr(names).encode()).hexdigest()[:8]
    readable = re.sub(r"[^A-Za-z0-9_-]+", "-", "_".join(names))[:80]
    return folder / "finished" / f"{readable}_{job.seed}_{digest}.json"


def _read_outcome(path: Path) -> Outcome:
    table = read_table(path)
    with within(path):
        return validated(Outcome, table)


def _with_published(results: Results, published: Results) -> Results:
    """Add the published runs of the agents that were not run here."""
    added = {k: v for k, v in published._manifest.agents.items() if k not in results.agents}
    manifest = replace(
        results._manifest, agents=results._manifest.agents | added, published=list(added)
    )
    return Results(
        manifest, results._outcomes + [r for r in published._outcomes if r.agent in added]
    )
