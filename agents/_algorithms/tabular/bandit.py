"""An agent that learns the best fixed price."""

import math
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from farmenv.agents._algorithms.tables import TableAgent


class Bandit(TableAgent):
    """Successive halving over the grid's prices.

    A price's revenue depends on how full it leaves the farm. So each farm holds one price for a
    whole block, and the first `settling` share of the block is not counted.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, *, settling: float) -> None:
        super().__init__(env, seed)
        self._settling = settling
        self.policy = np.full(self.states, self.actions.n // 2)

    def learn(self, steps: int) -> None:
        farms, alive = self.env.num_envs, np.arange(self.actions.n)
        revenue, arrivals = np.zeros((2, len(alive)))
        self.env.reset()
        for rounds_left in range(math.ceil(math.log2(len(alive))), 0, -1):
            blocks = math.ceil(len(alive) / farms)
            length = steps // (rounds_left * blocks * farms)
            for prices in np.resize(alive, (blocks, farms)):
                counted = length - int(length * self._settling)
                for _ in range(length - counted):
                    self.env.step(prices)
                total = sum(self.env.step(prices)[1] for _ in range(counted))
                np.add.at(revenue, prices, total)
                np.add.at(arrivals, prices, counted)
                steps -= length * farms
            means = revenue[alive] / np.maximum(arrivals[alive], 1)
            alive = alive[np.argsort(-means, kind="stable")[: math.ceil(len(alive) / 2)]]
            self.policy = np.full(self.states, alive[0])
