"""What every signal provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._arrivals import ArrivalProcess
from farmenv._plumbing.checks import Floats, Ints


class Watched(NamedTuple):
    """What a signal may know of the farms that it follows. A farm's index is its lane."""

    farms: int
    servers: int
    process: ArrivalProcess
    service_rate: float


class Arrivals(NamedTuple):
    """One arrival at each of some farms."""

    lanes: Ints
    time: Floats
    accepted: NDArray[np.bool_]
    #: When the job ends, if it was accepted.
    end: Floats
    #: The time until the next arrival, and the arrival process's state then.
    gap: Floats
    next_state: NDArray[Any]


class Signal(ABC):
    """Follows a batch of farms.

    `context` is its state in plain units, one row for each farm. `features` and `level` turn such
    rows into what the Scaled and the Grid environment show.
    """

    #: Whether an agent sees the busy count and no more.
    is_empty: ClassVar[bool] = False
    #: Whether the context is no more than its level, so that all observations can be listed.
    is_listable: ClassVar[bool] = False
    #: Whether the level is the arrival process's own state. Prices then have a row for each.
    shows_process_state: ClassVar[bool] = False

    #: The number of columns of `context`, and their upper limit.
    width: int
    highest: float = float(np.finfo(np.float32).max)
    #: The number of values of `level`.
    levels: int = 4

    @classmethod  # noqa: B027
    def check(cls, process: ArrivalProcess) -> None:
        """Refuse arrivals that do not have what this signal shows."""

    @abstractmethod
    def __init__(self, watched: Watched) -> None: ...

    @abstractmethod
    def restart(self, lane: int, process_state: Any, running: Floats) -> None:
        """An episode begins, with jobs just started that end at the times `running`."""

    @abstractmethod
    def advance(self, arrivals: Arrivals) -> None: ...

    @abstractmethod
    def context(self) -> Floats: ...

    @abstractmethod
    def features(self, busy: Ints, context: Floats) -> Floats:
        """Numbers from 0 to 1, and not more of them as K grows."""

    @abstractmethod
    def level(self, busy: Ints, context: Floats) -> Ints: ...
