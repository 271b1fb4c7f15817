"""One run of a benchmark, as a value that can be sent to another process and carried out there.

A task holds all that it needs and its outcome is sent back, so workers touch no shared disk.
"""

import sys
import time
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import cloudpickle

from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import ScoreWarning, in_one_line, writable
from farmenv.agents._benchmark.identity import Digests, Sources, digests_of, folder_of, import_from
from farmenv.agents._benchmark.results import Key, Outcome, in_words, rounded
from farmenv.agents._training.config import AgentConfig
from farmenv.agents._training.suite import Rules
from farmenv.agents._training.training import Training
from farmenv.baselines._price_tables.summary import PriceSummary

_LONGEST_TRACEBACK = 20_000


class Failure(NamedTuple):
    error: str
    traceback: str | None = None
    modules: Digests | None = None


def failure_of(error: BaseException) -> Failure:
    text = "".join(traceback.format_exception(error))
    return Failure(in_one_line(error), writable(text[-_LONGEST_TRACEBACK:]))


class Entry(Protocol):
    """What is run: an agent's config, or an offline method's."""

    @property
    def name(self) -> str: ...

    @property
    def kind(self) -> Any:
        """A user's class or function, or None for a built-in one."""

    @property
    def is_deep(self) -> bool: ...

    @property
    def knows_model(self) -> bool: ...

    def to_dict(self) -> dict[str, Any]: ...


EntryT = TypeVar("EntryT", bound=Entry)


@dataclass(frozen=True)
class Task(ABC, Generic[EntryT]):
    config: EntryT
    scenario_name: str
    scenario: Scenario
    steps: int
    seed: int
    rules: Rules

    @abstractmethod
    def prepare(self) -> None:
        """Load what it needs, so that this is neither timed nor taken for the entry's failure."""

    @abstractmethod
    def carry_out(self) -> Outcome: ...

    @property
    def key(self) -> Key:
        return self.config.name, self.scenario_name, self.seed

    def __str__(self) -> str:
        return in_words(self.key)

    def outcome(self, result: Outcome | Failure) -> Outcome:
        if isinstance(result, Outcome):
            return result
        error, traceback, modules = result
        return Outcome(*self.key, [], [], error, traceback, modules=modules or {})

    def payload(self, sources: Sources | None) -> "TaskPayload":
        """Without the `sources` of a user's agent, its module goes by value if it can."""
        kind = self.config.kind
        module = sys.modules.get(kind.__module__) if kind else None
        pickled = _with_module(self, module) if module and sources is None else None
        folder = folder_of(kind) if kind else None
        return TaskPayload(pickled or cloudpickle.dumps(self), sources or {}, folder)


class TaskPayload(NamedTuple):
    """A task on its way to a process."""

    task: bytes
    sources: Sources
    #: That of a user's agent, or None for a built-in one.
    folder: str | None

    @property
    def may_share_process(self) -> bool:
        """A user's agent may keep state in its class or its modules, for the next run."""
        return self.folder is None


def _with_module(task: Task[Any], module: ModuleType) -> bytes | None:
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(task))
    except (TypeError, cloudpickle.pickle.PicklingError):
        return None
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _unpacked(payload: TaskPayload) -> tuple[Task[Any], Sources]:
    """With the user's modules that this process loads, then and later."""
    loaded = import_from(payload.sources) if payload.folder else {}
    return cloudpickle.loads(payload.task), loaded


def prepare(payload: TaskPayload) -> None:
    _unpacked(payload)[0].prepare()


def carry_out(payload: TaskPayload) -> Outcome | Failure:
    task, loaded = _unpacked(payload)  # The pool may have renewed the process since `prepare`.
    try:
        outcome = task.carry_out()
    except BaseException as error:
        return failure_of(error)._replace(modules=digests_of(loaded, payload.folder or ""))
    return replace(outcome, modules=digests_of(loaded, payload.folder or ""))


# A run that trains an agent.


class TrainingTask(Task[AgentConfig]):
    def prepare(self) -> None:
        self.config.agent_class()
        farms = FarmVectorEnv()  # Its first step loads the compiled kernel.
        farms.reset(seed=0)
        farms.step([0.0])

    def carry_out(self) -> Outcome:
        training = Training(self.config, self.scenario, self.steps, self.seed, self.rules)
        with _noting_score_warnings() as warned:
            training.run()
        recorder, warning = training.recorder, warned[-1] if warned else None
        prices = PriceSummary(self.scenario).by_busy_count(recorder.prices).ravel().tolist()
        return rounded(
            Outcome(*self.key, recorder.curve, prices, cut_off=training.cut_off, warning=warning)
        )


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


# Telling the user what a benchmark is waiting for.


SECONDS_BETWEEN_LOOKS = 1.0
_MOST_NAMED = 4


class StatusLine:
    def __init__(self, status: Callable[[str], None] | None) -> None:
        self.say = status or (lambda text: None)
        self._since: dict[str, float] = {}

    def under_way(self, tasks: Sequence[Task[Any]]) -> None:
        """The oldest come first, so that a run that hangs is always named."""
        now = time.monotonic()
        self._since = {name: self._since.get(name, now) for name in map(str, tasks)}
        oldest = sorted(self._since, key=self._since.__getitem__)[:_MOST_NAMED]
        named = [f"{name} ({now - self._since[name]:.0f} s)" for name in oldest]
        if len(tasks) > len(oldest):
            named.append(f"{len(tasks) - len(oldest)} more")
        self.say(f"under way: {'; '.join(named)}" if named else "waiting for a free worker")
