"""Poisson arrivals at a rate that repeats, with exponential durations, and perhaps a queue."""

import math
from typing import NamedTuple

import numpy as np

from farmenv._arrivals.cycle import Cycle
from farmenv._model.buyers import waiting_charges
from farmenv._model.demand import Demand, Responder
from farmenv._model.scenario import Scenario, server_count
from farmenv._model.waiting import OnePriceWithWaits, WaitingDemand
from farmenv._plumbing.checks import Floats, Ints, at_most, frozen
from farmenv._plumbing.errors import ConvergenceError, NotExactError
from farmenv.baselines._solvers.base import (
    ExactModel,
    Fixed,
    Search,
    Waiting,
    has_exponential_service,
)
from farmenv.baselines._solvers.clock_survey import ClockSurvey, Course
from farmenv.baselines._solvers.iteration import TOLERANCE
from farmenv.baselines._solvers.periodic import Path, PeriodicChain
from farmenv.baselines._solvers.solution import Earnings, Solution, widened
from farmenv.baselines._solvers.survey import Ask, Survey

#: A table of prices grows up to the first size for a bracket of `TOLERANCE`, and up to the second
#: for one of `_LOOSE`.
_MANY_PRICES, _MOST_PRICES = 1_000_000, 20_000_000
_LOOSE = 1e-6
_MOST_SWEEPS = 30


class _Pieces(NamedTuple):
    """Stretches of the period, each within one row of a table and one slot."""

    lengths: Floats
    rows: Ints
    #: The arrival rate over its mean.
    weights: Floats

    def mean_by_row(self, values: Floats) -> Floats:
        firsts = np.flatnonzero(np.diff(self.rows, prepend=-1))
        totals = np.add.reduceat(values * self.lengths[:, None], firsts)
        return np.asarray(totals / np.add.reduceat(self.lengths, firsts)[:, None])


class CycleModel(ExactModel):
    """A table's rows are equal parts of the period, and there may be any number of them."""

    handles = ("a cycle", "a queue")
    has_process_state = is_slow = True

    def __init__(self, scenario: Scenario) -> None:
        servers = server_count(scenario, 1000, "exact results with a cycle")
        at_most("queue", scenario.queue, 1000, "exact results with a cycle")
        super().__init__(scenario)
        assert isinstance(scenario.arrivals, Cycle)
        self._cycle = scenario.arrivals
        # Time is counted in mean gaps, so that rates are per arrival.
        self._weights = np.array(self._cycle.rates) / scenario.arrival_rate
        self._length = self._cycle.period * scenario.arrival_rate
        running = np.minimum(np.arange(servers + scenario.queue + 1), servers)
        self._leaving = running * (scenario.service_rate / scenario.arrival_rate)

    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        return isinstance(scenario.arrivals, Cycle) and has_exponential_service(scenario)

    @property
    def costs_follow_info(self) -> bool:
        return True

    def _pieces(self, edges: Floats, more: Floats | None = None) -> _Pieces:
        """`edges` are those of the rows, as shares of the period. `more` cuts it there too."""
        slots = len(self._weights)
        cuts = np.concatenate([edges, _even(slots), () if more is None else more])
        cuts = np.unique(cuts)
        middles = (cuts[1:] + cuts[:-1]) / 2
        rows = np.minimum(np.searchsorted(edges, middles, side="right") - 1, len(edges) - 2)
        weights = self._weights[np.minimum((middles * slots).astype(np.int64), slots - 1)]
        return _Pieces(np.diff(cuts) * self._length, rows, weights)

    def _chain(self, pieces: _Pieces, accept: Floats) -> PeriodicChain:
        joining = pieces.weights[:, None] * accept[pieces.rows]
        return PeriodicChain(pieces.lengths, joining, self._leaving)

    def _costs(self, pieces: _Pieces, accept: Floats, income: Floats) -> Path:
        return self._chain(pieces, accept).costs(pieces.weights[:, None] * income[pieces.rows])

    def _found(self, pieces: _Pieces, accept: Floats) -> Floats:
        """The chance that an arrival falls in each piece and finds each busy count."""
        arrivals = pieces.weights * pieces.lengths / self._length
        return np.asarray(self._chain(pieces, accept).occupancy() * arrivals[:, None])

    def _earnings(self, found: Floats, income: Floats) -> Earnings:
        occupancy, gain = found.sum(axis=0), float((found[:, :-1] * income).sum())
        return Earnings(self.billing_rate * gain, frozen(occupancy), float(occupancy[-1]))

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        pieces = self._pieces(_even(len(paid)))
        return self._earnings(self._found(pieces, accept), (paid * accept)[pieces.rows])

    def survey(self, ask: Ask) -> Survey:
        def course(edges: Floats, accept: Floats, income: Floats) -> Course:
            pieces = self._pieces(edges)
            found, costs = self._found(pieces, accept), self._costs(pieces, accept, income).means
            earnings = self._earnings(found, income[pieces.rows])
            return Course(earnings, self.billing_rate * found[:, :-1], costs)

        return ClockSurvey(self.layout.shape, self._cycle.period, self.buyers, course, ask)

    def for_one_price(self, demand: Demand) -> Demand:
        return OnePriceWithWaits(demand, waiting_charges(self.scenario)[:-1])

    def fixed(self, prices: Floats) -> Fixed:
        earned = [self.earnings(np.full((1, len(self._leaving) - 1), price)) for price in prices]
        return Fixed(*np.array([(each.revenue_rate, each.blocking) for each in earned]).T)

    def waiting(self) -> Waiting:
        raise NotExactError("a cycle's clock is continuous, so the farm has infinitely many states")

    def solve(self, search: Search) -> Solution:
        """Policy iteration on tables with ever more rows, until little is left to gain.

        A policy that earns R and has the opportunity costs b(t) proves that θ* is at most R plus
        the mean over time of λ(t)·max_k [m(b_k) − its own margin against b_k].
        """
        demand: Responder = search.demands[0]
        if self.scenario.queue:
            demand = WaitingDemand(search.demands[0], waiting_charges(self.scenario)[:-1])
        costs = self._first_costs(demand)
        while True:
            pieces = self._pieces(_even(len(costs)), self._near_ends_of_slots(len(costs)))
            for _ in range(2):
                prices, accept = demand.best(costs)
                path = self._costs(pieces, accept, prices * accept)
                costs = pieces.mean_by_row(path.means)
            earned = self.evaluate(prices, accept)
            unearned = self.billing_rate * _most_unearned(demand, pieces, path, prices, accept)
            width = unearned / max(earned.revenue_rate + unearned, 1e-300)
            search.progress(width)
            if not (finer := _refinement(width, costs.size)):
                break
            costs = np.repeat(costs, finer, axis=0)
        return Solution(
            revenue_rate=earned.revenue_rate,
            prices=frozen(prices),
            bounds=widened(earned.revenue_rate * (1 - 1e-10), earned.revenue_rate + unearned),
            opportunity_costs=frozen(costs),
            occupancy=earned.occupancy,
            blocking=earned.blocking,
            optimal_among=self.among.value,
        )

    def _first_costs(self, demand: Responder) -> Floats:
        """Those of a good policy with a few rows in each slot."""
        slots = len(self._weights)
        pieces = self._pieces(_even(slots * math.ceil(64 / slots)))
        costs = np.zeros((len(pieces.rows), len(self._leaving) - 1))
        for _ in range(_MOST_SWEEPS):
            prices, accept = demand.stages()[0](costs)
            before, costs = costs, self._costs(pieces, accept, prices * accept).means
            if np.abs(costs - before).max() <= 1e-4 * costs.max():
                break
        return costs

    def _near_ends_of_slots(self, rows: int) -> Floats:
        """Where jobs are far shorter than a row, the costs move only just before a slot ends."""
        durations_in_row = self._length / rows * self._leaving[1]
        steps = 0.8 ** np.arange(1, math.log(max(10 * durations_in_row, 1), 1.25)) / rows
        return np.subtract.outer(_even(len(self._weights))[1:], steps).ravel()


