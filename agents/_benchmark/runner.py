"""Running a suite into a folder, so that it can be killed at any moment and resumed."""

from collections.abc import Callable, Collection, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path

from farmenv._model.scenario import ScenarioLike
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.folders import claimed
from farmenv.agents._benchmark.plan import Plan
from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.statistics import difficulties
from farmenv.agents._benchmark.storage import load_results, save_results, with_published
from farmenv.agents._benchmark.workers import Workers
from farmenv.agents._training.choice import AgentLike
from farmenv.agents._training.suite import Suite, suite_names

#: The published suites that fill in a profile, in order of preference, by the rules in force.
_PROFILED = ("hard-v1", "tracks-v1", "stream-v1")
_PROFILED_IF_STRICT = ("hard-v2", "tracks-v1", "stream-v2")


def benchmark(
    out: str | PathLike[str] | None = None,
    agents: Sequence[AgentLike] | None = None,
    suite: str = "core-v1",
    *,
    scenarios: Sequence[ScenarioLike] | None = None,
    steps: int | None = None,
    seeds: int | None = None,
    published: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    timeout: float | None = None,
    retry_failed: bool = False,
    status: Callable[[str], None] | None = None,
    profile_from: Sequence[str | PathLike[str]] = (),
) -> Results:
    """Run agents on a suite, and write the results and a report into a folder.

    Args:
        out: The folder. One that holds the same benchmark is resumed. With None, as for a tuner's
            trial, nothing is written or drawn.
        agents: Each in any form that `train` takes, or for an offline suite an estimator or a
            learner. By default, the suite's own.
        suite: Its name.
        scenarios: In place of the suite's. This, like the next two, makes a custom suite.
        steps: The budget of each run.
        seeds: The number of runs on each scenario.
        published: Whether to set `agents` beside farmenv's published results, where those have
            the same budget and all of the farms and seeds.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Is told the runs finished and the total.
        timeout: The seconds after which a run is a failure.
        retry_failed: Whether to run stored failures again.
        status: Is told which farm is being solved, and each second which runs are under way.
        profile_from: Finished benchmarks of the same agents on other suites, for the difficulties
            that this suite does not test.

    Example:
        >>> results = benchmark("mine", ["rvi-q"], scenarios=["paper"], steps=1000, seeds=2)
        >>> results.scores()["rvi-q"].shape
        (2, 1)
    """
    pool = Workers(workers, scheduler, timeout, progress, status)
    plan = Plan(suite, agents, scenarios, steps, seeds, status)
    others = finished_elsewhere(profile_from, plan.configs, plan.suite)
    if out is None:
        results = pool.in_memory(plan)
        return with_published(results) if agents and published else results
    with claimed(Path(out), overwrite=True):
        results = pool.in_folder(Path(out), plan, plan.tasks(), retry_failed)
        results = with_published(results) if agents and published else results
        save_with_report(results, Path(out), published, others)
    return results


def save_with_report(results: Results, path: Path, published: bool, others: list[Results]) -> None:
    """`others`, and then the `published` suites, fill in the profile of difficulties."""
    from farmenv.agents._benchmark.report import write_report  # It is slow to import.

    save_results(results, path)
    suite = results._manifest.suite
    is_comparable = published and (suite.name in suite_names() or results._manifest.published)
    profiled = _PROFILED_IF_STRICT if suite.is_strict else _PROFILED
    names = [name for name in profiled if is_comparable and name != suite.name]
    write_report(results, path, chain(others, map(load_results, names)))


def finished_elsewhere(
    folders: Sequence[str | PathLike[str]], agents: Collection[str], suite: Suite
) -> list[Results]:
    found = []
    for folder in [folders] if isinstance(folders, str | PathLike) else folders:
        found.append(results := load_results(folder))
        if suite.is_offline or results._manifest.suite.is_offline:
            raise InputError("an offline suite has no profile of difficulties, and adds to none")
        if set(agents).isdisjoint(results.agents):
            raise InputError(
                f"{folder} holds no runs of {' or '.join(agents)}, so it cannot add to a profile; "
                "give an agent the same name in each suite"
            )
        if not any(each.scenarios for each in difficulties(results)):
            raise InputError(
                f"no scenario in {folder} tests one of the profile's difficulties; only built-in "
                "and generated ones do"
            )
    return found
