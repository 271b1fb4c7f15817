"""Runs carried out in other processes, on this machine or on a Dask cluster.

A job holds all that it needs and its outcome is sent back, so workers touch no shared disk.
"""

import os
import queue
import random
import sys
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from farmenv import __version__
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError, missing_extra
from farmenv.agents._benchmark.results import Outcome, rounded
from farmenv.agents._training.recipe import Recipe
from farmenv.agents._training.training import Training

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = "the process that ran it died"
# Libraries keep their generators in globals, so two runs in one process would disturb each other.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    scenario_name: str
    scenario: Scenario
    steps: int
    seed: int

    def failure(self, error: str) -> Outcome:
        one_line = " ".join(error.split())[:500]
        return Outcome(self.recipe.name, self.scenario_name, self.seed, [], [], one_line)


def carry_out(job: Job) -> Outcome:
    with _ONE_AT_A_TIME:
        random.seed(job.seed)
        np.random.seed(job.seed)  # noqa: NPY002  A user's agent may draw from it.
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(job.seed)
        try:
            training = Training(job.recipe, job.scenario, job.steps, job.seed)
            training.run()
        except (Exception, SystemExit) as error:
            return job.failure(f"{type(error).__name__}: {error}")
    prices = training.prices.ravel().tolist()
    return rounded(Outcome(job.recipe.name, job.scenario_name, job.seed, training.curve, prices))


def _start_worker(parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    os.dup2(2, 1)  # What an agent prints must not land in the caller's JSON.


def run_locally(jobs: Sequence[Job], workers: int | None) -> Generator[tuple[Job, Outcome]]:
    """Each worker is a pool of one, so that an agent that kills its process harms no other run."""
    import loky

    def new_pool() -> Any:
        options = {"initializer": _start_worker, "initargs": (os.getpid(),), "env": _ONE_THREAD}
        pools.append(loky.ProcessPoolExecutor(1, **options))
        return pools[-1]

    def attempt(job: Job) -> tuple[Job, Outcome]:
        # A worker may be killed from outside, so only a second death is the agent's fault.
        for _ in range(2):
            pool = new_pool() if idle.empty() else idle.get()
            try:
                outcome = pool.submit(carry_out, job).result()
            except BrokenExecutor:
                if stopping.is_set():
                    raise
                continue
            idle.put(pool)
            return job, outcome
        return job, job.failure(_DIED)

    # loky renews a worker that has grown, as one does by importing torch, and that harms no run.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", module="loky")
    pools: list[Any] = []
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    stopping = threading.Event()
    drivers = ThreadPoolExecutor(workers or loky.cpu_count())
    try:
        for done in as_completed([drivers.submit(attempt, job) for job in jobs]):
            yield done.result()
    finally:
        stopping.set()
        drivers.shutdown(wait=False, cancel_futures=True)
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _carry_out_remotely(packed: bytes, version: str) -> Outcome:
    if version != __version__:
        raise InputError(f"a worker has farmenv {__version__}, and the caller {version}")
    job = cloudpickle.loads(packed)
    if job.recipe.kind is None:
        job.recipe.agent_class()  # A library missing on a worker is no failure of the agent's.
    return carry_out(job)


def _packed(job: Job) -> bytes:
    """The job, with the code of a user's module in it where that can be pickled."""
    module = job.recipe.kind and sys.modules.get(job.recipe.kind.__module__)
    if module:
        cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(job))
        except (TypeError, cloudpickle.pickle.PicklingError):
            pass
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return bytes(cloudpickle.dumps(job))


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Generator[tuple[Job, Outcome]]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        sent = {
            client.submit(_carry_out_remotely, _packed(job), __version__, pure=False): job
            for job in jobs
        }
        for future in distributed.as_completed(sent, loop=client.loop):
            try:
                yield sent[future], future.result()
            except distributed.KilledWorker:
                yield sent[future], sent[future].failure(_DIED)
            except ImportError as error:
                raise InputError(f"a worker lacks a library that the caller has: {error}") from None
