"""One run of a benchmark, as a value that can be sent to another process and carried out there.

A task holds all that it needs and its outcome is sent back, so workers touch no shared disk.
"""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import ScoreWarning, in_one_line, writable
from farmenv.agents._benchmark.results import Key, Outcome, in_words, rounded
from farmenv.agents._benchmark.sources import Sources, import_from
from farmenv.agents._training.config import AgentConfig
from farmenv.agents._training.rules import Rules
from farmenv.agents._training.training import Training
from farmenv.baselines._price_tables.summary import PriceSummary

_LONGEST_TRACEBACK = 20_000


class Failure(NamedTuple):
    error: str
    traceback: str | None = None


def failure_of(error: BaseException) -> Failure:
    text = "".join(traceback.format_exception(error))
    return Failure(in_one_line(error), writable(text[-_LONGEST_TRACEBACK:]))


@dataclass(frozen=True)
class Task:
    config: AgentConfig
    scenario_name: str
    scenario: Scenario
    steps: int
    seed: int
    rules: Rules

    @property
    def key(self) -> Key:
        return self.config.name, self.scenario_name, self.seed

    def __str__(self) -> str:
        return in_words(self.key)

    def outcome(self, result: Outcome | Failure) -> Outcome:
        if isinstance(result, Outcome):
            return result
        return Outcome(*self.key, [], [], error=result.error, traceback=result.traceback)

    def payload(self, sources: Sources | None) -> "TaskPayload":
        """Without the `sources` of a user's agent, its module goes by value if it can."""
        kind = self.config.kind
        module = sys.modules.get(kind.__module__) if kind else None
        pickled = _with_module(self, module) if module and sources is None else None
        return TaskPayload(
            pickled or cloudpickle.dumps(self), sources or {}, may_share_process=kind is None
        )


class TaskPayload(NamedTuple):
    """A task on its way to a process."""

    task: bytes
    sources: Sources
    #: A user's agent may keep state in its class or its modules, and carry it into the next run.
    may_share_process: bool


def _with_module(task: Task, module: ModuleType) -> bytes | None:
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(task))
    except (TypeError, cloudpickle.pickle.PicklingError):
        return None
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def prepare(payload: TaskPayload) -> None:
    """Load what a task needs, so that this is neither timed nor taken for the agent's failure."""
    import_from(payload.sources)
    cloudpickle.loads(payload.task).config.agent_class()
    farms = FarmVectorEnv()  # Its first step loads the compiled kernel.
    farms.reset(seed=0)
    farms.step([0.0])


def carry_out(payload: TaskPayload) -> Outcome | Failure:
    import_from(payload.sources)  # The pool may have renewed the process since `prepare`.
    task: Task = cloudpickle.loads(payload.task)
    try:
        training = Training(task.config, task.scenario, task.steps, task.seed, task.rules)
        with _noting_score_warnings() as warned:
            training.run()
    except BaseException as error:
        return failure_of(error)
    prices = PriceSummary(task.scenario).by_busy_count(training.recorder.prices).ravel().tolist()
    curve, warning = training.recorder.curve, warned[-1] if warned else None
    return rounded(Outcome(*task.key, curve, prices, cut_off=training.cut_off, warning=warning))


@contextmanager
def _noting_score_warnings() -> Iterator[list[str]]:
    """They go into the results, since nobody may see what a worker prints."""
    noted: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", ScoreWarning)
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if category is ScoreWarning:
                noted.append(str(message))
            else:
                show(message, category, *rest, **more)

        warnings.showwarning = note
        yield noted
