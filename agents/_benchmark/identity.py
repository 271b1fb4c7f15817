"""Telling whether the agent in a folder that is being resumed is still the same agent."""

import dis
import hashlib
import inspect
import linecache
import os
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from importlib.abc import MetaPathFinder
from importlib.machinery import SourceFileLoader
from importlib.util import decode_source, spec_from_file_location
from itertools import chain
from pathlib import Path
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from farmenv._plumbing.errors import InputError
from farmenv.agents._agent import Agent
from farmenv.agents._benchmark.results import Outcome
from farmenv.agents._training.agent_snapshot import is_users

#: The key under which a digest of a user's code is stored.
CODE = "code_sha256"
#: For each module by name, its path and its text.
Sources = dict[str, tuple[str, bytes]]
#: For each module by its path from the agent's folder, the digest of its text.
Digests = dict[str, str]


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


def code_digest(agent: Any, sources: Sources) -> str:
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


# A user's own modules: as they were when a benchmark began, and as each run loaded them.


def own_code(entry: Any) -> tuple[Any, ...]:
    """A function, or an agent's class and its bases below `Agent`."""
    return entry.__mro__[: entry.__mro__.index(Agent)] if isinstance(entry, type) else (entry,)


def sources_of(entries: Iterable[Any]) -> Sources:
    """All of the user's modules that are loaded, if there is any code of the user's to run."""
    modules = [kind.__module__ for kind in chain.from_iterable(map(own_code, entries))]
    sources = {}
    for name, module in list(sys.modules.items()) if modules else ():
        spec = getattr(module, "__dict__", {}).get("__spec__")
        if spec and spec.name == name != "__main__" and _is_own(name, spec.origin, modules):
            with suppress(OSError):
                sources[name] = spec.origin, Path(spec.origin).read_bytes()
    return sources


def _is_own(name: str, file: str | None, known: Iterable[str]) -> bool:
    """An agent's own package counts even if it is installed."""
    if not (file and file.endswith(".py")) or (package := name.partition(".")[0]) == "farmenv":
        return False
    return is_users(name, file) or package in {each.partition(".")[0] for each in known}


def folder_of(entry: Any) -> str:
    """Paths are kept from here, so that a project can be moved, or checked out on each host."""
    file = getattr(sys.modules.get(entry.__module__), "__file__", None)
    return os.path.dirname(os.path.abspath(file)) if file else os.getcwd()


def digests_of(sources: Sources, folder: str) -> Digests:
    return {os.path.relpath(file, folder): _digest(text) for file, text in sources.values()}


def edited(digests: Digests, folder: str) -> list[str]:
    """The paths whose file is now another, or is gone."""
    paths = {name: Path(os.path.normpath(os.path.join(folder, name))) for name in digests}
    now = {name: _digest(path.read_bytes()) for name, path in paths.items() if path.is_file()}
    return [name for name, then in digests.items() if now.get(name) != then]


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()


def import_from(sources: Sources) -> Sources:
    """From now on in this process, import these from the text given.

    Returns a table that grows by each module of the user's that is imported.
    """
    if not (finders := [each for each in sys.meta_path if isinstance(each, _Finder)]):
        sys.meta_path.insert(0, finder := _Finder(sources))
        return finder.loaded
    return finders[0].loaded


class _Finder(MetaPathFinder):
    def __init__(self, sources: Sources) -> None:
        self._sources, self._began = sources, time.time()
        self.loaded: Sources = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name in self._sources:
            return self._spec(name, *self._sources[name])
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        found = next(filter(None, (each.find_spec(name, path, target) for each in later)), None)
        if not (found and type(found.loader) is SourceFileLoader):
            return found
        file = Path(found.loader.path)
        # A library may write a scratch module for itself while it runs.
        is_new = file.is_relative_to(tempfile.gettempdir()) and file.stat().st_mtime > self._began
        if _is_own(name, str(file), self._sources) and not is_new:
            return self._spec(name, str(file), file.read_bytes())
        return found

    def _spec(self, name: str, file: str, text: bytes) -> Any:
        loaded = self.loaded

        class Loader(SourceFileLoader):
            def get_code(self, name: str) -> Any:
                loaded[name] = file, text
                # Tracebacks show these lines. With no time of change, they are never refreshed.
                linecache.cache[file] = len(text), None, decode_source(text).splitlines(True), file
                return self.source_to_code(text, file)

        return spec_from_file_location(name, file, loader=Loader(name, file))
