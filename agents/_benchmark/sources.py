"""A user's own modules: as they were when a benchmark began, and as each run loaded them."""

import hashlib
import linecache
import os
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from importlib.abc import MetaPathFinder
from importlib.machinery import SourceFileLoader
from importlib.util import decode_source, spec_from_file_location
from itertools import chain
from pathlib import Path
from typing import Any

from farmenv.agents._agent import Agent
from farmenv.agents._training.agent_snapshot import is_users

#: For each module by name, its path and its text.
Sources = dict[str, tuple[str, bytes]]
#: For each module by its path from the agent's folder, the digest of its text.
Digests = dict[str, str]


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
