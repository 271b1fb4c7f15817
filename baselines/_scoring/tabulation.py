"""Tabulating a policy that can only be asked what it quotes, and evaluating that table."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from farmenv._farm.farm import State
from farmenv._plumbing.checks import Flags, Floats
from farmenv._plumbing.errors import NotExactError
from farmenv.baselines._solvers.cycle import CycleModel, even_edges
from farmenv.baselines._solvers.model import Earnings, ExactModel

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

#: From states to their prices. The answer has a row for each of one or more policies.
PriceQuery = Callable[[State], Floats]


class NoExactScore(NotExactError):
    """The agent can still be simulated. How to ask for that is for the caller to say.

    So its message stops just before that remedy, in the middle of a sentence.
    """

    def with_remedy(self, remedy: str) -> NotExactError:
        return NotExactError(f"{self.args[0]} {remedy}")


class EvaluatedTable(NamedTuple):
    #: In the shape of the layout. Where that does not fix the price, it is the mean.
    table: Floats
    earnings: Earnings


def tabulate(model: ExactModel, query: PriceQuery) -> "FullTabulation | ClockTabulation":
    """Its `prices` are what the policies must quote, if `evaluate` is to speak for them.

    That gives a table for each policy, or one for all if they are alike. Where the states cannot
    all be asked about, `rough` settles for three digits.
    """
    if isinstance(model, CycleModel):
        return ClockTabulation(model, query)
    return FullTabulation(model, query)


class FullTabulation:
    """Asks once in each state in which the job fits."""

    def __init__(self, model: ExactModel, query: PriceQuery) -> None:
        self._layout, self._earnings = (layout := model.layout), model.earnings
        entries = layout.open_entries()
        prices = without_copies(query(layout.states(entries)))
        self._tables = np.zeros((len(prices), layout.levels * layout.fits.size))
        self._tables[:, entries] = prices

    def prices(self, state: State) -> Floats:
        return self._tables[:, self._layout.entry(state)]

    def evaluate(self, rough: bool = False) -> list[EvaluatedTable]:
        tables = map(self._layout.unpadded, self._tables)
        return [EvaluatedTable(table, self._earnings(table)) for table in tables]


class ClockTabulation:
    """For a policy that goes by a clock, and so has infinitely many states.

    It is asked at the start, middle and end of many short stretches. A stretch is halved where its
    three answers do not lie on a line, as at a jump. Then all are halved, until that changes
    nothing. A finer scan, at a few busy counts, first finds changes that are too brief for a
    stretch to show.
    """

    def __init__(self, model: CycleModel, query: PriceQuery) -> None:
        self._model, self.prices, self._period = model, query, model.farm.arrivals.period
        self._slots, self._columns = model.layout.shape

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
            prices = self.prices(state).reshape(-1, _SCANNED // len(counts), len(counts))
            is_bent = np.abs(np.diff(prices, 2, axis=1)) > _SUDDEN * prices[:, 1:-1]
            is_sudden[len(counts) : -len(counts)] |= is_bent.any(axis=0).ravel()
        return np.asarray(moments[is_sudden])

    def _queried(self, starts: Floats, ends: Floats) -> Floats:
        """Prices by policy, stretch, busy count and then moment."""
        inside = np.minimum((ends - starts) / 8, _INSIDE)
        moments = np.stack([starts + inside, (starts + ends) / 2, ends - inside], axis=-1)
        clocks, busy = np.broadcast_arrays(moments[:, None], np.arange(self._columns)[:, None])
        state = State(busy.flatten(), process_state=clocks.ravel() * self._period)
        return self.prices(state).reshape(-1, *clocks.shape)

    def _assessed(self, edges: Floats, prices: Floats) -> tuple[Earnings, Floats]:
        """With the revenue rate that each stretch may have wrong."""
        accept = self._model.farm.chance(prices, State(np.arange(self._columns)[:, None]))
        policy = accept @ _SIMPSON, (prices * accept) @ _SIMPSON
        earnings, weights, costs = self._model.on_stretches(edges, *policy)
        margins = (prices - costs[..., None]) * accept
        return earnings, (weights * np.abs(margins @ [1, -2, 1])).sum(axis=1)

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


def without_copies(by_policy: Floats) -> Floats:
    return by_policy[:1] if (by_policy == by_policy[0]).all() else by_policy
