"""What a sale costs in later revenue, by the hour of a cycle, the job's class and the busy count.

Compare a farm with n servers busy, and the same farm with one more job, of class c and size s.
Until that job ends, the second farm quotes the prices of n + s. What it loses is b_c(t, n):

    −∂b_c/∂t = Σ_j λ_j(t)·[a_j(n)·(p_j(n) − b_j(n)) − a_j(n + s)·(p_j(n + s) − b_j(n))]
             + Σ_j λ_j(t)·a_j(n + s)·(b_c(n + s_j) − b_c(n))
             + Σ_j d_j(t, n)·(b_c(n − s_j) − b_c(n)) − μ_c(t)·b_c(n).

p_j is the best price against b_j, a_j the chance that it is accepted, and d_j the rate at which
jobs of class j end. With one class this is the cycle's exact model. With several, the busy count
does not say which jobs are running, so d_j takes their mean number at that count, from Kaufman and
Roberts' recursion. Implicit steps follow the equation backwards, however short the jobs are.

Nothing here is proved optimal. A tariff is judged by playing it on the log.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import solve_banded

from farmenv._model.prices import demands_of
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import ConvergenceError

_STEPS_IN_SLOT, _MOST_SWEEPS, _TOLERANCE = 4, 400, 2e-3
#: A larger farm is planned in units of several servers. So is one whose largest jobs would make
#: each step cost more than this many operations.
_MOST_UNITS, _MOST_WORK = 1000, 2_000_000


class Planner:
    """Inside, costs are by class and count of busy units, and are those of a job of whole units."""

    def __init__(self, scenario: Scenario) -> None:
        """The scenario gives the servers and the classes. Its arrivals are not used."""
        farm, self._servers = farm_of(scenario), int(scenario.servers)
        self._demands = demands_of(scenario)
        self._shares, self._durations = farm.shares, farm.durations
        #: What a job pays for each unit of its price.
        self._billed = self._durations if farm.per_time else np.ones_like(self._shares)
        sizes = farm.sizes
        self._unit = _servers_in_unit(self._servers, sizes.tolist())
        self._top = max(self._servers // self._unit, 1)
        self._units = np.clip(np.rint(sizes / self._unit), 1, self._top).astype(np.int64)
        #: A job smaller than a unit takes a whole one that much more rarely.
        self._parts = sizes / (self._units * self._unit)
        self._fits = np.arange(self._top + 1) + self._units[:, None] <= self._top
        self._steady_at = cache(self._steady)  # A tariff's two plans have one mean rate.

    def costs(self, rates: Floats, slot: float, pace: Floats | None = None) -> Floats:
        """By slot, class and busy count, as the mean over each slot.

        `rates` are the arrivals per second in each slot of `slot` seconds. `pace` is how much
        faster than usual jobs end in each.
        """
        steady, running = self._steady_at(float(rates.mean()))
        means = steady[None]
        if len(rates) > 1:
            pace = np.ones(len(rates)) if pace is None else pace
            means = self._repeating(steady, running, rates, slot, pace)
        can_occur = np.append(True, running[:, 1:].any(axis=0))
        return np.stack([self._by_busy_count(each, can_occur) for each in means])

    def prices(self, costs: Floats) -> Floats:
        """The best price against each cost. Where a job does not fit, it repeats the last."""
        by_class = zip(self._demands, np.moveaxis(costs, -2, 0), self._billed, strict=True)
        return np.stack([demand.best(cost / billed)[0] for demand, cost, billed in by_class], -2)

    def _steady(self, rate: float) -> tuple[Floats, Floats]:
        """The costs, and the mean jobs of each class at each count. Each depends on the other."""
        costs = np.zeros(self._fits.shape)
        loads = self._parts * rate * self._shares * self._durations
        running = _mean_jobs(loads, self._units, self._top)[0]
        for sweep in range(_MOST_SWEEPS):
            # With one class, whole moves are policy iteration. With several they can go in circles.
            move = 1.0 if len(loads) == 1 and sweep < 50 else min(0.7, 10 / (sweep + 1))
            change = move * (self._step(costs, costs, rate, running, 1.0, math.inf) - costs)
            costs = costs + change
            if len(loads) > 1:
                now = _mean_jobs(self._accepted(costs, loads), self._units, self._top)[0]
                running += move * (now - running)
            if _is_small(change, costs, _TOLERANCE / 2):
                return costs, running
        raise ConvergenceError("the tariff's opportunity costs did not converge")

    def _accepted(self, costs: Floats, loads: Floats) -> Floats:
        """Each class's load, less the jobs that find room and decline."""
        accept = np.maximum(self._responses(costs)[1], 1e-6 * self._fits)
        _, chances = _mean_jobs(loads[:, None] * accept, self._units, self._top)
        room = self._fits * (chances + 1e-200)
        return np.asarray(loads * (accept * room).sum(axis=1) / room.sum(axis=1))

    def _repeating(
        self, costs: Floats, running: Floats, rates: Floats, slot: float, pace: Floats
    ) -> Floats:
        means, length = np.zeros((len(rates), *costs.shape)), slot / _STEPS_IN_SLOT
        # A step's mean lies halfway, unless jobs are so short that its start is soon forgotten.
        memory = 0.5 * np.exp(-length / self._durations)[:, None]
        for _ in range(_MOST_SWEEPS):
            at_end = costs
            for number in reversed(range(len(rates))):
                means[number], now = 0, (rates[number], running, pace[number], length)
                for _ in range(_STEPS_IN_SLOT):
                    later, costs = costs, self._step(costs, self._step(costs, costs, *now), *now)
                    means[number] += (memory * later + (1 - memory) * costs) / _STEPS_IN_SLOT
            if _is_small(costs - at_end, means, _TOLERANCE):
                return means
        raise ConvergenceError("the tariff's periodic opportunity costs did not converge")

    def _responses(self, costs: Floats) -> tuple[Floats, Floats]:
        """A job's mean payment and its chance of joining, at the best prices. 0 with no room."""
        per_price = costs * (self._parts / self._billed)[:, None]
        best = [
            demand.best(row, rough=True)
            for demand, row in zip(self._demands, per_price, strict=True)
        ]
        prices, accept = np.moveaxis(np.array(best), 1, 0)
        return prices * accept * self._fits * self._billed[:, None], accept * self._fits

    def _step(
        self, later: Floats, guess: Floats, rate: float, running: Floats, pace: float, length: float
    ) -> Floats:
        """The costs `length` seconds earlier, under the prices that are best against `guess`.

        The unknowns are in order of count and then class, which makes the system banded.
        """
        classes, counts = later.shape
        payment, accept = self._responses(guess)
        income = rate * self._shares @ payment
        joining = (rate * self._shares * self._parts)[:, None] * accept
        ending = pace * running / self._durations[:, None]
        reach = classes * int(self._units.max())
        # bands[reach + i − j, j] is the weight of unknown j in equation i.
        bands, known = np.zeros((2 * reach + 1, counts, classes)), np.zeros((counts, classes))
        bands[reach] = 1 / length + pace / self._durations
        for own, size in enumerate(self._units.tolist()):
            fitting = counts - size
            known[:fitting, own] = later[own, :fitting] / length + income[:fitting] - income[size:]
            for other, step in enumerate(self._units.tolist()):
                up, down = joining[other, size:], ending[other, :fitting]
                bands[reach, :fitting, own] += up + down
                bands[reach - classes * step, step:fitting, own] -= up[: max(fitting - step, 0)]
                bands[reach + classes * step, : max(fitting - step, 0), own] -= down[step:]
                bands[reach + own - other, :fitting, other] += joining[other, :fitting] - up
        system = bands.reshape(len(bands), -1)
        costs = solve_banded((reach, reach), system, known.ravel(), check_finite=False)
        return np.asarray(costs.reshape(counts, classes).T)

    def _by_busy_count(self, costs: Floats, can_occur: Floats) -> Floats:
        """For every number of busy servers, between the costs of the counts that can occur."""
        rows = []
        for cost, fits, part in zip(costs, self._fits, self._parts, strict=True):
            known = np.flatnonzero(fits & can_occur)
            rows.append(part * np.interp(np.arange(self._servers), known * self._unit, cost[known]))
        return np.maximum(rows, 0)


