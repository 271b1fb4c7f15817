"""A run of an offline suite: one method, on the six logs of one farm and seed."""

import copy
import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from farmenv._envs.actions import one_number
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, one_of, within
from farmenv._plumbing.errors import InputError, ScoreWarning
from farmenv.agents._benchmark.offline_policies import SuitePolicies, logs_of
from farmenv.agents._benchmark.results import LogResult, Outcome
from farmenv.agents._benchmark.tasks import Task
from farmenv.agents._offline.collection import collect
from farmenv.agents._offline.dataset import Dataset
from farmenv.agents._offline.estimators import ESTIMATORS
from farmenv.agents._offline.grid_farm import GridFarm
from farmenv.agents._offline.learners import LEARNERS
from farmenv.agents._offline.overlap import Estimate
from farmenv.agents._training.choice import AgentLike, parse_choice
from farmenv.agents._training.config import imported
from farmenv.agents._training.seeding import seeded_globals
from farmenv.baselines._solvers.solve import optimum_of


class _KnownFarm:
    """All that a method must not see."""

    def __init__(self, scenario: Scenario, grid: int) -> None:
        self._farm = GridFarm(scenario, grid)
        self.policies = SuitePolicies(self._farm, grid)
        self.optimum = optimum_of(scenario).revenue_rate / scenario.arrival_rate
        self.truths = {name: self.ratio(policy) for name, policy in self.policies.targets.items()}

    def ratio(self, policy: Floats) -> float:
        return self.share(self._farm.value(policy))

    def share(self, value: float) -> float:
        """Of θ*, to the digits that are stored."""
        return round(value / self.optimum, 6)


_known_farm = lru_cache(maxsize=8)(_KnownFarm)


@dataclass(frozen=True)
class OfflineTask(Task["MethodConfig"]):
    def __post_init__(self) -> None:
        """Refuse a suite that cannot run, before any of it does."""
        logs_of(self.steps)
        with within(f"scenario {self.scenario_name}"):
            GridFarm(self.scenario, self.rules.grid)

    def prepare(self) -> None:
        collect(self.scenario, self._known.policies.logging["random"], 1, grid=self.rules.grid)

    @property
    def _known(self) -> _KnownFarm:
        return _known_farm(self.scenario, self.rules.grid)

    def carry_out(self) -> Outcome:
        seeds, found = self.rules.seeds(self.seed, self.scenario), []
        ask = {"estimator": self._estimates, "learner": self._learned}[self.config.role]
        with seeded_globals(seeds.agent), warnings.catch_warnings():
            warnings.simplefilter("ignore", ScoreWarning)  # An `Estimate` says as much.
            for number, (quality, size) in enumerate(logs_of(self.steps)):
                policy, grid = self._known.policies.logging[quality], self.rules.grid
                data = collect(self.scenario, policy, size, grid=grid, seed=seeds.jobs + number)
                found += ask(quality, data)
        return Outcome(*self.key, [], [], logs=found)

    def _call(self, *arguments: Any) -> Any:
        return self.config.function(*arguments, **copy.deepcopy(self.config.settings))

    def _learned(self, quality: str, data: Dataset) -> list[LogResult]:
        policy = self._call(data)
        with within("the learner's answer"):
            return [LogResult(quality, len(data), None, self._known.ratio(policy))]

    def _estimates(self, quality: str, data: Dataset) -> list[LogResult]:
        known, found = self._known, []
        for name, policy in known.policies.targets.items():
            answer = _as_estimate(self._call(data, policy.copy()))
            low, high = map(known.share, answer.interval) if answer.interval else (None, None)
            truth, value = known.truths[name], known.share(answer.value)
            found.append(
                LogResult(quality, len(data), name, truth, value, low, high, answer.covered)
            )
        return found


def _as_estimate(answer: Any) -> Estimate:
    """In plain numbers. An infinite interval counts as declining, and a declined one is dropped."""
    given = answer if isinstance(answer, Estimate) else Estimate(answer)
    try:
        value = one_number(given.value)
        ends = None if given.interval is None else tuple(map(one_number, given.interval))
        low, high = ends or (value, value)
    except (TypeError, ValueError):
        value = low = high = math.nan
    if not (math.isfinite(value) and low <= high):
        raise InputError(
            "an estimator must return a finite number, or an Estimate with one and with an "
            f"interval from low to high, not {str(answer)[:80]}; {FORMS}"
        )
    if not (given.covered and math.isfinite(high - low)):
        return Estimate(value, covered=False)
    return Estimate(value, (low, high) if ends else None)


# How an estimator or a learner is found by name.


_BUILT_IN: dict[str, Callable[..., Any]] = {**ESTIMATORS, **LEARNERS}
_KNOW_THE_MODEL = ("model-form", "model-based")
#: By the number of arguments that a function needs.
_ROLES = {2: "estimator", 1: "learner"}
FORMS = "an estimator is a function of (dataset, policy), and a learner a function of (dataset)"


@dataclass(frozen=True)
class MethodConfig:
    name: str
    #: A built-in name, or "module:function".
    target: str
    role: str
    #: Keyword arguments for the function.
    settings: dict[str, Any]
    #: A user's function itself, since one made in a notebook cannot be imported.
    kind: Callable[..., Any] | None = field(default=None, compare=False)
    is_deep = False

    @property
    def function(self) -> Callable[..., Any]:
        return self.kind or _BUILT_IN[self.target]

    @property
    def knows_model(self) -> bool:
        return self.target in _KNOW_THE_MODEL or bool(getattr(self.kind, "knows_model", False))

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "kind"}


def method_config(given: AgentLike) -> MethodConfig:
    """It may be named and given settings as an agent is."""
    choice = parse_choice(given)
    target, own = _found(choice.agent)
    name = choice.name or target + choice.changes_in_words()
    settings = choice.settings | choice.attributes
    if name in _BUILT_IN and (name != target or settings):
        raise InputError(f"{name!r} is a built-in method's name; give this one a name of its own")
    return MethodConfig(
        name, target, _role(name, own or _BUILT_IN[target], settings), settings, own
    )


def _found(method: Any) -> tuple[str, Callable[..., Any] | None]:
    """Its target, and a user's function."""
    if isinstance(method, str) and ":" not in method:
        return one_of("estimator or learner", method, _BUILT_IN), None
    function = imported(method) if isinstance(method, str) else method
    if not inspect.isfunction(function):
        raise InputError(f"{method!r} is no plain function; in an offline suite, {FORMS}")
    if isinstance(method, str):
        return method, function
    return f"{function.__module__}:{function.__qualname__}", function


def _role(name: str, function: Callable[..., Any], settings: dict[str, Any]) -> str:
    signature, faults = inspect.signature(function), []
    # An argument with a default is a setting, unless it is named as an estimator's is.
    for count in sorted(_ROLES, reverse="policy" in signature.parameters):
        try:
            signature.bind(*[None] * count, **settings)
        except TypeError as error:
            faults.append(error)
        else:
            return _ROLES[count]
    raise InputError(f"{name} cannot be called with its settings ({faults[-1]}); {FORMS}")
