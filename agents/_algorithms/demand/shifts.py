"""Finding, in what an agent observes, levels that foretell the arrival rate."""

from collections import deque

import numpy as np

from farmenv._arrivals import Regimes
from farmenv._plumbing.checks import Floats
from farmenv.agents._algorithms.demand.reading import Levels

_MOST_LEVELS = 4
#: An observation with more columns lists job ages, and is no summary of demand.
_MOST_COLUMNS = 16
_KEPT_BATCHES = 50
_MOST_SCANNED = 20_000


class Shifts:
    """Recent observations, each with the interarrival time and the observation that followed it."""

    def __init__(self) -> None:
        self._batches: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_KEPT_BATCHES)

    def add(self, seen: Floats, interarrivals: Floats, after: Floats) -> None:
        if seen.shape[1] <= _MOST_COLUMNS:
            self._batches.append((seen, interarrivals, after))

    def fit(self) -> tuple[Levels, Regimes] | None:
        """The most telling levels, with their rates and switches; None if none predicts."""
        if not self._batches:
            return None
        seen, interarrivals, after = map(np.concatenate, zip(*self._batches, strict=True))
        some = slice(None, None, len(interarrivals) // _MOST_SCANNED + 1)
        # Column 0 is the busy count, which depends on the prices, so it is no regime.
        options = [(*_cut(seen[some, n], interarrivals[some]), n) for n in range(1, seen.shape[1])]
        _, edges, column = max(options, key=lambda option: option[0])
        if not edges:
            return None
        levels, count = Levels(column, np.array(edges)), len(edges) + 1
        now = levels.of(seen)
        time = np.bincount(now, interarrivals, count) + interarrivals.mean()
        moves = np.bincount(now * count + levels.of(after), minlength=count**2).reshape(
            count, count
        )
        switching = (moves + 1e-3) * (1 - np.eye(count)) / time[:, None]
        return levels, Regimes(tuple(moves.sum(axis=1) / time), switching.tolist())


def _cut(values: Floats, interarrivals: Floats) -> tuple[float, list[float]]:
    """Edges that each add clearly to the likelihood of Poisson arrivals, and that likelihood."""
    candidates = np.unique(np.quantile(values, np.linspace(0, 1, 41)[1:-1], method="lower"))
    cells = np.searchsorted(candidates, values)
    counts, times = (
        np.bincount(cells, weights, len(candidates) + 1) for weights in (None, interarrivals)
    )

    def likelihood(cuts: list[int]) -> float:
        count, time = (np.add.reduceat(totals, [0, *sorted(cuts)]) for totals in (counts, times))
        return float(count @ np.log((count + 1) / (time + interarrivals.mean())))

    cuts: list[int] = []
    while len(cuts) < min(_MOST_LEVELS - 1, len(candidates)):
        more = ([*cuts, n] for n in range(1, len(candidates) + 1) if n not in cuts)
        if likelihood(best := max(more, key=likelihood)) < likelihood(cuts) + 30 + 0.005 * len(
            interarrivals
        ):
            break
        cuts = best
    return likelihood(cuts), [float(candidates[cut - 1]) for cut in sorted(cuts)]
