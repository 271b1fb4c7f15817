"""What a sale costs in later revenue, by the hour of a cycle, the job's class and the busy count.

With V(t, n) the worth of having n servers busy at time t, a job of size s costs
b = V(t, n) − V(t, n + s), and

    −∂V/∂t = Σ_c λ_c(t)·m_c(b_c) + Σ_c d_c(t, n)·(V(t, n − s_c) − V(t, n)) − θ.

m is the best margin against a cost, and d_c the rate at which jobs of class c end. With one class
this is the cycle's exact model. With several, the busy count does not say which jobs are running,
so d_c takes their mean number at that count, from Kaufman and Roberts' recursion. The equation is
followed backwards by implicit steps, which stay stable however short the jobs are.

Nothing here is proved optimal. A tariff is judged by playing it on the log.
"""

import math

import numpy as np
from scipy.linalg import solve_banded

from farmenv._model.buyers import Buyers, demands_of
from farmenv._model.scenario import Scenario, is_billed_by_time, job_classes
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError

_STEPS_IN_SLOT, _MOST_SWEEPS, _TOLERANCE = 4, 400, 2e-3
#: A larger farm is planned in units of several servers. So is one whose largest jobs would make
#: each step cost more than this many operations.
_MOST_UNITS, _MOST_WORK = 1000, 500_000


