"""Seeding the generators that libraries keep in globals, since an agent may draw from them."""

import importlib.util
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.abc import MetaPathFinder
from typing import Any

import numpy as np


class _SeedTorchOnImport(MetaPathFinder):
    """An agent may import torch only once it runs. Importing it for every agent would be slow."""

    def __init__(self, seed: int) -> None:
        self._seed, self._is_searching = seed, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "torch" or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_seed(torch: Any) -> None:
                execute(torch)
                torch.manual_seed(self._seed)

            spec.loader.exec_module = execute_and_seed
        return spec


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """The caller's own generators are put back afterwards."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(seed)
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.manual_seed(seed % 2**64)
        else:
            sys.meta_path.insert(0, finder := _SeedTorchOnImport(seed % 2**64))
            restore.callback(sys.meta_path.remove, finder)
        yield
