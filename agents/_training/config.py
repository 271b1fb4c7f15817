"""How an agent is found by name, and built."""

import copy
import importlib
import inspect
import os
import sys
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gymnasium.vector import VectorEnv

from farmenv._envs import encoding_of
from farmenv._plumbing.checks import counting, one_of, within
from farmenv._plumbing.errors import InputError, missing_extra, unknown
from farmenv.agents._agent import Agent
from farmenv.agents._migrations import present_settings, present_target
from farmenv.agents._training.choice import AgentChoice, AgentLike, merged, parse_choice

_ALGORITHMS = Path(__file__).parents[1] / "_algorithms"


@dataclass(frozen=True)
class AgentConfig:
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
        return self.target in _deep_classes()

    @property
    def knows_model(self) -> bool:
        """No deep agent does, and finding that out should not import torch."""
        return not self.is_deep and bool(self.agent_class().knows_model)

    def agent_class(self) -> type[Agent]:
        return self.kind or _agent_class(self.target)

    def build(self, env: VectorEnv[Any, Any, Any], seed: int) -> Agent:
        settings = copy.deepcopy(present_settings(self.target, self.settings))
        agent = self.agent_class()(env, seed, **settings)
        agent.env_id = self.env_id  # The class's own may be another.
        return agent

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "kind"}


def settings_files() -> dict[str, Path]:
    return {path.stem: path for path in _ALGORITHMS.glob("*/*.toml")}


def built_in() -> list[str]:
    return sorted(settings_files())


def absent_extra(name: str) -> str | None:
    """The extra that a built-in agent needs and that is not installed."""
    needs_it = name in built_in() and _settings(name).get("extra") == "train"
    return "train" if needs_it and not has_train_extra() else None


def has_train_extra() -> bool:
    return all(find_spec(module) for module in ("stable_baselines3", "torch"))


@cache
def _deep_classes() -> set[str]:
    return {table["class"] for table in map(_settings, built_in()) if table.get("extra")}


def _settings(name: str) -> dict[str, Any]:
    return tomllib.loads(settings_files()[name].read_text(encoding="utf-8"))


def agent_config(
    agent: AgentLike, tuned: Mapping[str, dict[str, Any]] | None = None
) -> AgentConfig:
    """The config for an agent in any form that a user may give it.

    `tuned` holds a suite's own settings for built-in agents. The user's go on top of those.
    """
    choice = parse_choice(agent)
    plain = _plain_config(choice.agent)
    if tuned and plain.name in tuned:
        plain = _changed(plain, parse_choice({"agent": plain.name, "settings": tuned[plain.name]}))
    name = choice.name or plain.name + choice.changes_in_words()
    chosen = replace(_changed(plain, choice), name=name)
    with within(f"the agent {name!r}"):
        if name in built_in() and chosen != plain:
            raise InputError("that name is a built-in agent's; give this one a name of its own")
        _check_env_id(plain, chosen.env_id)
        if plain.kind or choice.settings:
            _check_settings(plain, choice)
        return replace(chosen, num_envs=counting("num_envs", chosen.num_envs))


def _changed(plain: AgentConfig, choice: AgentChoice) -> AgentConfig:
    return replace(plain, settings=merged(plain.settings, choice.settings), **choice.attributes)


def _check_env_id(plain: AgentConfig, env_id: str) -> None:
    encoding = encoding_of(env_id)
    if plain.kind or encoding == encoding_of(plain.env_id):
        return
    if not _settings(plain.name).get("any_env_id"):
        raise InputError(f"{plain.name} learns only in {plain.env_id}, so leave out env_id")


def _check_settings(plain: AgentConfig, choice: AgentChoice) -> None:
    """Catch a mistyped setting before any run starts."""
    kind = plain.agent_class()
    parameters = list(inspect.signature(kind).parameters.values())[2:]  # After env and seed.
    named = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    known = [*plain.settings, *(each.name for each in named)]
    if passed_on := getattr(kind, "passed_on", None):
        known += passed_on(merged(plain.settings, choice.settings))
    takes_any = plain.kind and any(each.kind is each.VAR_KEYWORD for each in parameters)
    defaults = {each.name: each.default for each in named} | plain.settings
    for key, value in choice.settings.items():
        if not (known or takes_any):
            raise InputError(f"its constructor takes no settings, and so not {key!r}")
        if key not in known and not takes_any:
            raise unknown("setting", key, sorted(set(known)))
        # Text for a number is a slip, unless the library beneath has such words ("auto").
        is_number = isinstance(defaults.get(key), int | float)
        if is_number and isinstance(value, str) and not value.startswith("auto"):
            raise InputError(f"{key} must be like its default {defaults[key]}, not {value!r}")
    for key, default in defaults.items():
        if default is inspect.Parameter.empty and key not in choice.settings:
            raise InputError(f"its constructor needs the setting {key!r}")


def _plain_config(agent: Any) -> AgentConfig:
    """For a built-in name, for "module:Class", or for a subclass of `Agent`."""
    if isinstance(agent, str) and ":" not in agent:
        name = one_of("agent", agent, built_in())
        if extra := absent_extra(name):
            raise missing_extra(f"the agent {name!r}", extra)
        table = _settings(name)
        return AgentConfig(
            name, table["class"], table["env_id"], table["num_envs"], table["settings"]
        )
    kind = _agent_class(agent)
    target = agent if isinstance(agent, str) else f"{kind.__module__}:{kind.__qualname__}"
    return AgentConfig(target, target, kind.env_id, kind.num_envs, {}, kind)


def imported(target: str) -> Any:
    """What "module:name" stands for."""
    module, _, name = present_target(target).partition(":")
    # An installed command does not search the working folder, where a user's module is.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(f"cannot load the agent {target!r}: {error}") from error


def _agent_class(agent: str | type[Agent]) -> type[Agent]:
    found = imported(agent) if isinstance(agent, str) else agent
    if not (isinstance(found, type) and issubclass(found, Agent)):
        raise InputError(f"the agent {agent!r} must be a subclass of farmenv.agents.Agent")
    return found
