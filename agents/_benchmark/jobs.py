"""One run of a benchmark, as a value that can be sent to another process and carried out there.

A job holds all that it needs and its outcome is sent back, so workers touch no shared disk.
"""

import sys
import traceback
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import cloudpickle

from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import in_one_line, writable
from farmenv.agents._benchmark.results import Outcome, in_words, rounded
from farmenv.agents._benchmark.sources import Sources, import_from
from farmenv.agents._training.recipe import Recipe
from farmenv.agents._training.training import Training
from farmenv.baselines._price_tables.views import Views

_LONGEST_TRACEBACK = 20_000


class Failure(NamedTuple):
    error: str
    traceback: str | None = None


def failure_of(error: BaseException) -> Failure:
    text = "".join(traceback.format_exception(error))
    return Failure(in_one_line(error), writable(text[-_LONGEST_TRACEBACK:]))


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    scenario_name: str
    scenario: Scenario
    steps: int
    seed: int
    is_stream: bool = False

    @property
    def key(self) -> tuple[str, str, int]:
        return self.recipe.name, self.scenario_name, self.seed

    def __str__(self) -> str:
        return in_words(self.key)

    def outcome(self, result: Outcome | Failure) -> Outcome:
        if isinstance(result, Outcome):
            return result
        return Outcome(*self.key, [], [], error=result.error, traceback=result.traceback)

    def parcel(self, sources: Sources | None) -> "Parcel":
        """Without the `sources` of a user's agent, its module goes by value if it can."""
        kind = self.recipe.kind
        module = sys.modules.get(kind.__module__) if kind else None
        pickled = _with_module(self, module) if module and sources is None else None
        return Parcel(
            pickled or cloudpickle.dumps(self), sources or {}, may_share_process=kind is None
        )


class Parcel(NamedTuple):
    """A job on its way to a process."""

    job: bytes
    sources: Sources
    #: A user's agent may keep state in its class or its modules, and carry it into the next run.
    may_share_process: bool


def _with_module(job: Job, module: ModuleType) -> bytes | None:
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(job))
    except (TypeError, cloudpickle.pickle.PicklingError):
        return None
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def prepare(parcel: Parcel) -> None:
    """Load what a job needs, so that this is neither timed nor taken for the agent's failure."""
    import_from(parcel.sources)
    cloudpickle.loads(parcel.job).recipe.agent_class()
    farms = FarmVectorEnv()  # Its first step loads the compiled kernel.
    farms.reset(seed=0)
    farms.step([0.0])


def carry_out(parcel: Parcel) -> Outcome | Failure:
    import_from(parcel.sources)  # The pool may have renewed the process since `prepare`.
    job: Job = cloudpickle.loads(parcel.job)
    try:
        training = Training(job.recipe, job.scenario, job.steps, job.seed, is_stream=job.is_stream)
        training.run()
    except BaseException as error:
        return failure_of(error)
    prices = Views(job.scenario).by_busy_count(training.prices).ravel().tolist()
    return rounded(Outcome(*job.key, training.curve, prices, cut_off=training.cut_off))