class Planner:
    def __init__(self, scenario: Scenario) -> None:
        """The scenario gives the servers and the classes. Its arrivals are not used."""
        buyers, self._servers = Buyers(scenario), int(scenario.servers)
        self._demands = demands_of(scenario)
        self._shares, self._durations = buyers.shares, buyers.durations
        #: What a job pays for each unit of its price.
        self._billed = (
            self._durations if is_billed_by_time(scenario) else np.ones_like(self._shares)
        )
        self._sizes = np.array([each.size for each in job_classes(scenario)])
        common = math.gcd(*self._sizes.tolist())
        count, widest = self._servers // common, int(self._sizes.max()) // common
        coarseness = max(count / _MOST_UNITS, (count * widest**2 / _MOST_WORK) ** (1 / 3))
        self._unit = common * math.ceil(coarseness)
        self._top = max(self._servers // self._unit, 1)
        self._steps = np.clip(np.rint(self._sizes / self._unit), 1, self._top).astype(np.int64)
        #: A job smaller than a unit takes a whole one that much more rarely.
        self._parts = self._sizes / (self._steps * self._unit)

    def costs(self, rates: Floats, slot: float, pace: Floats | None = None) -> Floats:
        """By slot, class and busy count, as the mean over each slot.

        `rates` are the arrivals per second in each slot of `slot` seconds. `pace` is how much
        faster than usual jobs end in each.
        """
        ending, is_reached = self._ending(float(rates.mean()))
        worth = self._steady(float(rates.mean()), ending)
        means = worth[None]
        if len(rates) > 1:
            pace = np.ones(len(rates)) if pace is None else pace
            means = self._repeating(worth, rates, slot, pace[:, None, None] * ending)
        return np.stack([self._by_busy_count(each, is_reached) for each in means])

    def prices(self, costs: Floats) -> Floats:
        """The best price against each cost. Where a job does not fit, it repeats the last."""
        by_class = zip(self._demands, np.moveaxis(costs, -2, 0), self._billed, strict=True)
        return np.stack([demand.best(cost / billed)[0] for demand, cost, billed in by_class], -2)

    def _steady(self, rate: float, ending: Floats) -> Floats:
        """A very long step is one round of policy iteration."""
        worth, long = np.zeros(self._top + 1), 1e5 * self._durations.max()
        for _ in range(_MOST_SWEEPS):
            before, worth = worth, self._step(worth, worth, rate, ending, long)
            if _has_settled(worth, before, _TOLERANCE / 10):
                return worth
        raise ConvergenceError("the tariff's costs did not settle")

    def _repeating(self, worth: Floats, rates: Floats, slot: float, ending: Floats) -> Floats:
        means, length = np.zeros((len(rates), len(worth))), slot / _STEPS_IN_SLOT
        for _ in range(_MOST_SWEEPS):
            at_end = worth
            for number in reversed(range(len(rates))):
                means[number] = 0
                for _ in range(_STEPS_IN_SLOT):
                    guess = self._step(worth, worth, rates[number], ending[number], length)
                    later, worth = (
                        worth,
                        self._step(worth, guess, rates[number], ending[number], length),
                    )
                    # Jobs that are short beside a step have already forgotten the later one.
                    memory = 0.5 * math.exp(-length / self._durations.max())
                    means[number] += (memory * later + (1 - memory) * worth) / _STEPS_IN_SLOT
            if _has_settled(worth, at_end, _TOLERANCE, scale=np.abs(np.diff(means)).max()):
                return means
        raise ConvergenceError("the tariff's costs did not come to repeat themselves")

    def _step(
        self, later: Floats, guess: Floats, rate: float, ending: Floats, length: float
    ) -> Floats:
        """The worth `length` seconds earlier, under the prices that are best against `guess`."""
        reach = int(self._steps.max())
        bands, income = np.zeros((2 * reach + 1, len(later))), np.zeros(len(later))
        for number, (demand, step) in enumerate(zip(self._demands, self._steps, strict=True)):
            part, billed = self._parts[number], self._billed[number]
            prices, accept = demand.stages()[0](part * (guess[:-step] - guess[step:]) / billed)
            sales = rate * self._shares[number] * accept
            income[:-step] += sales * prices * billed
            bands[reach, :-step] += sales * part
            bands[reach - step, step:] -= sales * part
            bands[reach, step:] += ending[number, step:]
            bands[reach + step, :-step] -= ending[number, step:]
        bands[reach] += 1 / length
        worth = solve_banded((reach, reach), bands, later / length + income, check_finite=False)
        return np.asarray(worth - worth[0])

    def _ending(self, rate: float) -> tuple[Floats, Floats]:
        """d_c(n) for each class and count of busy units, and which counts can occur."""
        loads = np.log(self._accepted_loads(rate) * self._parts)
        chances = np.full(self._top + 1, -np.inf)  # Logarithms, since they span hundreds of digits.
        running = np.zeros((len(loads), self._top + 1))
        chances[0] = 0.0
        for busy in range(1, self._top + 1):
            fits = self._steps <= busy
            terms = loads[fits] + chances[busy - self._steps[fits]]
            if np.isfinite(terms).any():
                chances[busy] = np.logaddexp.reduce(terms + np.log(self._steps[fits] / busy))
                running[fits, busy] = np.exp(terms - chances[busy])
        return running / self._durations[:, None], np.isfinite(chances)

    def _accepted_loads(self, rate: float) -> Floats:
        """Each class's mean jobs, at the cost per second of a server that nearly fills the farm."""
        held = self._sizes * self._durations
        greedy = np.array([demand.greedy_price() for demand in self._demands]) * self._billed
        per_second = np.append(0, np.geomspace(1e-3, 1e3, 200) * (greedy / held).max())
        costs = np.outer(held / self._billed, per_second)
        accept = np.array([d.stages()[0](c)[1] for d, c in zip(self._demands, costs, strict=True)])
        loads = (rate * self._shares * self._durations)[:, None] * np.maximum(accept, 1e-4)
        is_too_much = self._sizes @ loads > 0.9 * self._servers
        return np.asarray(loads[:, min(is_too_much.sum(), len(per_second) - 1)])

    def _by_busy_count(self, worth: Floats, is_reached: Floats) -> Floats:
        """Costs for every number of busy servers, between those of the counts that can occur."""
        costs = []
        for step, part in zip(self._steps, self._parts, strict=True):
            known = np.flatnonzero(is_reached[:-step])
            cost = part * (worth[known] - worth[known + step])
            costs.append(np.interp(np.arange(self._servers), known * self._unit, cost))
        return np.maximum(costs, 0)


def _has_settled(worth: Floats, before: Floats, tolerance: float, scale: float = 0.0) -> bool:
    change = np.abs(np.diff(worth - before)).max()
    return bool(change <= tolerance * max(scale, np.abs(np.diff(worth)).max()) + 1e-300)
