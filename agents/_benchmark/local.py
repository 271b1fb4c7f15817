"""A benchmark's runs on this machine."""

from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from farmenv.agents._benchmark.jobs import Job
from farmenv.agents._benchmark.processes import Processes
from farmenv.agents._benchmark.results import Outcome
from farmenv.agents._benchmark.sources import sources_of
from farmenv.agents._benchmark.watch import SECONDS_BETWEEN_LOOKS, Watch


def run_locally(
    jobs: Sequence[Job], workers: int | None, timeout: float | None, watch: Watch
) -> Generator[Outcome]:
    import loky

    processes, drivers = Processes(), ThreadPoolExecutor(workers or loky.cpu_count())

    sources = {kind: sources_of(kind) for kind in {job.recipe.kind for job in jobs} if kind}

    def drive(job: Job) -> Outcome:
        kind = job.recipe.kind
        return job.outcome(processes.run(job.parcel(sources[kind] if kind else {}), timeout))

    try:
        pending = {drivers.submit(drive, job): job for job in jobs}
        while pending:
            for future in wait(pending, SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                del pending[future]
                yield future.result()
            if running := [job for future, job in pending.items() if future.running()]:
                watch.under_way(running)
    finally:
        drivers.shutdown(wait=False, cancel_futures=True)
        processes.close()
