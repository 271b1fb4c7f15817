"""Telling whether the agent in a folder that is being resumed is still the same agent."""

import dis
import hashlib
import inspect
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from farmenv._plumbing.errors import InputError
from farmenv.agents._benchmark.results import Outcome
from farmenv.agents._benchmark.sources import Sources, own_code
from farmenv.agents._benchmark.tasks import Entry

#: The key under which a digest of a user's code is stored.
CODE = "code_sha256"


def stored_form(config: Entry, sources: Sources) -> dict[str, Any]:
    """A config as stored. A user's agent is known by its code too, so an edit is a new agent."""
    if config.kind is None:
        return config.to_dict()
    return config.to_dict() | {CODE: _code_digest(config.kind, sources)}


def require_one_code(outcomes: Iterable[Outcome]) -> None:
    """Refuse runs of one agent that loaded different texts of a module."""
    seen: dict[tuple[str, str], str] = {}
    for run in outcomes:
        for path, digest in run.modules.items():
            if seen.setdefault((run.agent, path), digest) != digest:
                raise InputError(
                    f"{path} was edited between two runs of {run.agent}, so they must not mix; run "
                    "them all again, into another folder"
                )


def _code_digest(agent: Any, sources: Sources) -> str:
    parts: list[object] = []
    for kind in own_code(agent):
        if kind.__module__ in sources:  # The very text that the runs will import.
            parts.append(sources[kind.__module__][1])
        else:
            with suppress(OSError, TypeError):  # A class from a notebook has no file.
                parts.append(Path(inspect.getfile(kind)).read_bytes())
        parts.append(_contents(kind, seen={}))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _contents(value: Any, seen: dict[int, object]) -> object:
    """The code and plain values in it, which are the same in every process.

    What a script or a notebook defines is sent to the runs by value, so that is followed too.
    """
    if isinstance(value, int | float | str | bytes):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if id(value) in seen:
        return None
    parts = _parts(value, is_top=not seen)
    if parts and not isinstance(value, tuple | CodeType):  # Python may share those, or not.
        seen[id(value)] = value
    return [_contents(part, seen) for part in parts]


def _parts(value: Any, is_top: bool) -> Iterable[Any]:
    is_by_value = getattr(value, "__module__", None) == "__main__"
    if isinstance(value, tuple | list | dict):
        return value.items() if isinstance(value, dict) else value
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_consts
    if inspect.isfunction(value):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        names = _globals_read(value.__code__) if is_by_value else []
        return value.__code__, value.__defaults__, held, list(map(value.__globals__.get, names))
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, type) and (is_top or is_by_value):
        members = vars(value).items()
        return [(name, each) for name, each in members if callable(each) or name[-2:] != "__"]
    if is_by_value or isinstance(value, Namespace | SimpleNamespace):
        return type(value), getattr(value, "__dict__", None)
    return ()


def _globals_read(code: CodeType) -> list[str]:
    """By it, and by its lambdas and comprehensions."""
    own = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*own, *(name for each in inner for name in _globals_read(each))]
