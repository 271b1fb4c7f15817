"""Poisson arrivals at a rate that repeats, with exponential durations."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.sparse.linalg import LinearOperator, gmres

from farmenv._compile import compiled, inlined
from farmenv._model.demand import Demand, Responder
from farmenv._model.scenario import Scenario, farm_of, server_count
from farmenv._plumbing.checks import Floats, Ints, at_most, frozen
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.model import (
    ITERATED,
    TOLERANCE,
    Earnings,
    ExactModel,
    Progress,
    Solution,
    ignore_progress,
    relative_width,
    widened,
)

#: The most prices of the policy that proves θ*, and of the table that is handed out.
_MOST_IN_PROOF, _MOST_IN_TABLE = 8_000_000, 1_000_000
_MOST_SWEEPS = 30
_ROWS_IN_PLAN = 192


class _Pieces(NamedTuple):
    """Stretches of the period, each within one row of a table and one slot."""

    lengths: Floats
    rows: Ints
    #: The arrival rate over its mean.
    weights: Floats


class _Proof(NamedTuple):
    """A policy on pieces of any length, what it earns, and the most that any policy can."""

    edges: Floats
    costs: Floats
    earned: float
    highest: float


class CycleModel(ExactModel):
    """A table's rows are equal parts of the period, and there may be any number of them."""

    is_slow = True

    def __init__(self, scenario: Scenario) -> None:
        server_count(scenario, 1000, "exact results with a cycle")
        at_most("queue", farm_of(scenario).waiting_places, 1000, "exact results with a cycle")
        super().__init__(scenario)
        self._weights = np.array(self.farm.arrivals.level_rates) / scenario.arrival_rate
        self._length = self.farm.arrivals.period * scenario.arrival_rate
        self._leaving = self.farm.throughput * (scenario.service_rate / scenario.arrival_rate)

    def _pieces(self, edges: Floats) -> _Pieces:
        """`edges` are those of the rows, as shares of the period."""
        slots = len(self._weights)
        cuts = np.union1d(edges, even_edges(slots))
        rows = np.searchsorted(edges, cuts[:-1], side="right") - 1
        in_slot = np.searchsorted(even_edges(slots), cuts[:-1], side="right") - 1
        return _Pieces(np.diff(cuts) * self._length, rows, self._weights[in_slot])

    def _chain(self, pieces: _Pieces, accept: Floats) -> "PeriodicChain":
        joining = pieces.weights[:, None] * accept[pieces.rows]
        return PeriodicChain(pieces.lengths, joining, self._leaving)

    def _costs(self, pieces: _Pieces, accept: Floats, income: Floats) -> "_Path":
        return self._chain(pieces, accept).costs(pieces.weights[:, None] * income[pieces.rows])

    def _found(self, pieces: _Pieces, accept: Floats) -> Floats:
        """The chance that an arrival falls in each piece and finds each busy count."""
        arrivals = pieces.weights * pieces.lengths / self._length
        return np.asarray(self._chain(pieces, accept).occupancy() * arrivals[:, None])

    def _earnings(self, found: Floats, income: Floats) -> Earnings:
        occupancy, gain = found.sum(axis=0), float((found[:, :-1] * income).sum())
        return Earnings(self.farm.billing_rate * gain, frozen(occupancy), float(occupancy[-1]))

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        pieces = self._pieces(even_edges(len(paid)))
        return self._earnings(self._found(pieces, accept), (paid * accept)[pieces.rows])

    def on_stretches(
        self, edges: Floats, accept: Floats, income: Floats
    ) -> tuple[Earnings, Floats, Floats]:
        """Of a policy on these stretches of the period, each of which lies in one slot.

        For each stretch and busy count, there follow the revenue rate from a unit of margin, and
        the opportunity cost.
        """
        pieces = self._pieces(edges)
        found, costs = self._found(pieces, accept), self._costs(pieces, accept, income).means
        earnings = self._earnings(found, income[pieces.rows])
        return earnings, self.farm.billing_rate * found[:, :-1], costs

    def plan(self, demands: list[Demand]) -> tuple[Floats, Floats]:
        demand, slots = self.responders(demands)[0], len(self._weights)
        rows = slots * math.ceil(_ROWS_IN_PLAN / slots)
        costs = _in_equal_rows(*self._first_guess(demand, rows), rows)
        return demand.best(costs)[0], costs

    def solve(self, demands: list[Demand], progress: Progress = ignore_progress) -> Solution:
        demand = self.responders(demands)[0]
        proof = self._proof(demand, progress)
        rows = len(self._weights)
        while True:
            costs = _in_equal_rows(proof.edges, proof.costs, rows)
            solution = self._solution_with(demand.best(costs)[0], costs)
            earned = solution.revenue_rate
            lost = relative_width(earned, proof.highest)
            if lost <= 0.99 * TOLERANCE or 2 * costs.size > _MOST_IN_TABLE:
                break
            rows *= 4 if lost > 10 * TOLERANCE and 4 * costs.size <= _MOST_IN_TABLE else 2
        # A table that is fine enough stands for the optimum, and so scores exactly 1.
        best = earned if lost <= TOLERANCE else max(proof.earned, earned)
        return replace(solution, revenue_rate=best, bounds=widened(earned, proof.highest, ITERATED))

    def _proof(self, demand: Responder, progress: Progress) -> _Proof:
        """Policy iteration on ever shorter pieces, where prices move, until little is left to gain.

        A policy that earns R and has the opportunity costs b(t) proves that θ* is at most R plus
        the mean over time of λ(t)·max_k [m(b_k) − its own margin against b_k]. Where there
        is no room for more pieces, that bracket is left as wide as it is.
        """
        slots = len(self._weights)
        edges, costs = self._first_guess(demand, slots * math.ceil(64 / slots))
        for _ in range(_MOST_SWEEPS):
            pieces = self._pieces(edges)
            for _ in range(2):
                prices, accept = demand.best(costs)
                path = self._costs(pieces, accept, prices * accept)
                costs = path.means
            earned = self._earnings(self._found(pieces, accept), prices * accept).revenue_rate
            unearned = self.farm.billing_rate * _most_unearned(demand, pieces, path, prices, accept)
            highest = earned + float(unearned.sum())
            progress(width := relative_width(earned, highest))
            proof = _Proof(edges, costs, earned, highest)
            room = _MOST_IN_PROOF // costs.shape[1]
            parts = _parts(np.nan_to_num(unearned / highest), TOLERANCE / 3, room)
            if width <= TOLERANCE / 2 or len(parts) > 0.8 * room:
                break
            places = np.append(0, np.cumsum(parts))
            edges = np.interp(np.arange(places[-1] + 1), places, edges)
            costs = np.repeat(costs, parts, axis=0)
        return proof

    def _first_guess(self, demand: Responder, rows: int) -> tuple[Floats, Floats]:
        """A few pieces in each slot, and the costs of a good policy on them."""
        slots = len(self._weights)
        # Where jobs are far shorter than a piece, the costs move only just before a slot ends.
        durations_in_row = self._length / rows * self._leaving[1]
        before_end = 0.6 ** np.arange(1, -math.log(max(10 * durations_in_row, 1), 0.6)) / rows
        before_end = before_end[: _MOST_IN_PROOF // (2 * slots * len(self._leaving))]
        edges = np.union1d(even_edges(rows), np.subtract.outer(even_edges(slots)[1:], before_end))
        pieces, costs = self._pieces(edges), np.zeros((len(edges) - 1, len(self._leaving) - 1))
        for _ in range(_MOST_SWEEPS):
            prices, accept = demand.best(costs, rough=True)
            before, costs = costs, self._costs(pieces, accept, prices * accept).means
            if np.abs(costs - before).max() <= 1e-4 * costs.max():
                break
        return edges, costs


def _in_equal_rows(edges: Floats, costs: Floats, rows: int) -> Floats:
    """From the costs between `edges`, their means over equal parts of the period."""
    cuts = np.union1d(edges, even_edges(rows))
    pieces = np.searchsorted(edges, cuts[:-1], side="right") - 1
    firsts = np.searchsorted(cuts, even_edges(rows)[:-1])
    return np.asarray(np.add.reduceat(costs[pieces] * np.diff(cuts)[:, None], firsts) * rows)


def _most_unearned(
    demand: Responder, pieces: _Pieces, costs: "_Path", prices: Floats, accept: Floats
) -> Floats:
    """By piece, per arrival. A shortfall is convex, so it peaks at an end of the costs."""
    starts, ends = costs.edges[:-1], costs.edges[1:]
    # Within a piece the cost bends. Twice a parabola's overshoot allows for that.
    bend = 3 * (costs.means - (starts + ends) / 2)
    lowest = np.minimum(starts, ends) + np.minimum(bend, 0)
    highest = np.maximum(starts, ends) + np.maximum(bend, 0)
    worst = np.zeros(len(pieces.rows))
    for cost in (lowest, highest):
        best, sold = demand.best(cost)
        shortfall = (best - cost) * sold - (prices - cost) * accept
        worst = np.maximum(worst, shortfall.max(axis=1))
    return np.asarray(pieces.weights * worst * pieces.lengths / pieces.lengths.sum())


def _parts(unearned: Floats, aim: float, room: int) -> Ints:
    """Into how many to cut each piece. What it leaves unearned falls as the square of that."""
    roots = np.cbrt(unearned)
    wanted = np.clip(roots * math.sqrt(roots.sum() / aim), 1, 8)
    share = np.clip((room - len(wanted)) / max((wanted - 1).sum(), 1), 0, 1)
    return np.asarray(np.rint(1.2 + share * (wanted - 1)), dtype=np.int64)


def even_edges(parts: int) -> Floats:
    """Dividing, and not multiplying, gives equal edges the very same number."""
    return np.arange(parts + 1) / parts


# A birth-death chain whose rates repeat, constant on each piece of the period.
#
# Two linear equations describe it, each in a number for every busy count k below the largest. With
# a_k the rate of joining, d_k that of leaving and r_k that of income:
#
#     forwards,  G_k = P[more than k]:   G′ = a_k·(G_{k−1} − G_k) − d_{k+1}·(G_k − G_{k+1})
#     backwards, the opportunity costs:  b′ = r_k − r_{k+1} + d_k·b_{k−1} + a_{k+1}·b_{k+1}
#                                             − (a_k + d_{k+1})·b_k
#
# Both forget their start, so each has one solution that repeats.


#: The expected events in one stride. Beyond about 700, the chance of none would round to 0.
_STRIDE = 600.0
#: Pieces times busy counts in one compiled call, during which Ctrl-C has to wait.
_ENTRIES_AT_ONCE = 8192
#: In mean durations. After so long, a farm with no long queue has forgotten its start.
_MEMORY = 30


@inlined
def _stride(
    terms: Floats, rate: float, time: float, x: Floats, total: Floats, work: Floats
) -> None:
    """Move x on by `time`, and add its integral to `total`, by uniformisation at `rate`.

    The rows of `terms` are the weights of the entry below, of the entry itself and of the one above
    in one step, and the step's constant. `x` and `work`'s two rows have a 0 at each end.
    """
    size, events = len(total), rate * time
    chance = np.exp(-events)
    beyond = -np.expm1(-events)
    work[0, :] = x
    x[:] = 0.0
    step = 0
    while True:
        now, after = work[step % 2], work[1 - step % 2]
        for k in range(size):
            x[k + 1] += chance * now[k + 1]
            total[k] += beyond / rate * now[k + 1]
            after[k + 1] = (
                terms[0, k] * now[k] + terms[1, k] * now[k + 1] + terms[2, k] * now[k + 2]
            ) + terms[3, k]
        step += 1
        chance *= events / step
        beyond = max(beyond - chance, 0.0)
        if step > events and chance < 1e-17 * min(events, 1.0):
            return


@compiled
def _through_pieces(
    lengths: Floats,
    joining: Floats,
    leaving: Floats,
    source: Floats,
    backwards: bool,
    pieces: Ints,
    edges: Floats,
    means: Floats,
) -> None:
    """Carry the solution through these pieces in turn, from the edge at which the first begins.

    It writes each one's other edge, and its mean over the zeros in `means`.
    """
    size = joining.shape[1]
    terms, work, x = np.zeros((4, size)), np.zeros((2, size + 2)), np.zeros(size + 2)
    x[1:-1] = edges[pieces[0] + 1 if backwards else pieces[0]]
    for piece in pieces:
        rate = 0.0
        for k in range(size):
            rate = max(rate, 1.02 * (joining[piece, k] + leaving[k + 1]))
        for k in range(size):
            above = joining[piece, min(k + 1, size - 1)] if backwards else leaving[k + 1]
            terms[0, k] = (leaving[k] if backwards else joining[piece, k]) / rate
            terms[1, k] = 1 - (joining[piece, k] + leaving[k + 1]) / rate
            terms[2, k], terms[3, k] = above / rate, source[piece, k] / rate
        left, latest = lengths[piece], edges[piece if backwards else piece + 1]
        latest[:] = np.inf
        while left > 0:
            time = min(left, _STRIDE / rate)
            _stride(terms, rate, time, x, means[piece], work)
            left -= time
            if left > 0 and np.abs(x[1:-1] - latest).max() <= 1e-14 * np.abs(x).max() + 1e-200:
                means[piece] += left * x[1:-1]  # It has come to rest.
                left = 0.0
            latest[:] = x[1:-1]
        means[piece] /= lengths[piece]


class _Path(NamedTuple):
    #: At each edge of a piece, and the mean over each piece.
    edges: Floats
    means: Floats


class PeriodicChain:
    def __init__(self, lengths: Floats, joining: Floats, leaving: Floats) -> None:
        """`joining` has a row for each piece, and `leaving` an entry for each busy count."""
        self._lengths, self._joining, self._leaving = (
            lengths,
            np.ascontiguousarray(joining),
            leaving,
        )
        #: About how much of its start the solution forgets in one period.
        self._forgetting = min(float(lengths.sum() * leaving[1]), 1.0)

    def occupancy(self) -> Floats:
        """For each piece, the share of its time that is spent at each busy count."""
        source = np.zeros_like(self._joining)
        source[:, 0] = self._joining[:, 0]
        above = self._repeating(source, backwards=False).means
        return np.maximum(-np.diff(above, prepend=1.0, append=0.0), 0.0)

    def costs(self, income: Floats) -> _Path:
        return self._repeating(-np.diff(income, append=0.0), backwards=True)

    def _through_period(
        self, start: Floats, source: Floats, backwards: bool, skipped: int = 0
    ) -> _Path:
        """The `start` is that of the first piece after the `skipped` ones."""
        count, size = source.shape
        path = _Path(edges=np.empty((count + 1, size)), means=np.zeros((count, size)))
        path.edges[-1 - skipped if backwards else skipped] = start
        order = np.arange(count - 1, -1, -1) if backwards else np.arange(count)
        at_once = max(_ENTRIES_AT_ONCE // size, 1)
        rates = self._lengths, self._joining, self._leaving
        for done in range(skipped, count, at_once):
            pieces = order[done : done + at_once]
            _through_pieces(*rates, source, backwards, pieces, *path)
        return path

    def _repeating(self, source: Floats, backwards: bool) -> _Path:
        size, last = source.shape[1], 0 if backwards else -1

        def follow(start: Floats, source: Floats = source) -> _Path:
            return self._through_period(start, source, backwards)

        def forgotten(x: Floats) -> Floats:
            return np.asarray(x - follow(x.ravel(), np.zeros_like(source)).edges[last])

        # Most chains soon forget their start, so the last part of a period gives the next one's.
        times = np.cumsum(self._lengths[:: -1 if backwards else 1]) * self._leaving[1]
        skipped = int(np.searchsorted(times, times[-1] - _MEMORY))
        start = self._through_period(np.zeros(size), source, backwards, skipped).edges[last].copy()
        for attempt in range(9):
            path = follow(start)
            mismatch = path.edges[last] - start
            allowed = max(1e-11 * self._forgetting, 1e-15 * np.sqrt(len(source)))
            if attempt > 2:  # Only rounding is left, which grows with the pieces.
                allowed = max(allowed, 1e-8 * self._forgetting)
            if np.abs(mismatch).max() <= allowed * np.abs(path.edges).max() + 1e-200:
                return path
            if skipped and not attempt:
                start = path.edges[last].copy()
                continue
            system = LinearOperator((size, size), forgotten, dtype=np.float64)
            guess = LinearOperator(
                (size, size), partial(self._roughly_undone, backwards), dtype=np.float64
            )
            scale = np.abs(mismatch).max()
            change = gmres(
                system @ guess, mismatch / scale, rtol=1e-7, restart=min(size, 300), maxiter=3
            )
            start = start + scale * (guess @ change[0])
        raise ConvergenceError("the periodic steady state did not converge")

    def _roughly_undone(self, backwards: bool, forgotten: Floats) -> Floats:
        """The start of which a period forgets this much, if the period is very short or very long.

        In a short one the chain only feels its mean rates, and in a long one it forgets all.
        """
        joining, leaving = self._lengths @ self._joining, self._lengths.sum() * self._leaving[1:]
        above, below = (joining[1:], leaving[:-1]) if backwards else (leaving[:-1], joining[1:])
        bands = np.array([np.append(0, -above), joining + leaving, np.append(-below, 0)])
        return np.asarray(forgotten + solve_banded((1, 1), bands, forgotten))
