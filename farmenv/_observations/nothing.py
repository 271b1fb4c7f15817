"""No component: the busy count alone."""

import numpy as np

from farmenv._disciplines import State
from farmenv._observations.base import FarmDimensions, ObservationComponent, Rows
from farmenv._plumbing.checks import Ints


class Nothing(ObservationComponent):
    """The environments leave it out."""

    is_empty = True

    def __init__(self, dimensions: FarmDimensions) -> None:
        self.highest, self.feature_count, self.levels = [], 0, 1

    def plain(self, state: State) -> list[float]:
        return []

    def features(self, state: State, rows: Rows, first: int) -> None:
        pass

    def level(self, state: State) -> Ints:
        return np.zeros(np.shape(state.busy), dtype=np.int64)