def _servers_in_unit(servers: int, sizes: list[int]) -> int:
    common = math.gcd(*sizes)
    count, widest = servers // common, max(sizes) // common
    work = len(sizes) ** 3 * count * widest**2
    return common * math.ceil(max(count / _MOST_UNITS, (work / _MOST_WORK) ** (1 / 3)))


def _mean_jobs(loads: Floats, sizes: Ints, top: int) -> tuple[Floats, Floats]:
    """Of each class at each count of busy units, and the chance of each count."""
    with np.errstate(divide="ignore"):
        logs = np.broadcast_to(np.log(loads).reshape(len(sizes), -1), (len(sizes), top + 1))
    chances = np.full(top + 1, -np.inf)  # Logarithms, since they span hundreds of digits.
    running, chances[0] = np.zeros((len(sizes), top + 1)), 0.0
    for busy in range(1, top + 1):
        fits = sizes <= busy
        terms = logs[fits, busy - sizes[fits]] + chances[busy - sizes[fits]]
        if np.isfinite(terms).any():
            chances[busy] = np.logaddexp.reduce(terms + np.log(sizes[fits] / busy))
            running[fits, busy] = np.exp(terms - chances[busy])
    return running, np.exp(chances - chances.max())


def _is_small(change: Floats, beside: Floats, tolerance: float) -> bool:
    """Class by class."""
    largest = np.abs(beside).max(axis=-1).reshape(-1, len(change)).max(axis=0)
    return bool((np.abs(change).max(axis=-1) <= tolerance * largest + 1e-300).all())
