"""Exploring prices, and counting the answers, for agents that estimate a demand curve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farmenv._model.demand_curve import DemandCurve
from farmenv._plumbing.checks import Floats, Ints

#: Prices are quoted on a fine geometric grid, which reaches this far below the top.
_LOG_STEP, _LOG_RANGE = 5e-4, 7.5
_LONGEST_BATCH = 200


@dataclass
class DemandLearner:
    """Jitters prices to reveal the curve's slope, and draws a few from the whole range to find
    other peaks. `jitter` and `wide` are their sizes after 10,000 arrivals; both shrink with time.
    The curve is due to be estimated anew each time the data has grown by `growth`.
    """

    top: float
    farms: int
    rng: np.random.Generator
    growth: float
    jitter: float
    wide: float

    def __post_init__(self) -> None:
        self.grid = self.top * np.exp(_LOG_STEP * np.arange(-round(_LOG_RANGE / _LOG_STEP), 1))
        self._quotes, self._sales = np.zeros((2, len(self.grid)))
        self._done = self._until = 0

    def phases(self, steps: int) -> Iterator[list[int]]:
        """For each phase between two estimates, the lengths of its batches of steps."""
        while (done := self._done) < steps // self.farms:
            until = max(int(done * self.growth), done + 1 + 200 // self.farms)
            self._until = until = min(until, steps // self.farms)
            yield [min(_LONGEST_BATCH, until - n) for n in range(done, until, _LONGEST_BATCH)]
            self._done = until

    def explorer(self, length: int) -> Callable[[int, Floats], Ints]:
        """From a step of the batch and the prices meant, to the places on `grid` to quote."""
        shape, rng = (length, self.farms), self.rng
        experience = max(self._done * self.farms, 1) / 10_000
        spread = min(self.jitter * experience ** (-1 / 8), 0.5) / _LOG_STEP
        # Some jitters are very short, to find the exact price at which a step in demand lies.
        spread *= np.where(rng.random(shape) < 0.25, 10 ** rng.uniform(-2.5, 0, shape), 1)
        offsets = np.rint(rng.standard_normal(shape) * spread).astype(np.int64)
        is_wide = rng.random(shape) < self.wide * experience ** (-1 / 3)
        anywhere = np.searchsorted(self.grid, self.top * rng.random(shape) ** 2)

        def places(step: int, prices: Floats) -> Ints:
            near = np.abs(np.searchsorted(self.grid, prices) + offsets[step])
            near = np.minimum(near, len(self.grid) - 1)
            return np.asarray(np.where(is_wide[step], anywhere[step], near))

        return places

    def record(self, places: Ints, blocked: NDArray[np.bool_], accepted: NDArray[np.bool_]) -> None:
        self._quotes += np.bincount(places, ~blocked, len(self.grid))
        self._sales += np.bincount(places, accepted, len(self.grid))

    @property
    def arrivals(self) -> int:
        """The arrivals of the phases so far, the present one included."""
        return self._until * self.farms

    def curve(self) -> DemandCurve:
        return DemandCurve(self.grid, self._quotes, self._sales)
