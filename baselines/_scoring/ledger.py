"""Totals of revenue and of noise-free regret, over the arrivals at one farm or many."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from farmenv._model.scenario import Scenario, units_billed
from farmenv._plumbing.checks import Floats, Ints, within
from farmenv.baselines._scoring.quote_costs import QuoteCosts
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import solve


class _Regret:
    """Quoting u in state k costs m(b_k) − (u − b_k)·P[V ≥ u].

    That needs the busy count to be the whole state. Where it is not, a quote costs
    θ*/λ − u·P[V ≥ u], which has the same mean, more noise, and either sign.
    """

    def __init__(self, scenario: Scenario) -> None:
        with within("regret and training are measured against the optimum"):
            optimum = solve(scenario)
        self._valuation, self._units = scenario.valuation, units_billed(scenario)
        self._best_income = optimum.revenue_rate / scenario.arrival_rate / self._units
        self._quotes = None
        if exact_model(scenario).costs_follow_busy_count:
            self._quotes = QuoteCosts(scenario.valuation, optimum)
            self._state_values = self._quotes.state_values()

    def of(self, price: Floats, busy: Any, blocked: Any) -> Floats:
        if self._quotes is None:
            income = price * self._valuation.survival(price) * np.logical_not(blocked)
            return np.asarray(self._units * (self._best_income - income))
        # Only rounding can take this below 0.
        return self._units * np.maximum(self._quotes.shortfall(busy, price, blocked), 0.0)

    def of_jump(self, before: Ints, after: Ints) -> float:
        """What is lost when a reset moves farms from some busy counts to others.

        The costs of quotes count on each farm's going on from the state that they left it in.
        """
        if self._quotes is None:
            return 0.0
        return self._units * float((self._state_values[before] - self._state_values[after]).sum())


_regret_on = lru_cache(maxsize=16)(_Regret)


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
        regret = self._regret(price, info["busy"], info["blocked"]) * played
        self.arrivals += int(np.count_nonzero(np.broadcast_to(played, price.shape)))
        self.revenue += float(np.sum(reward))
        self.time += float(np.sum(info["dt"]))
        self.regret += float(regret.sum())
        return regret

    def record_jump(self, before: Ints, after: Ints) -> None:
        """Add a reset of farms that share one scenario."""
        ((regret, _),) = self._lanes
        self.regret += regret.of_jump(before, after)

    def _regret(self, price: Floats, busy: Any, blocked: Any) -> Floats:
        if len(self._lanes) == 1:
            return self._lanes[0][0].of(price, busy, blocked)
        regrets = np.empty_like(price)
        for regret, lanes in self._lanes:
            regrets[lanes] = regret.of(price[lanes], busy[lanes], blocked[lanes])
        return regrets
