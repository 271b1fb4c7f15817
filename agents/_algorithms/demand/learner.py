"""The quotes to one class of jobs, and the demand curve that their answers point to."""

import numpy as np

from farmenv._model.demand_curve import DemandCurve
from farmenv._plumbing.checks import Flags, Floats, Ints

_MOST_KEPT = 4_000_000
_FEWEST_SALES = 3
#: The cells into which quotes are pooled: of equal counts, of equal ratios, and around each step.
_BY_COUNT, _BY_RATIO = 150, 150
_AROUND_STEP = np.geomspace(1e-5, 3e-2, 12)
_MOST_STEPS, _SUDDEN_SHARE = 6, 0.3
#: The curve's form is chosen anew whenever the answers have grown by this factor.
_RETHINK = 1.3


class DemandLearner:
    """Prices are shares of the highest. A total is a price plus any charge for waiting."""

    def __init__(self) -> None:
        #: None until a few jobs have bought.
        self.curve: DemandCurve | None = None
        self._rethought_at = self.count = 0
        self._batches: list[tuple[Floats, Flags, Ints]] = []

    def record(self, prices: Floats, accepted: Flags, jobs: Ints | int = 0) -> None:
        """Of jobs that were not blocked, with the number of `jobs` that each found."""
        self._batches.append((prices, accepted, np.full(len(prices), jobs, np.int32)))
        self.count += len(prices)

    def answers(self, most: int = _MOST_KEPT) -> tuple[Floats, Flags, Ints]:
        """The latest ones."""
        prices, accepted, jobs = (
            np.concatenate(column)[-_MOST_KEPT:] for column in zip(*self._batches, strict=True)
        )
        self._batches = [(prices, accepted, jobs)]
        return prices[-most:], accepted[-most:], jobs[-most:]

    def update(self, charges: Floats | None = None) -> None:
        """Estimate the curve anew. `charges` has one for each number of jobs present."""
        prices, accepted, jobs = self.answers()
        if np.count_nonzero(accepted & (prices > 0)) < _FEWEST_SALES:
            return
        if rethink := self.count >= _RETHINK * self._rethought_at:
            self._rethought_at = self.count
        totals = prices if charges is None else prices + charges[jobs]
        self.curve = self.curve_of(totals, accepted, rethink)

    def curve_of(self, totals: Floats, accepted: Flags, rethink: bool) -> DemandCurve:
        """Quotes are pooled into cells, each of which stands at its median.

        Where demand has steps, that might lie just above one, so a cell stands at its lowest quote.
        """
        steps = [] if self.curve is None else _sudden_falls(self.curve)
        asked, sold = (np.sort(each[each > 0]) for each in (totals, totals[accepted]))
        edges = _edges(asked, steps)
        firsts = np.searchsorted(asked, edges)
        quotes = np.diff(firsts, append=len(asked))
        sales = np.diff(np.searchsorted(sold, edges), append=len(sold))
        standing = firsts if steps else firsts + (quotes - 1) // 2
        prices = np.where(quotes > 0, asked.take(standing, mode="clip"), edges)
        return DemandCurve(prices, 1.0 * quotes, 1.0 * sales, self.curve, rethink)


def _edges(asked: Floats, steps: list[float]) -> Floats:
    """They reach below the quotes, so that a lower price can be found to be best."""
    low, highest = asked[len(asked) // 50] / 4, max(1.0, asked[-1])
    lowest, around = min(asked[0], low), np.outer(steps, [1 - _AROUND_STEP, 1 + _AROUND_STEP])
    parts = lowest, asked[:: len(asked) // _BY_COUNT + 1], np.geomspace(low, highest, _BY_RATIO)
    return np.unique(np.hstack([*parts, around.ravel()]).clip(lowest, highest))


def _sudden_falls(curve: DemandCurve) -> list[float]:
    """The prices at which a good share of the buyers that are left drop out all but at once."""
    prices, chance = curve.prices, curve.survival()
    middles, falls = np.sqrt(prices[1:] * prices[:-1]), -np.diff(chance) / (chance[:-1] + 1e-3)
    found: list[float] = []
    for index in np.argsort(-falls)[: 5 * _MOST_STEPS]:
        is_near = np.abs(middles / middles[index] - 1) < 0.01
        if falls[is_near].sum() > _SUDDEN_SHARE and len(found) < _MOST_STEPS:
            found.append(middles[index])
            falls[is_near] = 0
    return found
