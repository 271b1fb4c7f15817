"""Seeding the generators that libraries keep in globals, since an agent may draw from them."""

import importlib
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np


def import_torch_if_present() -> None:
    """An agent may import torch only once it runs, which would be too late to seed it."""
    with suppress(Exception):  # An agent that needs a broken torch will say so itself.
        importlib.import_module("torch")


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
        yield
