"""How an agent is found by name, and built."""

import importlib
import os
import sys
import tomllib
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gymnasium.vector import VectorEnv

from farmenv._envs import encoding_of
from farmenv._plumbing.checks import counting, one_of
from farmenv._plumbing.errors import InputError, missing_extra
from farmenv.agents._agent import Agent

_ALGORITHMS = Path(__file__).parents[1] / "_algorithms"
#: Stored runs and results name a class by the path that it had in their release.
_MOVED = {
    "farmenv.agents._bandit:Bandit": "farmenv.agents._algorithms.tabular.bandit:Bandit",
    "farmenv.agents._deep:Deep": "farmenv.agents._algorithms.deep.agent:Deep",
    "farmenv.agents._fitted_value:FittedValue": (
        "farmenv.agents._algorithms.demand.fitted_value:FittedValue"
    ),
    "farmenv.agents._model_based:ModelBased": (
        "farmenv.agents._algorithms.demand.model_based:ModelBased"
    ),
    "farmenv.agents._tables:Untrained": "farmenv.agents._algorithms.tabular.untrained:Untrained",
    "farmenv.agents._tabular:DifferentialQ": (
        "farmenv.agents._algorithms.tabular.q_learning:DifferentialQ"
    ),
    "farmenv.agents._tabular:RviQ": "farmenv.agents._algorithms.tabular.q_learning:RviQ",
}


@dataclass(frozen=True)
class Recipe:
    """All that is needed to build an agent."""

    name: str
    #: "module:Class".
    target: str
    env_id: str
    num_envs: int
    #: Keyword arguments for the class.
    settings: dict[str, Any]
    #: A user's class itself, since one made in a notebook cannot be imported.
    kind: type[Agent] | None = field(default=None, compare=False)

    @property
    def is_deep(self) -> bool:
        return self.kind is None and _settings(self.name).get("extra") == "train"

    def agent_class(self) -> type[Agent]:
        return self.kind or _agent_class(self.target)

    def build(self, env: VectorEnv[Any, Any, Any], seed: int) -> Agent:
        return self.agent_class()(env, seed, **self.settings)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "kind"}


def present_target(target: str) -> str:
    """Where the class that a stored file names is today."""
    return _MOVED.get(target, target)


def _settings_files() -> dict[str, Path]:
    return {path.stem: path for path in _ALGORITHMS.glob("*/*.toml")}


def built_in() -> list[str]:
    return sorted(_settings_files())


def absent_extra(name: str) -> str | None:
    """The extra that a built-in agent needs and that is not installed."""
    needs_it = name in built_in() and _settings(name).get("extra") == "train"
    return "train" if needs_it and not has_train_extra() else None


def has_train_extra() -> bool:
    return all(find_spec(module) for module in ("stable_baselines3", "torch"))


def _settings(name: str) -> dict[str, Any]:
    return tomllib.loads(_settings_files()[name].read_text(encoding="utf-8"))


def recipe(agent: str | type[Agent]) -> Recipe:
    """The recipe for a built-in name, for "module:Class", or for a subclass of `Agent`."""
    if isinstance(agent, str) and ":" not in agent:
        name = one_of("agent", agent, built_in())
        if extra := absent_extra(name):
            raise missing_extra(f"the agent {name!r}", extra)
        table = _settings(name)
        return Recipe(name, table["class"], table["env_id"], table["num_envs"], table["settings"])
    kind = _agent_class(agent)
    target = agent if isinstance(agent, str) else f"{kind.__module__}:{kind.__qualname__}"
    encoding_of(kind.env_id)
    return Recipe(target, target, kind.env_id, counting("num_envs", kind.num_envs), {}, kind)


def _agent_class(agent: str | type[Agent]) -> type[Agent]:
    found: Any = agent
    if isinstance(found, str):
        module, _, name = present_target(found).partition(":")
        # An installed command does not search the working folder, where a user's module is.
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        try:
            found = getattr(importlib.import_module(module), name)
        except Exception as error:
            raise InputError(f"cannot load the agent {agent!r}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Agent)):
        raise InputError(f"the agent {agent!r} must be a subclass of farmenv.agents.Agent")
    return found
