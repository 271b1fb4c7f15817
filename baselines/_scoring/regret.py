"""Revenue and noise-free regret, recorded for any agent as it plays."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper

from farmenv._laws import Regimes
from farmenv._model.scenario import Scenario, units_billed
from farmenv._plumbing.checks import within
from farmenv.baselines._scoring.wrappers import Layers
from farmenv.baselines._solvers.solve import solve


class Ledger:
    """Totals over every arrival so far. Quoting u in state k costs m(b_k) − (u − b_k)·P[V ≥ u].

    That needs the busy count to be the whole state. Where it is not, a quote costs
    θ*/λ − u·P[V ≥ u], which has the same mean, more noise, and either sign.
    """

    def __init__(self, scenario: Scenario) -> None:
        with within("regret and training are measured against the optimum"):
            solution = solve(scenario)
        self._law, self._units = scenario.valuation, units_billed(scenario)
        self._costs, self._margins = np.zeros((2, int(scenario.servers) + 1))
        self._least = 0.0
        if (scenario.observe == "ages" and solution.optimal_among != "all policies") or isinstance(
            scenario.arrivals, Regimes
        ):
            self._margins += solution.revenue_rate / scenario.arrival_rate / self._units
            self._least = -np.inf
        else:
            self._costs[:-1] = costs = solution.opportunity_costs
            self._margins[:-1] = (solution.prices - costs) * self._law.survival(solution.prices)
        self.arrivals = 0
        self.revenue = self.time = self.regret = 0.0

    def record(self, reward: Any, info: dict[str, Any], played: Any = True) -> Any:
        """Add one step, of one farm or of those that `played`, and return its regret."""
        price, busy = np.asarray(info["price"]), info["busy"]
        margin = (price - self._costs[busy]) * self._law.survival(price)
        shortfall = self._margins[busy] - margin * np.logical_not(info["blocked"])
        regret = self._units * np.maximum(shortfall, self._least) * played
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
        self._ledger = Ledger(Layers(env).farm.scenario)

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
        self._ledger = Ledger(Layers(env).farm.scenario)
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
