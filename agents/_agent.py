"""The interface of a learning agent, and how one is found by name."""

import importlib
import os
import sys
import tomllib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike, NDArray

from farmenv._checks import counting, one_of
from farmenv._envs import encoding_of
from farmenv._errors import InputError, missing_extra

_SETTINGS = Path(__file__).parent / "settings"


class Agent(ABC):
    """Learns to price from a vector environment that shows nothing of the scenario.

    The environment holds up to `num_envs` farms in the encoding of `env_id`, and never ends. Its
    steps are counted outside the agent, and learning is stopped when they run out.
    """

    env_id: str = "farmenv/ServerFarm-v0"
    num_envs: int = 1

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int) -> None:
        self.env = env
        self.seed = seed

    @abstractmethod
    def learn(self, steps: int) -> None:
        """Learn from up to `steps` arrivals, summed over the farms of `self.env`."""

    @abstractmethod
    def act(self, observations: NDArray[Any]) -> ArrayLike:
        """The best action known for each of a batch of observations, with no exploration.

        This is also called in the middle of `learn`, and before it, so it must change nothing.
        """

    def save(self, folder: Path) -> None:  # noqa: B027
        """Write into a run's folder whatever `load` needs. Optional."""

    def load(self, folder: Path) -> None:
        """Restore what `save` wrote."""
        raise InputError(f"{type(self).__name__} does not define load")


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


def built_in() -> list[str]:
    return sorted(path.stem for path in _SETTINGS.glob("*.toml"))


def absent_extra(name: str) -> str | None:
    """The extra that a built-in agent needs and that is not installed."""
    needs_it = name in built_in() and _settings(name).get("extra") == "train"
    return "train" if needs_it and not has_train_extra() else None


def has_train_extra() -> bool:
    return all(find_spec(module) for module in ("stable_baselines3", "torch"))


def _settings(name: str) -> dict[str, Any]:
    return tomllib.loads((_SETTINGS / f"{name}.toml").read_text(encoding="utf-8"))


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
        module, _, name = found.partition(":")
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
