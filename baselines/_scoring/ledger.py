"""Totals of revenue and of noise-free regret, over the arrivals at one farm or many."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from farmenv._model.scenario import Scenario, units_billed
from farmenv._observations import State
from farmenv._plumbing.checks import Floats, within
from farmenv.baselines._scoring.quote_costs import QuoteCosts
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import optimum_of


class _Regret:
    """Quoting u in state k costs m(b_k) − (u − b_k)·P[V ≥ u].

    That needs `info` to hold the whole state. Where it is not, a quote costs
    θ*/λ − u·P[V ≥ u], which has the same mean, more noise, and either sign.
    """

    def __init__(self, scenario: Scenario) -> None:
        with within("regret and training are measured against the optimum"):
            optimum, model = optimum_of(scenario), exact_model(scenario)
        self._buyers, self._units = model.buyers, units_billed(scenario)
        self._best_income = optimum.revenue_rate / scenario.arrival_rate / self._units
        self._quotes = QuoteCosts(model, optimum) if model.costs_follow_info else None

    def of(self, price: Floats, state: State, blocked: Any) -> Floats:
        if self._quotes is None:
            chance = self._buyers.chance(price, state.job_class, state.busy) * np.logical_not(
                blocked
            )
            income = price * self._buyers.weight(state.job_class) * chance
            return np.asarray(self._units * (self._best_income - income))
        # Only rounding can take this below 0, or on a cycle the width of the optimum's bracket.
        return self._units * np.maximum(self._quotes.shortfall(state, price, blocked), 0.0)

    def of_jump(self, before: State, after: State) -> float:
        """What is lost when a reset moves farms from some states to others.

        The costs of quotes count on each farm's going on from the state that they left it in.
        """
        if self._quotes is None:
            return 0.0
        return self._units * (self._quotes.value(before) - self._quotes.value(after))


_regret_on = lru_cache(maxsize=16)(_Regret)
#: The keys of `info` that hold the fields of a `State`, in order.
STATE_KEYS = ("busy", "counts", "job_class", "clock")


class Ledger:
    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self.follow(scenarios)
        self.arrivals = 0
        self.revenue = self.time = self.regret = 0.0

    def follow(self, scenarios: Sequence[Scenario]) -> None:
        """From now on the farms have these scenarios: one for all lanes, or one for each."""
        self._lanes = [
            (_regret_on(scenario), np.flatnonzero([other == scenario for other in scenarios]))
            for scenario in dict.fromkeys(scenarios)
        ]

    def record(self, reward: Any, info: dict[str, Any], played: Any = True) -> Any:
        """Add one step, of one farm or of those that `played`, and return its regret."""
        price = np.asarray(info["price"])
        state = State(*map(info.get, STATE_KEYS))
        regret = self._regret(price, state, info["blocked"]) * played
        self.arrivals += int(np.count_nonzero(np.broadcast_to(played, price.shape)))
        self.revenue += float(np.sum(reward))
        self.time += float(np.sum(info["dt"]))
        self.regret += float(regret.sum())
        return regret

    def _regret(self, price: Floats, state: State, blocked: Any) -> Floats:
        if len(self._lanes) == 1:
            return self._lanes[0][0].of(price, state, blocked)
        regrets = np.empty_like(price)
        for regret, lanes in self._lanes:
            regrets[lanes] = regret.of(price[lanes], state.of(lanes), blocked[lanes])
        return regrets


class RegretAccount:
    """The regret alone, of farms that share a scenario. It is worked out for many steps at once."""

    _ARRIVALS_AT_ONCE = 8192

    def __init__(self, scenario: Scenario) -> None:
        self._regret, self._total = _regret_on(scenario), 0.0
        self.arrivals = self._settled = 0
        #: Each key's arrays as bytes. That is the quickest copy, and an agent may change `info`.
        self._pending: dict[str, bytearray] = {}

    def record(self, info: dict[str, Any]) -> None:
        if not self._pending:
            keys = filter(info.__contains__, ("price", "blocked", *STATE_KEYS))
            self._pending = {key: bytearray() for key in keys}
            self._forms = {key: (info[key].dtype, info[key].shape[1:]) for key in self._pending}
        for key, pending in self._pending.items():
            pending += info[key].tobytes()
        self.arrivals += len(info["price"])
        if self.arrivals >= self._settled + self._ARRIVALS_AT_ONCE:
            self._settle()

    def record_jump(self, before: State, after: State) -> None:
        """Add a reset."""
        self._total += self._regret.of_jump(before, after)

    @property
    def regret(self) -> float:
        self._settle()
        return self._total

    def _settle(self) -> None:
        pending, self._pending, count = self._pending, {}, self.arrivals - self._settled
        self._settled = self.arrivals
        if count:
            # An interruption may have left a step half recorded.
            info = {k: np.frombuffer(raw, self._forms[k], count) for k, raw in pending.items()}
            state = State(*map(info.get, STATE_KEYS))
            self._total += float(self._regret.of(info["price"], state, info["blocked"]).sum())
