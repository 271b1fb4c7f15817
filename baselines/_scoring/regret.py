"""Revenue and noise-free regret, recorded for any agent as it plays."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper

from farmenv._envs.base import FarmBase, setup_of
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.regret_account import REGRET_KEYS, Regret, regret_on
from farmenv.baselines._scoring.wrappers import WrappedFarms

#: All that is read of a step's `info`.
_KEYS = ("accepted", "dt", "time", *REGRET_KEYS)
#: Above unknown wrappers, the `info` of so many first steps is compared with the farms' own.
_STEPS_CHECKED = 8


def _replays_a_log(farm: FarmBase) -> bool:
    return setup_of(farm).log is not None


def _has_own_step(farm: FarmBase) -> bool:
    return "step" in vars(farm)


def _note_next_step(farm: Any) -> None:
    def step(action: Any) -> Any:
        result = type(farm).step(farm, action)
        farm._noted = _checked_part(result[-1])
        return result

    farm._noted, farm.step = None, step


def _noted(farm: Any) -> Any:
    del farm.step
    return vars(farm).pop("_noted")


def _checked_part(info: dict[str, Any]) -> Floats:
    return np.column_stack([info[key] for key in ("price", "accepted", "dt")])


class _Totals:
    env: Any

    def _start_totals(self) -> None:
        farms = WrappedFarms(self.env)
        if any(farms.each(_replays_a_log)):
            raise InputError(
                "a log's own jobs have no known optimum, and so no regret; score an agent on "
                "them with evaluate_agent(env, act, simulate=True)"
            )
        self._follow_scenarios()
        self._gets_payments = farms.are_bare()  # If not, a wrapper may change the rewards.
        has_own_step = any(farms.each(_has_own_step))
        self._checks_left = 0 if self._gets_payments or has_own_step else _STEPS_CHECKED
        self._arrivals, self._revenue, self._time, self._regret = 0, 0.0, 0.0, 0.0
        #: Each farm's clock after the last step; unknown until a reset or a step is seen.
        self._clock: Any = np.nan

    def _follow_scenarios(self) -> None:
        """A farm that was reset may have taken up another scenario."""
        scenarios = WrappedFarms(self.env).scenarios()
        #: Each scenario's regret, with the environment indices that have it.
        self._groups = [
            (regret_on(scenario), np.flatnonzero([other == scenario for other in scenarios]))
            for scenario in dict.fromkeys(scenarios)
        ]

    def _record(self, reward: Any, info: dict[str, Any], played: Any = True) -> Any:
        """Add one step, of one farm or of those that `played`, and return its regret."""
        regret = self._by_farm(Regret.of, info) * played
        self._arrivals += int(np.count_nonzero(np.broadcast_to(played, regret.shape)))
        paid = reward if self._gets_payments else self._by_farm(Regret.payment, info)
        self._revenue += float(np.sum(paid))
        self._time += float(np.sum(info["dt"]))
        self._regret += float(regret.sum())
        return regret

    def _by_farm(self, method: Callable[[Regret, Any], Any], info: dict[str, Any]) -> Any:
        if len(self._groups) == 1:
            return method(self._groups[0][0], info)
        values = np.empty_like(info["price"])
        for regret, envs in self._groups:
            values[envs] = method(regret, {key: info[key][envs] for key in _KEYS if key in info})
        return values

    def _step_beneath(self, action: Any) -> Any:
        if not self._checks_left:
            return self.env.step(action)
        self._checks_left -= 1
        (farms := WrappedFarms(self.env)).each(_note_next_step)
        try:
            result = self.env.step(action)
        finally:
            noted = farms.each(_noted)
        self._require_own_info(info := result[-1])
        # A farm that was only reset has nothing to compare.
        if "final_info" not in info and all(each is not None for each in noted):
            self._require_own_info(info, np.allclose(np.vstack(noted), _checked_part(info)))
        return result

    def _require_own_info(self, info: Any, is_same: bool = True) -> None:
        has_keys = isinstance(info, dict) and info.keys() >= {"price", "accepted", "dt", "time"}
        if not (has_keys and is_same and isinstance(info["time"], float | np.ndarray)):
            raise InputError(
                f"a wrapper beneath {type(self).__name__} changes info, from which regret is "
                "computed; put that wrapper on the outside"
            )

    def _require_one_arrival(self, info: dict[str, Any], played: Any = True) -> None:
        expected = (self._clock + info["dt"]) * played  # A step that resets shows the time 0.
        if np.any(abs(info["time"] - expected) > 1e-9 * info["time"]):
            raise InputError(
                f"a wrapper beneath {type(self).__name__} steps or resets the farm by itself, so "
                "arrivals would go uncounted; put that wrapper on the outside (set_state does "
                "this too, so plan in an environment without a regret wrapper)"
            )

    @property
    def arrivals(self) -> int:
        """Arrivals since the wrapper was made. Resets clear none of the totals."""
        return self._arrivals

    @property
    def revenue_rate(self) -> float:
        """Revenue per unit of one farm's time."""
        return self._revenue / self._time if self._time else 0.0

    @property
    def regret(self) -> float:
        """Expected revenue lost against the optimal prices."""
        return self._regret


class RecordRegret(_Totals, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Keep `arrivals`, `revenue_rate` and `regret`, and put each step's regret in `info`.

    Regret comes from the optimum, so an agent that is being scored must not read it. The revenue
    is what jobs pay, whatever a wrapper makes of the rewards.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._start_totals()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._require_own_info(info)
        self._follow_scenarios()
        self._clock = info["time"]
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._step_beneath(action)
        self._require_one_arrival(info)
        self._clock = info["time"]
        regret = float(self._record(reward, info))
        return observation, reward, terminated, truncated, info | {"regret": regret}


class RecordVectorRegret(_Totals, VectorWrapper):
    """`RecordRegret` for a vector environment; the totals are over all of its farms.

    Each farm is held to the optimum of its own scenario.
    """

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._start_totals()
        self._next_step = env.metadata.get("autoreset_mode") is AutoresetMode.NEXT_STEP
        self._played = np.ones(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        restarting = (options or {}).get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        self._require_own_info(info)
        self._follow_scenarios()
        self._played |= restarting
        self._clock = np.where(restarting, info["time"], self._clock)
        return observations, self._with_regret(info, np.zeros(self.num_envs))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self._step_beneath(actions)
        arrival = info
        if "final_info" in info:
            ended, last = info["_final_info"], info["final_info"]
            keys = filter(last.__contains__, _KEYS)
            # Transposed, since counts has a row for each farm.
            arrival = {key: np.where(ended, last[key].T, info[key].T).T for key in keys}
        self._require_one_arrival(arrival, self._played)
        self._clock = info["time"].copy()
        regret = self._record(rewards, arrival, self._played)
        if "final_info" in info or not self._played.all():
            self._follow_scenarios()
        if self._next_step:
            self._played = ~(terminated | truncated)
        return observations, rewards, terminated, truncated, self._with_regret(info, regret)

    def _with_regret(self, info: dict[str, Any], regret: Any) -> dict[str, Any]:
        return info | {"regret": regret, "_regret": np.ones(self.num_envs, dtype=bool)}
