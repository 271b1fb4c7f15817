"""What every arrival process provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._plumbing.checks import Floats, Ints


class Interarrivals(NamedTuple):
    """The next interarrival times."""

    lengths: Floats
    #: The process's state at the arrival that opens each interarrival time, and at the one after
    #: the last interarrival time. None if the process has no state.
    states: NDArray[Any] | None


class ArrivalProcess(ABC):
    """A description of arrivals. It never changes: whoever draws from it keeps its state."""

    has_state: ClassVar[bool] = True
    #: The time after which the rate repeats, or 0 if it follows no clock. If it does, the state is
    #: the clock.
    period: float = 0.0

    @property
    @abstractmethod
    def mean_rate(self) -> float:
        """Arrivals per unit of time, in the long run."""

    @property
    def peak_rate(self) -> float:
        return max(self.level_rates)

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
    def level_rates(self) -> tuple[float, ...]:
        """The arrival rate at each level of demand: a regime, or a slot of the period."""
        return (self.mean_rate,)

    @property
    def levels(self) -> int:
        return len(self.level_rates)

    def level(self, states: NDArray[Any], levels: int) -> Ints:
        """The level of each state. A clock may be cut into any number of `levels`."""
        return states.astype(np.int64)

    def state_at(self, level: Ints, levels: int) -> NDArray[Any]:
        """A state in the middle of each level."""
        return level

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Any:
        """The state at the first arrival, as one number: a draw of what a typical arrival finds."""

    def draw_quickly(self, rng: np.random.Generator, state: Any, count: int) -> Interarrivals:
        """`draw`, to within the last digit."""
        return self.draw(rng, state, count)

    @abstractmethod
    def draw(self, rng: np.random.Generator, state: Any, count: int) -> Interarrivals:
        """The `count` interarrival times that follow an arrival in `state`."""
