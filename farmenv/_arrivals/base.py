"""What every arrival process provides."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._plumbing.checks import Floats


class Gaps(NamedTuple):
    """The next gaps between arrivals."""

    lengths: Floats
    #: The process's state at the arrival that opens each gap, and at the one after the last gap.
    #: None if the process has no state.
    states: NDArray[Any] | None


class ArrivalProcess(ABC):
    """A description of arrivals. It never changes: whoever draws from it keeps its state."""

    @property
    @abstractmethod
    def mean_rate(self) -> float:
        """Arrivals per unit of time, in the long run."""

    @property
    def peak_rate(self) -> float:
        """The rate in the busiest state."""
        return self.mean_rate

    def peak_load(self, duration: float) -> float:
        """The arrivals that a job of this mean duration can expect to outlast, at the worst."""
        return self.peak_rate * duration

    @property
    def memory(self) -> float:
        """The time in which the process forgets its state, to within a factor of e."""
        return 0.0

    @property
    def is_poisson(self) -> bool:
        """Whether jobs arrive at a steady rate, with no memory."""
        return False

    @property
    def regime_count(self) -> int:
        """How many levels of demand there are. If several, the state is the level's number."""
        return 1

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Any:
        """The state at the first arrival, as one number: a draw of what a typical arrival finds."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, state: Any, count: int) -> Gaps:
        """The `count` gaps that follow an arrival in `state`."""
