"""What every component provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._arrivals import ArrivalProcess
from farmenv._compile import inlined
from farmenv._disciplines import Discipline, State
from farmenv._plumbing.checks import Floats, Ints

#: Rows of features, one for each farm.
Rows = NDArray[np.float32]
#: The rows of the array that tells a `History` of the latest arrival at each farm.
ARRIVED_AT, UNTIL_NEXT, JOINED_FOR = range(3)
#: In place of the duration.
NOT_JOINED = -1.0


@inlined
def tell(latest: Floats, env_index: int, time: float, interarrival: float, duration: float) -> None:
    """Fill in one farm's column of that array."""
    latest[ARRIVED_AT, env_index], latest[UNTIL_NEXT, env_index] = time, interarrival
    latest[JOINED_FOR, env_index] = duration


class FarmDimensions(NamedTuple):
    """What a component may know of the farms that it follows."""

    num_envs: int
    servers: int
    process: ArrivalProcess
    service_rate: float
    #: The size of each class.
    sizes: tuple[int, ...]
    discipline: Discipline


class ObservationComponent(ABC):
    """One part of an observation, in three forms: in plain units, as features, and as a level."""

    #: Whether it adds nothing to the observation.
    is_empty: ClassVar[bool] = False
    #: Whether it shows only what an exact model knows, so that all observations can be listed.
    is_listable: ClassVar[bool] = True
    #: Whether the level is the arrival process's own state. Prices then have a row for each.
    shows_process_state: ClassVar[bool] = False

    #: The upper limit of each plain column.
    highest: list[float]
    feature_count: int
    #: The number of values of `level`.
    levels: int

    @classmethod  # noqa: B027
    def check(cls, process: ArrivalProcess) -> None:
        """Refuse arrivals that do not have what this component shows."""

    @abstractmethod
    def __init__(self, dimensions: FarmDimensions) -> None: ...

    @abstractmethod
    def plain(self, state: State) -> Any:
        """One column or several, for one arrival or many."""

    @abstractmethod
    def features(self, state: State, rows: Rows, first: int) -> None:
        """Write numbers from 0 to 1 over the zeros in `rows`, from the column `first` on."""

    def features_of_one(self, state: State, row: Rows, first: int) -> None:
        """The same for one arrival and its one row. Plain Python may be faster there."""
        self.features(state, row[None], first)

    @abstractmethod
    def level(self, state: State) -> Ints: ...

    def from_plain(self, columns: Floats, state: State) -> State:
        """`state` with what these columns show. The other two undo the other two forms."""
        return state

    def from_features(self, columns: Floats, state: State) -> State:
        return state

    def from_level(self, level: Ints, state: State) -> State:
        return state


class History(ObservationComponent):
    """A component that sums up the past, and so must follow the farms."""

    is_listable = False
    levels = 4
    #: A column for each farm, changed in place: the `history` of its next arrival.
    kept: Floats

    def __init__(self, dimensions: FarmDimensions) -> None:
        #: It has the rows `ARRIVED_AT`, `UNTIL_NEXT` and `JOINED_FOR`, and a column for each farm.
        self.latest = np.zeros((3, dimensions.num_envs))

    @abstractmethod
    def restart(self, env_index: int, running: Floats) -> None:
        """An episode begins, with jobs of these durations that have just joined."""

    @abstractmethod
    def advance(self) -> None:
        """Take in the arrivals that `latest` has been told of."""

    def advance_one(self, time: float, interarrival: float, duration: float) -> None:
        """Both steps, for a single farm."""
        tell(self.latest, 0, time, interarrival, duration)
        self.advance()


#: The upper limit of a column that has none.
UNBOUNDED = float(np.finfo(np.float32).max)