def _even(parts: int) -> Floats:
    """Dividing, and not multiplying, gives equal edges the very same number."""
    return np.arange(parts + 1) / parts


def _most_unearned(
    demand: Responder, pieces: _Pieces, costs: Path, prices: Floats, accept: Floats
) -> float:
    """Per arrival. A shortfall is convex in the cost, so it is largest at an end of its range."""
    starts, ends = costs.edges[:-1], costs.edges[1:]
    # Within a piece the cost bends. Twice a parabola's overshoot allows for that.
    bend = 3 * (costs.means - (starts + ends) / 2)
    lowest = np.minimum(starts, ends) + np.minimum(bend, 0)
    highest = np.maximum(starts, ends) + np.maximum(bend, 0)
    worst = np.zeros(len(pieces.rows))
    for cost in (lowest, highest):
        best, sold = demand.best(cost)
        shortfall = (best - cost) * sold - (prices[pieces.rows] - cost) * accept[pieces.rows]
        worst = np.maximum(worst, shortfall.max(axis=1))
    return float((pieces.weights * worst) @ pieces.lengths / pieces.lengths.sum())


def _refinement(width: float, size: int) -> int:
    """Into how many to cut each row, or 0 to stop. The width falls as the square of that."""
    aim, most = (TOLERANCE, _MANY_PRICES) if width <= _LOOSE else (_LOOSE, _MOST_PRICES)
    if width <= TOLERANCE or (width <= _LOOSE and 2 * size > most):
        return 0
    if not (2 * size <= most and math.isfinite(width)):
        raise ConvergenceError(
            f"with {size:,} prices, the bracket on this cycle's revenue rate is still {width:.1e} "
            "wide, relative; use fewer slots or servers"
        )
    wanted = 2 ** math.ceil(math.log2(width / aim) / 2 + 0.01)
    return int(min(wanted, 8, 2 ** int(math.log2(most / size))))
