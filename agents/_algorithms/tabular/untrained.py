"""An agent that learns nothing."""

from typing import Any

from gymnasium.vector import VectorEnv

from farmenv.agents._algorithms.tables import TableAgent


class Untrained(TableAgent):
    """A random price for each state, never changed."""

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int) -> None:
        super().__init__(env, seed)
        self.policy = self.rng.integers(self.actions.n, size=self.states)

    def learn(self, steps: int) -> None:
        observations, _ = self.env.reset()
        for _ in range(steps // self.env.num_envs):
            observations, *_ = self.env.step(self.act(observations))
