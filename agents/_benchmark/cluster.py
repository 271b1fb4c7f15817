"""A benchmark's runs on a Dask cluster."""

import logging
import multiprocessing
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

from farmenv import __version__
from farmenv._plumbing.errors import InputError, missing_extra
from farmenv.agents._benchmark.identity import Sources, digests_of, folder_of
from farmenv.agents._benchmark.processes import DIED, Processes
from farmenv.agents._benchmark.results import Outcome
from farmenv.agents._benchmark.tasks import (
    SECONDS_BETWEEN_LOOKS,
    Failure,
    StatusLine,
    Task,
    TaskPayload,
)

_SECONDS_TO_CONNECT = 10
#: These write a traceback for each attempt to reach a scheduler that is gone.
_LOGGERS = ("distributed", "distributed.client")


def run_on_cluster(
    tasks: Sequence[Task[Any]],
    sources: Sources,
    scheduler: str,
    timeout: float | None,
    status_line: StatusLine,
) -> Generator[Outcome]:
    with _connected(scheduler) as client:
        pending = {
            client.submit(_run, task.payload(sources=None), timeout, __version__, pure=False): task
            for task in tasks
        }
        if not client.nthreads():
            warnings.warn(f"the cluster at {scheduler} has no workers; waiting", stacklevel=3)
        while pending:
            for future in _finished(client, list(pending)):
                task = pending.pop(future)
                outcome = task.outcome(_result(future))
                if kind := task.config.kind:  # What went by value, no worker had to import.
                    sent = digests_of(sources, folder_of(kind))
                    outcome = replace(outcome, modules=outcome.modules | sent)
                # If its worker died, Dask would compute anew a result that is still wanted.
                future.release()
                yield outcome
            if not pending:
                break
            if client.nthreads():
                running = _keys_running(client)
                status_line.under_way(
                    [task for future, task in pending.items() if future.key in running]
                )
            else:
                status_line.say(f"waiting for a worker to join the cluster at {scheduler}")


@contextmanager
def _connected(scheduler: str) -> Iterator[Any]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield client
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise ConnectionError(
            f"lost the Dask scheduler at {scheduler}; the finished runs are kept, so run the same "
            "command again to resume"
        ) from None
    finally:
        with suppress(Exception):
            client.close(timeout=2)
        for logger, level in levels.items():
            logger.setLevel(level)


def _finished(client: Any, futures: list[Any]) -> list[Any]:
    import distributed

    with client.as_current(), suppress(TimeoutError):
        distributed.wait(futures, SECONDS_BETWEEN_LOOKS, return_when="FIRST_COMPLETED")
    return [future for future in futures if future.done()]


def _result(future: Any) -> Outcome | Failure:
    import distributed

    try:
        result: Outcome | Failure = future.result()
    except distributed.KilledWorker:
        return DIED
    except ImportError as error:
        raise InputError(f"a worker lacks a library that the caller has: {error}") from None
    return result


def _keys_running(client: Any) -> set[str]:
    with suppress(OSError):  # This asks every worker, and one may just have died.
        return {key for stacks in client.call_stack().values() for key in stacks}
    return set()


@cache
def _processes() -> Processes:
    # Dask marks its workers as daemons, which may have no children lest they be orphaned. Ours
    # leave by themselves.
    multiprocessing.current_process().daemon = False
    return Processes()


def _run(payload: TaskPayload, timeout: float | None, version: str) -> Outcome | Failure:
    """On a worker. A process of its own can be stopped, and its death spares the worker."""
    import distributed

    if version != __version__:
        raise InputError(f"a worker has farmenv {__version__}, and the caller {version}")
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def is_wanted() -> bool:
        """Dask cannot stop a task, so one that the caller has left would keep its thread."""
        return bool(task.state != "cancelled" and worker.status.name not in ("closing", "closed"))

    try:
        return _processes().run(payload, timeout, is_wanted)
    except CancelledError:
        raise distributed.Reschedule from None
