"""What an agent may see besides the busy count. A scenario's `observe` chooses one.

A signal follows a batch of farms. `context` is its state in plain units, one row for each farm,
and `features` and `level` turn such rows into what the Scaled and the Grid environment show.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.jobs import BLOCK, EARLY, JobStream
from farmenv._model.scenario import Scenario, regime_count, server_count
from farmenv._plumbing.checks import Floats, Ints


class Arrivals(NamedTuple):
    """One arrival at each of some farms."""

    lanes: Ints
    #: Its place in the block of jobs last drawn.
    job: Ints
    time: Floats
    gap: Floats
    duration: Floats
    accepted: NDArray[np.bool_]


class Signal(ABC):
    #: The number of columns of `context`, and their upper limit.
    width: int
    highest: float = float(np.finfo(np.float32).max)
    #: The number of values of `level`.
    levels: int = 4

    def __init__(self, scenario: Scenario, farms: int) -> None:
        self._scenario = scenario

    @abstractmethod
    def restart(self, lane: int, stream: JobStream, running: Floats) -> None:
        """An episode begins, with jobs just started that end at the times `running`."""

    def refill(self, lane: int, stream: JobStream) -> None:  # noqa: B027
        """The stream has drawn a new block of jobs."""

    @abstractmethod
    def advance(self, arrivals: Arrivals) -> None: ...

    @abstractmethod
    def context(self) -> Floats: ...

    @abstractmethod
    def features(self, busy: Ints, context: Floats) -> Floats:
        """Numbers from 0 to 1, and not more of them as K grows."""

    @abstractmethod
    def level(self, busy: Ints, context: Floats) -> Ints: ...


class Regime(Signal):
    """The regime of demand at this arrival."""

    width = 1

    def __init__(self, scenario: Scenario, farms: int) -> None:
        super().__init__(scenario, farms)
        self.levels = regime_count(scenario)
        self.highest = self.levels - 1
        self._now, self._next = np.zeros(farms), np.zeros((farms, BLOCK), dtype=np.int8)

    def restart(self, lane: int, stream: JobStream, running: Floats) -> None:
        assert stream.regimes is not None
        self._now[lane] = stream.regimes[0]

    def refill(self, lane: int, stream: JobStream) -> None:
        assert stream.regimes is not None
        self._next[lane] = stream.regimes[1:]

    def advance(self, arrivals: Arrivals) -> None:
        self._now[arrivals.lanes] = self._next[arrivals.lanes, arrivals.job]

    def context(self) -> Floats:
        return self._now[:, None].copy()

    def features(self, busy: Ints, context: Floats) -> Floats:
        return np.asarray(context == np.arange(self.levels), dtype=np.float64)

    def level(self, busy: Ints, context: Floats) -> Ints:
        return context[:, 0].astype(np.int64)


class RecentGaps(Signal):
    """Exponential moving averages of the gaps, over about the last 2, 8 and 32."""

    width = 3
    _WINDOWS = np.array([2.0, 8.0, 32.0])

    def __init__(self, scenario: Scenario, farms: int) -> None:
        super().__init__(scenario, farms)
        self._means = np.zeros((farms, self.width))

    def restart(self, lane: int, stream: JobStream, running: Floats) -> None:
        self._means[lane] = 1 / self._scenario.arrival_rate

    def advance(self, arrivals: Arrivals) -> None:
        means = self._means[arrivals.lanes]
        self._means[arrivals.lanes] = means + (arrivals.gap[:, None] - means) / self._WINDOWS

    def context(self) -> Floats:
        return self._means.copy()

    def features(self, busy: Ints, context: Floats) -> Floats:
        """Near 0 in a rush, one half at the mean rate, and near 1 in a lull."""
        return context / (context + 1 / self._scenario.arrival_rate)

    def level(self, busy: Ints, context: Floats) -> Ints:
        return np.searchsorted([1 / 3, 1 / 2, 2 / 3], self.features(busy, context)[:, 1] + 1e-9)


class Ages(Signal):
    """How long each running job has run, oldest first, with 0 for each free server."""

    #: In mean durations.
    _KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 2.5, 8])

    def __init__(self, scenario: Scenario, farms: int) -> None:
        super().__init__(scenario, farms)
        self.width = server_count(scenario, 1000, "observing ages")
        self._starts, self._ends = np.zeros((2, farms, self.width))
        self._time = np.zeros((farms, 1))

    def restart(self, lane: int, stream: JobStream, running: Floats) -> None:
        self._starts[lane] = self._ends[lane] = self._time[lane] = 0
        self._ends[lane, : len(running)] = running

    def advance(self, arrivals: Arrivals) -> None:
        joined = arrivals.accepted
        lanes, time = arrivals.lanes[joined], arrivals.time[joined]
        free = self._ends[lanes].argmin(axis=1)
        self._starts[lanes, free] = time
        self._ends[lanes, free] = time + arrivals.duration[joined] * EARLY
        self._time[arrivals.lanes, 0] = arrivals.time + arrivals.gap

    def context(self) -> Floats:
        return np.sort((self._time - self._starts) * (self._ends > self._time))[:, ::-1]

    def features(self, busy: Ints, context: Floats) -> Floats:
        """The share of servers whose job's age is near each knot, then the three oldest ages."""
        knots = len(self._KNOTS)
        lanes, slots = np.nonzero(np.arange(self.width) < busy[:, None])
        ages = context[lanes, slots] * self._scenario.service_rate
        place = np.interp(ages, self._KNOTS, np.arange(knots))
        below = np.minimum(place.astype(np.int64), knots - 2)
        cells, upper, size = lanes * knots + below, place - below, len(busy) * knots
        counts = np.bincount(cells, 1 - upper, size) + np.bincount(cells + 1, upper, size)
        oldest = np.minimum(context[:, :3] * self._scenario.service_rate / 2, 1)
        return np.hstack([counts.reshape(-1, knots) / self.width, oldest])

    def level(self, busy: Ints, context: Floats) -> Ints:
        mean_age = context.sum(axis=1) / np.maximum(busy, 1) * self._scenario.service_rate
        return np.asarray(np.searchsorted([0.4, 0.6, 1.5], mean_age))


_SIGNALS: dict[str, type[Signal]] = {"regime": Regime, "gaps": RecentGaps, "ages": Ages}


def make_signal(scenario: Scenario, farms: int) -> Signal | None:
    kind = _SIGNALS.get(scenario.observe)
    return kind(scenario, farms) if kind else None
