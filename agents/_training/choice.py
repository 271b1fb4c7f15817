"""The forms in which a user names an agent and gives it settings: text, a dict, or a file."""

import ast
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from farmenv._plumbing.checks import check_keys, folded_keys, within, without_repeats
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import read_table
from farmenv.agents._agent import Agent

AgentLike: TypeAlias = "str | type[Agent] | Callable[..., Any] | PathLike[str] | Mapping[str, Any]"
#: These replace the class's attributes, and do not go to its constructor.
_ATTRIBUTES = ("env_id", "num_envs")
_LONGEST_NAME = 200


@dataclass(frozen=True)
class AgentChoice:
    #: A built-in name, "module:name", or the class or function itself.
    agent: Any
    name: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    def changes_in_words(self) -> str:
        """As they would be typed after the agent, such as ",learning_rate=0.01"."""
        changes = _flattened(self.attributes | self.settings)
        return "".join(
            f",{key}={json.dumps(value, separators=(',', ':'))}" for key, value in changes
        )


def parse_choice(given: AgentLike) -> AgentChoice:
    if isinstance(given, Mapping):
        return _from_table(given)
    if isinstance(given, str):
        return _from_file(Path(given)) if _names_a_file(given) else _from_text(given)
    return _from_file(Path(given)) if isinstance(given, PathLike) else AgentChoice(given)


def _names_a_file(text: str) -> bool:
    # A setting's value may be a file's name too.
    return text.lower().endswith((".toml", ".json")) and ("=" not in text or os.path.exists(text))


def _from_file(path: Path) -> AgentChoice:
    table = read_table(path)
    with within(path):
        return _from_table({"name": path.stem} | folded_keys(table))


def _from_table(table: Mapping[str, Any]) -> AgentChoice:
    keys = folded_keys(table)
    check_keys(keys, ["agent"], ["name", "settings", *_ATTRIBUTES])
    name, settings = keys.get("name"), keys.get("settings", {})
    if name is not None and not (isinstance(name, str) and len(name.strip().splitlines()) == 1):
        raise InputError(f"name must be a line of text, not {name!r}")
    if name and len(name) > _LONGEST_NAME:
        raise InputError(f"name must have at most {_LONGEST_NAME} characters")
    if not isinstance(settings, Mapping):
        raise InputError(f"settings must be a table of keys and values, not {settings!r}")
    settings = _storable(settings)
    attributes = {key: settings.pop(key) for key in _ATTRIBUTES if key in settings}
    attributes |= _storable({key: keys[key] for key in _ATTRIBUTES if key in keys})
    return AgentChoice(keys["agent"], name and name.strip(), settings, attributes)


def _storable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as they will be read back from a result, so that a resume finds them equal."""
    _require_text_keys(settings)
    try:
        text = json.dumps(dict(settings), allow_nan=False, default=lambda value: value.tolist())
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "settings are stored with the results, so they must be finite numbers, text, true or "
            "false, or lists and tables of those"
        ) from None
    return dict(json.loads(text))


def _require_text_keys(value: Any) -> None:
    """JSON would turn a key such as 0 into "0", which the agent would then never find."""
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str):
                raise InputError(f"the keys of settings must be text, not {key!r}; use a list")
        value = list(value.values())
    for item in value if isinstance(value, list | tuple) else ():
        _require_text_keys(item)


def _from_text(text: str) -> AgentChoice:
    """[NAME=]AGENT[,KEY=VALUE]..., where a key such as a.b reaches into a table."""
    first, *rest = _split(text)
    name, _, agent = first.rpartition("=")
    pairs = [part.partition("=") for part in rest]
    for key, equals, value in pairs:
        if not (key.strip() and equals and value.strip()):
            raise InputError(f"in the agent {text!r}, expected KEY=VALUE and not {key + equals!r}")
    settings: dict[str, Any] = {}
    for key, value in without_repeats((key.strip(), value) for key, _, value in pairs).items():
        nested = _typed(value.strip())
        for part in reversed(key.split(".")):
            nested = {part: nested}
        settings = merged(settings, nested)
    return _from_table({"agent": agent.strip(), "name": name or None, "settings": settings})


def _split(text: str) -> list[str]:
    """At the commas that lie outside quotes and brackets."""
    parts, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.S):
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def _typed(text: str) -> Any:
    """A value as TOML, JSON or Python spells it. A bare word is text."""
    with suppress(ValueError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return json.loads(text)
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    if text[0] in "[{(":
        raise InputError(f"cannot read the value {text!r}; text in a list needs quotes")
    return text


def merged(defaults: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables within both are merged too."""
    result = dict(defaults)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def _flattened(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", value
