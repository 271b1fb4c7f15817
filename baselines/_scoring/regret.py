"""Revenue and noise-free regret, recorded for any agent as it plays."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper

from farmenv._model.scenario import Scenario, units_billed
from farmenv._plumbing.checks import Floats, within
from farmenv.baselines._scoring.quote_costs import QuoteCosts
from farmenv.baselines._scoring.wrappers import WrappedFarm
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import solve


class Ledger:
    """Totals over every arrival so far. Quoting u in state k costs m(b_k) − (u − b_k)·P[V ≥ u].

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
        self.arrivals = 0
        self.revenue = self.time = self.regret = 0.0

    def _shortfall(self, price: Floats, busy: Any, blocked: Any) -> Floats:
        if self._quotes is None:
            income = price * self._valuation.survival(price) * np.logical_not(blocked)
            return np.asarray(self._best_income - income)
        # Only rounding can take this below 0.
        return np.maximum(self._quotes.shortfall(busy, price, blocked), 0.0)

    def record(self, reward: Any, info: dict[str, Any], played: Any = True) -> Any:
        """Add one step, of one farm or of those that `played`, and return its regret."""
        price = np.asarray(info["price"])
        regret = self._units * self._shortfall(price, info["busy"], info["blocked"]) * played
        self.arrivals += int(np.count_nonzero(np.broadcast_to(played, price.shape)))
        self.revenue += float(np.sum(reward))
        self.time += float(np.sum(info["dt"]))
        self.regret += float(regret.sum())
        return regret


class _Totals:
    _ledger: Ledger

    @property
    def arrivals(self) -> int:
        """Arrivals since the wrapper was made. Resets clear none of the totals."""
        return self._ledger.arrivals

    @property
    def revenue_rate(self) -> float:
        """Revenue per unit of one farm's time."""
        return self._ledger.revenue / self._ledger.time if self._ledger.time else 0.0

    @property
    def regret(self) -> float:
        """Expected revenue lost against the optimal prices."""
        return self._ledger.regret


class RecordRegret(_Totals, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Keep `arrivals`, `revenue_rate` and `regret`, and put each step's regret in `info`.

    Regret comes from the optimum, so an agent that is being scored must not read it. Apply this
    beneath any wrapper that changes rewards.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._ledger = Ledger(WrappedFarm(env).setup.scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        regret = float(self._ledger.record(reward, info))
        return observation, reward, terminated, truncated, info | {"regret": regret}


class RecordVectorRegret(_Totals, VectorWrapper):
    """`RecordRegret` for a vector environment; the totals are over all of its farms."""

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._ledger = Ledger(WrappedFarm(env).setup.scenario)
        self._next_step = env.metadata.get("autoreset_mode") is AutoresetMode.NEXT_STEP
        self._played = np.ones(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._played |= (options or {}).get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._with_regret(info, np.zeros(self.num_envs))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        arrival = info
        if "final_info" in info:
            ended, last = info["_final_info"], info["final_info"]
            keys = ("price", "busy", "blocked", "dt")
            arrival = {key: np.where(ended, last[key], info[key]) for key in keys}
        regret = self._ledger.record(rewards, arrival, self._played)
        if self._next_step:
            self._played = ~(terminated | truncated)
        return observations, rewards, terminated, truncated, self._with_regret(info, regret)

    def _with_regret(self, info: dict[str, Any], regret: Any) -> dict[str, Any]:
        return info | {"regret": regret, "_regret": np.ones(self.num_envs, dtype=bool)}
