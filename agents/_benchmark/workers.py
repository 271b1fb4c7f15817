"""Where and how a benchmark's runs are carried out."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from farmenv._plumbing.checks import between, counting
from farmenv.agents._benchmark.cluster import run_on_cluster
from farmenv.agents._benchmark.folder import Folder
from farmenv.agents._benchmark.identity import Sources, require_one_code
from farmenv.agents._benchmark.plan import Plan
from farmenv.agents._benchmark.processes import Processes
from farmenv.agents._benchmark.results import Outcome, Results
from farmenv.agents._benchmark.tasks import SECONDS_BETWEEN_LOOKS, StatusLine, Task


@dataclass
class Workers:
    """Its fields are arguments of `benchmark`."""

    count: int | None
    scheduler: str | None
    timeout: float | None
    progress: Callable[[int, int], None] | None
    status: Callable[[str], None] | None

    def __post_init__(self) -> None:
        if self.count is not None:
            self.count = counting("workers", self.count)
        if self.timeout is not None:
            self.timeout = between(0.001, 4_000_000)("timeout", self.timeout)

    def in_memory(self, plan: Plan) -> Results:
        manifest, tasks = plan.manifest(), plan.tasks()
        outcomes: list[Outcome] = []
        self._run(tasks, len(tasks), plan.sources, outcomes.append)
        require_one_code(outcomes)
        by_key = {outcome.key: outcome for outcome in outcomes}
        return Results(manifest, [by_key[task.key] for task in tasks])

    def in_folder(
        self, path: Path, plan: Plan, tasks: list[Task[Any]], retry_failed: bool
    ) -> Results:
        """Carry out those that it does not hold yet. The caller must hold its lock."""
        folder = Folder(path, plan)
        if due := folder.due(tasks, retry_failed):
            try:
                self._run(due, len(tasks), plan.sources, folder.runs.write)
            except KeyboardInterrupt as interrupt:
                interrupt.add_note(
                    f"The finished runs are kept in {path}; run this again to resume."
                )
                raise
        require_one_code(outcomes := [folder.runs.read(task.key) for task in tasks])
        return Results(folder.manifest, outcomes, len(tasks) - len(due))

    def _run(
        self,
        due: Sequence[Task[Any]],
        total: int,
        sources: Sources,
        keep: Callable[[Outcome], None],
    ) -> None:
        if self.scheduler:
            running = run_on_cluster(
                due, sources, self.scheduler, self.timeout, StatusLine(self.status)
            )
        else:
            running = run_locally(due, sources, self.count, self.timeout, StatusLine(self.status))
        with closing(running):
            for done, outcome in enumerate(running, total - len(due) + 1):
                keep(outcome)
                if self.progress:
                    self.progress(done, total)


# A benchmark's runs on this machine.


def run_locally(
    tasks: Sequence[Task[Any]],
    sources: Sources,
    workers: int | None,
    timeout: float | None,
    status_line: StatusLine,
) -> Generator[Outcome]:
    import loky

    processes, drivers = Processes(), ThreadPoolExecutor(workers or loky.cpu_count())

    def drive(task: Task[Any]) -> Outcome:
        return task.outcome(
            processes.run(task.payload(sources if task.config.kind else {}), timeout)
        )

    try:
        pending = {drivers.submit(drive, task): task for task in tasks}
        while pending:
            for future in wait(pending, SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                del pending[future]
                yield future.result()
            if running := [task for future, task in pending.items() if future.running()]:
                status_line.under_way(running)
    finally:
        drivers.shutdown(wait=False, cancel_futures=True)
        processes.close()
