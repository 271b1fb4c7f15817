"""One run of a benchmark, as a value that can be sent to another process and carried out there.

A job holds all that it needs and its outcome is sent back, so workers touch no shared disk.
"""

import sys
import traceback
from dataclasses import dataclass
from typing import NamedTuple

import cloudpickle

from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import in_one_line, writable
from farmenv.agents._benchmark.results import Outcome, rounded
from farmenv.agents._training.recipe import Recipe
from farmenv.agents._training.training import Training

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

    @property
    def key(self) -> tuple[str, str, int]:
        return self.recipe.name, self.scenario_name, self.seed

    def __str__(self) -> str:
        return "{} on {}, seed {}".format(*self.key)

    def outcome(self, result: Outcome | Failure) -> Outcome:
        if isinstance(result, Outcome):
            return result
        return Outcome(*self.key, [], [], error=result.error, traceback=result.traceback)

    def packed(self, with_code: bool) -> bytes:
        """`with_code`, it holds a user's module too, where that can be pickled."""
        module = self.recipe.kind and sys.modules.get(self.recipe.kind.__module__)
        if module and with_code:
            cloudpickle.register_pickle_by_value(module)
            try:
                return bytes(cloudpickle.dumps(self))
            except (TypeError, cloudpickle.pickle.PicklingError):
                pass
            finally:
                cloudpickle.unregister_pickle_by_value(module)
        return bytes(cloudpickle.dumps(self))


def prepare(packed: bytes) -> None:
    """Load what a job needs. If that fails, the fault is the worker's and not the agent's."""
    cloudpickle.loads(packed).recipe.import_libraries()


def carry_out(packed: bytes) -> Outcome | Failure:
    job: Job = cloudpickle.loads(packed)
    try:
        training = Training(job.recipe, job.scenario, job.steps, job.seed)
        training.run()
    except BaseException as error:
        return failure_of(error)
    prices = training.prices.ravel().tolist()
    return rounded(Outcome(*job.key, training.curve, prices, cut_off=training.cut_off))
