"""Tabulating a policy that goes by a clock, and so has infinitely many states.

It is asked at the start, middle and end of many short stretches. A stretch is halved where its
three answers do not lie on a line, as at a jump. Then all are halved, until that changes nothing.
A finer scan, at a few busy counts, first finds changes that are too brief for a stretch to show.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from farmenv._disciplines import State
from farmenv._model.buyers import Buyers
from farmenv._plumbing.checks import Flags, Floats
from farmenv.baselines._solvers.solution import Earnings
from farmenv.baselines._solvers.tabulation import (
    EvaluatedTable,
    NoExactScore,
    PriceQuery,
    Tabulation,
    without_copies,
)

#: Relative to the revenue rate: the error that jumps may cause, and the change that halving may.
_JUMPS, _HALVING = 3e-7, 1e-6
_ROUGH = 1000
_FEWEST_STRETCHES, _MOST_PRICES = 256, 10_000_000
#: The ends are asked about this far inside, as a share of the period: past float32's rounding.
_INSIDE = 2e-7
#: The moments of the scan, and the bend, relative to the price, that marks one as sudden.
_SCANNED, _SUDDEN = 2**15, 2e-3
#: The busy counts between an empty and a full farm that share a scan.
_BETWEEN = 8
_SIMPSON = np.array([1, 4, 1]) / 6


def even_edges(parts: int) -> Floats:
    """Dividing, and not multiplying, gives equal edges the very same number."""
    return np.arange(parts + 1) / parts


class PeriodicEvaluation(NamedTuple):
    earnings: Earnings
    #: For each stretch and busy count: the revenue rate from a unit of margin, and the cost.
    weights: Floats
    costs: Floats


#: From the edges of the stretches, and each one's chances of acceptance and incomes.
EvaluateOnStretches = Callable[[Floats, Floats, Floats], PeriodicEvaluation]


class ClockTabulation(Tabulation):
    def __init__(
        self,
        shape: tuple[int, ...],
        period: float,
        buyers: Buyers,
        evaluate: EvaluateOnStretches,
        query: PriceQuery,
    ) -> None:
        self._slots, self._columns = shape
        self._period, self._buyers, self._evaluate, self._query = period, buyers, evaluate, query

    def prices(self, state: State) -> Floats:
        return self._query(state)

    def evaluate(self, rough: bool = False) -> list[EvaluatedTable]:
        jumps, halving = (_ROUGH * _JUMPS, _ROUGH * _HALVING) if rough else (_JUMPS, _HALVING)
        count = self._slots * 2 ** max(math.ceil(math.log2(_FEWEST_STRETCHES / self._slots)), 0)
        edges = np.union1d(even_edges(count), [] if rough else self._sudden_moments())
        self._require_room(len(edges))
        prices, before = self._queried(edges[:-1], edges[1:]), math.nan
        while True:
            policies = without_copies(prices)
            earnings, errors = zip(*(self._assessed(edges, each) for each in policies), strict=True)
            rate = float(np.mean([each.revenue_rate for each in earnings]))
            error = np.max(errors, axis=0)
            # Errors at different jumps are of either sign, so they add as squares.
            if np.linalg.norm(error) > jumps * rate + 1e-200:
                halved = error >= jumps * rate / math.sqrt(len(error))
            elif abs(rate - before) <= halving * rate + 1e-200:
                tables = (self._by_slot(edges, each) for each in policies)
                return list(map(EvaluatedTable, tables, earnings))
            else:
                halved, before = np.ones(len(error), dtype=bool), rate
            edges, prices = self._halved(edges, prices, halved)

    def _sudden_moments(self) -> Floats:
        moments = (np.arange(_SCANNED) + 0.5) / _SCANNED
        is_sudden = np.zeros(_SCANNED, dtype=bool)
        between = np.linspace(0, self._columns - 1, _BETWEEN + 2).round().astype(int)[1:-1]
        for counts in [0], [self._columns - 1], between:  # Several take the moments in turn.
            state = State(np.resize(counts, _SCANNED), process_state=moments * self._period)
            prices = self._query(state).reshape(-1, _SCANNED // len(counts), len(counts))
            is_bent = np.abs(np.diff(prices, 2, axis=1)) > _SUDDEN * prices[:, 1:-1]
            is_sudden[len(counts) : -len(counts)] |= is_bent.any(axis=0).ravel()
        return np.asarray(moments[is_sudden])

    def _queried(self, starts: Floats, ends: Floats) -> Floats:
        """Prices by policy, stretch, busy count and then moment."""
        inside = np.minimum((ends - starts) / 8, _INSIDE)
        moments = np.stack([starts + inside, (starts + ends) / 2, ends - inside], axis=-1)
        clocks, busy = np.broadcast_arrays(moments[:, None], np.arange(self._columns)[:, None])
        state = State(busy.flatten(), process_state=clocks.ravel() * self._period)
        return self._query(state).reshape(-1, *clocks.shape)

    def _assessed(self, edges: Floats, prices: Floats) -> tuple[Earnings, Floats]:
        """With the revenue rate that each stretch may have wrong."""
        accept = self._buyers.chance(prices, State(np.arange(self._columns)[:, None]))
        evaluation = self._evaluate(edges, accept @ _SIMPSON, (prices * accept) @ _SIMPSON)
        margins = (prices - evaluation.costs[..., None]) * accept
        return evaluation.earnings, (evaluation.weights * np.abs(margins @ [1, -2, 1])).sum(axis=1)

    def _halved(self, edges: Floats, prices: Floats, halved: Flags) -> tuple[Floats, Floats]:
        middles = ((edges[:-1] + edges[1:]) / 2)[halved]
        finer = np.union1d(edges, middles)
        # Two edges coincide only once a stretch is too short for floating point.
        self._require_room(len(finer) if len(finer) == len(edges) + len(middles) else math.inf)
        prices, is_new = np.repeat(prices, 1 + halved, axis=1), np.repeat(halved, 1 + halved)
        prices[:, is_new] = self._queried(finer[:-1][is_new], finer[1:][is_new])
        return finer, prices

    def _require_room(self, stretches: float) -> None:
        if 3 * stretches * self._columns > _MOST_PRICES:
            raise NoExactScore(
                "the agent's price changes with the clock too often to be scored exactly;"
            )

    def _by_slot(self, edges: Floats, prices: Floats) -> Floats:
        firsts = np.searchsorted(edges, even_edges(self._slots)[:-1])
        totals = np.add.reduceat(prices @ _SIMPSON * np.diff(edges)[:, None], firsts)
        return np.asarray(totals * self._slots)
