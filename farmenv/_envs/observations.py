"""How the state is shown, in each encoding."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from farmenv._plumbing.checks import Floats, Ints
from farmenv._signals import Signal

_FREE_KNOTS = np.array([0, 1, 2, 3, 4, 5, 8, 16, 32, 64])


class Observations(ABC):
    """Maps a busy count and a signal's context to an observation, and back."""

    space: spaces.Space[Any]

    def __init__(self, servers: int, signal: Signal) -> None:
        self.servers, self.signal = servers, signal

    def one(self, busy: int) -> Any:
        """The fast path, for a single farm with an empty signal."""
        return busy

    @abstractmethod
    def many(self, busy: Ints, context: Floats | None = None) -> NDArray[Any]:
        """An empty signal needs no `context`."""

    @abstractmethod
    def busy(self, observations: ArrayLike) -> Ints:
        """The busy counts that one or many observations show."""

    @abstractmethod
    def level(self, observations: ArrayLike) -> Ints:
        """The levels that they show, where the signal is listable and not empty."""

    def listed(self) -> NDArray[Any]:
        """For a listable signal, the observation of each entry of a table of prices, in order."""
        level, busy = np.divmod(np.arange(self.signal.levels * self.servers), self.servers)
        return self._at(level, busy)

    def when_full(self) -> NDArray[Any]:
        """For a listable signal, the observations that `listed` leaves out."""
        return self._at(np.arange(self.signal.levels), np.full(self.signal.levels, self.servers))

    def _at(self, level: Ints, busy: Ints) -> NDArray[Any]:
        return self.many(busy, None if self.signal.is_empty else level[:, None].astype(np.float64))


class Index(Observations):
    """The busy count, plus K + 1 for each level of the signal."""

    def __init__(self, servers: int, signal: Signal) -> None:
        super().__init__(servers, signal)
        self.space = spaces.Discrete((servers + 1) * signal.levels)

    def many(self, busy: Ints, context: Floats | None = None) -> NDArray[Any]:
        if context is None:
            return busy.copy()
        return busy + (self.servers + 1) * self.signal.level(busy, context)

    def busy(self, observations: ArrayLike) -> Ints:
        return np.asarray(observations, dtype=np.int64) % (self.servers + 1)

    def level(self, observations: ArrayLike) -> Ints:
        return np.asarray(observations, dtype=np.int64) // (self.servers + 1)


class Plain(Observations):
    """The busy count, followed by the signal in its own units."""

    def __init__(self, servers: int, signal: Signal) -> None:
        super().__init__(servers, signal)
        high = np.array([servers, *[signal.highest] * signal.width], dtype=np.float64)
        self.space = spaces.Box(np.zeros_like(high), high, dtype=np.float64)

    def many(self, busy: Ints, context: Floats | None = None) -> NDArray[Any]:
        assert context is not None
        return np.column_stack([busy, context])

    def busy(self, observations: ArrayLike) -> Ints:
        return np.asarray(observations)[..., 0].astype(np.int64)

    def level(self, observations: ArrayLike) -> Ints:
        return np.asarray(observations)[..., 1].astype(np.int64)


class Features(Observations):
    """The share of busy servers, the free count spread over at most ten knots, and the signal.

    The knots are one-hot for a few free servers, where the best price moves fastest.
    """

    def __init__(self, servers: int, signal: Signal) -> None:
        super().__init__(servers, signal)
        busy = np.arange(servers + 1)
        knots = np.unique(np.minimum(_FREE_KNOTS, servers))
        hats = [np.interp(servers - busy, knots, row) for row in np.eye(len(knots))]
        self._table = np.column_stack([busy / servers, *hats]).astype(np.float32)
        empty = self.many(busy[:1], np.zeros((1, signal.width)))
        self.space = spaces.Box(0.0, 1.0, empty.shape[1:], np.float32)

    def one(self, busy: int) -> Any:
        return self._table[busy].copy()

    def many(self, busy: Ints, context: Floats | None = None) -> NDArray[Any]:
        rows = self._table.take(busy, axis=0)
        if context is None:
            return rows
        return np.hstack([rows, self.signal.features(busy, context)], dtype=np.float32)

    def busy(self, observations: ArrayLike) -> Ints:
        share = np.asarray(observations, dtype=np.float64)[..., 0]
        return np.asarray(np.rint(share * self.servers), dtype=np.int64)

    def level(self, observations: ArrayLike) -> Ints:
        return np.asarray(np.asarray(observations)[..., self._table.shape[1] :].argmax(axis=-1))


def plain(servers: int, signal: Signal) -> Observations:
    return Index(servers, signal) if signal.is_empty else Plain(servers, signal)


def unbatched(row: Any) -> Any:
    """One farm's observation as a single environment gives it, with an index as a Python int."""
    return row if row.ndim else int(row)
