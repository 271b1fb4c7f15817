"""The environment as a learning agent gets it: metered, and with the scenario out of sight."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from farmenv._envs.vector import FarmVectorEnv


class BudgetSpent(BaseException):
    """Ends `Agent.learn`. It is no Exception, so that an agent's own handlers let it through."""


class Meter(VectorEnv[Any, Any, Any]):
    """Counts steps against a budget, and reports each to `before_step` and `after_step`."""

    def __init__(
        self,
        farms: FarmVectorEnv,
        seed: int,
        budget: int,
        before_step: Callable[[], None] = lambda: None,
        after_step: Callable[[Any, dict[str, Any]], object] = lambda rewards, info: None,
    ) -> None:
        self.num_envs, self.metadata = farms.num_envs, farms.metadata
        self.autoreset_mode = farms.autoreset_mode
        self.observation_space, self.action_space = farms.observation_space, farms.action_space
        self.single_observation_space = farms.single_observation_space
        self.single_action_space = farms.single_action_space
        self.__farms, self.__budget = farms, budget
        self.__before_step, self.__after_step = before_step, after_step
        # Farm i takes this plus i, so neighbouring seeds must be spread far apart.
        self.__seed: int | None = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """The run's seed decides the jobs, so `seed` is ignored."""
        seed, self.__seed = self.__seed, None
        return self.__farms.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self.__budget < self.num_envs:
            raise BudgetSpent
        self.__before_step()
        result = self.__farms.step(actions)
        self.__budget -= self.num_envs
        self.__after_step(result[1], result[4])
        return result
