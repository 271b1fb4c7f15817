"""The regime of demand at this arrival."""

from typing import Any

import numpy as np

from farmenv._arrivals import ArrivalProcess
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv._signals.base import Arrivals, Signal, Watched


class Regime(Signal):
    is_listable = shows_process_state = True
    width = 1

    @classmethod
    def check(cls, process: ArrivalProcess) -> None:
        if process.regime_count == 1:
            raise InputError("observe can be 'regime' only where the law of arrivals is 'regimes'")

    def __init__(self, watched: Watched) -> None:
        self.levels = watched.process.regime_count
        self.highest = self.levels - 1
        self._regimes = np.zeros(watched.farms)

    def restart(self, lane: int, process_state: Any, running: Floats) -> None:
        self._regimes[lane] = process_state

    def advance(self, arrivals: Arrivals) -> None:
        self._regimes[arrivals.lanes] = arrivals.next_state

    def context(self) -> Floats:
        return self._regimes[:, None].copy()

    def features(self, busy: Ints, context: Floats) -> Floats:
        return np.asarray(context == np.arange(self.levels), dtype=np.float64)

    def level(self, busy: Ints, context: Floats) -> Ints:
        return context[:, 0].astype(np.int64)
