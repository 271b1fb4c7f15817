"""No signal: the busy count alone."""

from typing import Any

import numpy as np

from farmenv._plumbing.checks import Floats, Ints
from farmenv._signals.base import Arrivals, Signal, Watched


class Nothing(Signal):
    """For speed, the environments skip a signal that is empty."""

    is_empty = is_listable = True
    width, levels = 0, 1

    def __init__(self, watched: Watched) -> None:
        self._farms = watched.farms

    def restart(self, lane: int, process_state: Any, running: Floats) -> None:
        pass

    def advance(self, arrivals: Arrivals) -> None:
        pass

    def context(self) -> Floats:
        return np.empty((self._farms, 0))

    def features(self, busy: Ints, context: Floats) -> Floats:
        return context

    def level(self, busy: Ints, context: Floats) -> Ints:
        return np.zeros_like(busy)
