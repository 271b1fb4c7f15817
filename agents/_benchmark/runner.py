"""Running a suite into a folder, so that it can be killed at any moment and resumed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path

from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import between, counting
from farmenv._plumbing.errors import InputError, missing_extra
from farmenv._plumbing.folders import claimed
from farmenv.agents._benchmark.cluster import run_on_cluster
from farmenv.agents._benchmark.folder import Folder
from farmenv.agents._benchmark.local import run_locally
from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.sources import sources_of
from farmenv.agents._benchmark.status import StatusLine
from farmenv.agents._benchmark.storage import load_results, published_suites, save_results
from farmenv.agents._benchmark.suite import Suite, load_suite
from farmenv.agents._benchmark.tasks import Task
from farmenv.agents._training.choice import AgentLike
from farmenv.agents._training.config import AgentConfig, absent_extra, agent_config

#: The published suites that fill in a profile, in order of preference.
_PROFILED = ("hard-v1", "tracks-v1", "stream-v1")


def benchmark(
    out: str | PathLike[str],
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
        out: The folder. One that holds the same benchmark is resumed.
        agents: Each in any form that `train` takes. By default, the suite's own.
        suite: Its name.
        scenarios: In place of the suite's. This, like the next two, makes a custom suite, which has
            no published results.
        steps: The budget of each run.
        seeds: The number of runs on each scenario.
        published: Whether to set `agents` beside farmenv's published results for the suite.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Is told the runs finished and the total.
        timeout: The seconds after which a run is a failure.
        retry_failed: Whether to run stored failures again.
        status: Is told about once a second which runs are under way.
        profile_from: Finished benchmarks of the same agents on other suites, for the difficulties
            that this suite does not test.

    Example:
        >>> results = benchmark("mine", ["rvi-q"], scenarios=["paper"], steps=1000, seeds=2)
        >>> results.scores()["rvi-q"].shape
        (2, 1)
    """
    from farmenv.agents._benchmark.report import write_report

    path, plan = Path(out), load_suite(suite, scenarios, steps, seeds)
    workers = None if workers is None else counting("workers", workers)
    timeout = None if timeout is None else between(0.001, 4_000_000)("timeout", timeout)
    configs, left_out = _configs(agents, plan)
    tasks, others = _tasks(configs, plan), _finished_elsewhere(profile_from, configs)
    with claimed(path, overwrite=True):
        sources = sources_of(each.kind for each in configs.values() if each.kind)
        folder = Folder(path, plan, configs, sources, left_out)
        if due := folder.due(tasks, retry_failed):
            if scheduler:
                running = run_on_cluster(due, scheduler, timeout, StatusLine(status))
            else:
                running = run_locally(due, sources, workers, timeout, StatusLine(status))
            with closing(running), _advising_to_resume(path):
                for done, outcome in enumerate(running, len(tasks) - len(due) + 1):
                    folder.write(outcome)
                    if progress:
                        progress(done, len(tasks))
        results = Results(folder.manifest, list(map(folder.read, tasks)))
        if agents and published and plan.name in published_suites():
            results = _with_published(results, load_results(plan.name))
        save_results(results, path)
        profiled = _PROFILED if published and plan.name in published_suites() else ()
        shipped = (load_results(name) for name in profiled if name != plan.name)
        write_report(results, path, chain(others, shipped))
    return results


@contextmanager
def _advising_to_resume(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(f"The finished runs are kept in {path}; run this again to resume.")
        raise


def _configs(
    agents: Sequence[AgentLike] | None, suite: Suite
) -> tuple[dict[str, AgentConfig], dict[str, str]]:
    """The agents to run by name, and those of the suite's own that cannot, with the reason."""
    absent = {} if agents else {a: extra for a in suite.agents if (extra := absent_extra(a))}
    left_out = {name: str(missing_extra("it", extra)) for name, extra in absent.items()}
    chosen = agents or [name for name in suite.agents if name not in absent]
    configs = {
        each.name: each for each in (agent_config(agent, suite.settings) for agent in chosen)
    }
    if len(configs) < len(chosen):
        raise InputError("two of the agents have the same name; give each its own, as NAME=AGENT")
    return configs, left_out


def _finished_elsewhere(
    folders: Sequence[str | PathLike[str]], configs: dict[str, AgentConfig]
) -> list[Results]:
    from farmenv.agents._benchmark.difficulties import difficulties  # It is slow to import.

    found = []
    for folder in [folders] if isinstance(folders, str | PathLike) else folders:
        found.append(results := load_results(folder))
        if configs.keys().isdisjoint(results.agents):
            raise InputError(
                f"{folder} holds no runs of {' or '.join(configs)}, so it cannot add to a profile; "
                "give an agent the same name in each suite"
            )
        if not any(each.scenarios for each in difficulties(results)):
            raise InputError(
                f"no scenario in {folder} tests one of the profile's difficulties; only built-in "
                "and generated ones do"
            )
    return found


def _tasks(configs: dict[str, AgentConfig], suite: Suite) -> list[Task]:
    farms = {name: Scenario.from_dict(table) for name, table in suite.scenarios.items()}
    return [
        Task(each, name, farm, suite.budget(each.name), seed, suite.is_stream)
        for each in configs.values()
        for name, farm in farms.items()
        for seed in range(suite.seeds)
    ]


def _with_published(results: Results, published: Results) -> Results:
    """Add the published runs of the agents that were not run here."""
    added = {k: v for k, v in published._manifest.agents.items() if k not in results.agents}
    informed = [name for name in published._manifest.know_the_model if name in added]
    manifest = replace(
        results._manifest,
        agents=results._manifest.agents | added,
        published=list(added),
        know_the_model=results._manifest.know_the_model + informed,
    )
    return Results(
        manifest, results._outcomes + [r for r in published._outcomes if r.agent in added]
    )
