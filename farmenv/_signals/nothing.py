"""No signal: the busy count alone."""

import numpy as np

from farmenv._plumbing.checks import Ints
from farmenv._signals.base import Rows, Signal, Situation, Watched


class Nothing(Signal):
    """The environments leave it out."""

    is_empty = True

    def __init__(self, watched: Watched) -> None:
        self.highest, self.feature_count, self.levels = [], 0, 1

    def plain(self, seen: Situation) -> list[float]:
        return []

    def features(self, seen: Situation, rows: Rows, first: int) -> None:
        pass

    def level(self, seen: Situation) -> Ints:
        return np.zeros(np.shape(seen.busy), dtype=np.int64)
