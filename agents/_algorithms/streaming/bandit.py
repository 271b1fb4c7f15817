"""A bandit for one price, after the zooming of Kleinberg, Slivkins and Upfal (2008).

It ignores the observations. The arm with the highest upper confidence bound is held for a block of
steps, since a price's reward depends on the state that earlier ones left. Arms start on a coarse
geometric grid, and one that is played long enough gets new neighbours, halfway to its old ones.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from farmenv._plumbing.checks import Floats, validated
from farmenv.agents._agent import Agent
from farmenv.agents._algorithms.tables import load_arrays, save_arrays


@dataclass(frozen=True)
class _BanditSettings:
    #: They lie between the highest price and this share of it.
    first_arms: PositiveInt
    lowest: Annotated[float, Field(gt=0, lt=1)]
    #: A block has this many steps, and `growth` times those that its arm has already had.
    first_block: PositiveInt
    growth: NonNegativeFloat
    #: The share at the start of a block that is not counted, if it follows another arm's.
    settling: Annotated[float, Field(ge=0, lt=1)]
    #: The bound lies this times √(log t) standard errors above the mean.
    confidence: NonNegativeFloat
    #: A gap in log price is halved when its width times an arm's steps beside it reaches this.
    refinement: PositiveFloat


@dataclass
class _Arm:
    #: As a share of the highest.
    log_price: float
    steps: int = 0
    total: float = 0.0
    squares: float = 0.0

    def count(self, rewards: Floats) -> None:
        self.steps += len(rewards)
        self.total += float(rewards.sum())
        self.squares += float(rewards @ rewards)

    @property
    def action(self) -> float:
        return 2 * math.exp(self.log_price) - 1

    @property
    def mean(self) -> float:
        return self.total / self.steps

    @property
    def variance(self) -> float:
        return max(self.squares / self.steps - self.mean**2, 0.0)


class ZoomingBandit(Agent):
    """Its answer is the arm that it has played most."""

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, **settings: Any) -> None:
        super().__init__(env, seed)
        self._settings = given = validated(_BanditSettings, settings)
        step = math.log(given.lowest) / given.first_arms
        #: From the highest price down.
        self._arms = [_Arm(step * (index + 0.5)) for index in range(given.first_arms)]
        self._answer = self._most_played().action

    def act(self, observations: NDArray[Any]) -> NDArray[Any]:
        return np.full((len(observations), 1), self._answer)

    def learn(self, steps: int) -> None:
        given, total, time, last = self._settings, steps // self.env.num_envs, 0, None
        self.env.reset()
        while time < total:
            arm = self._most_promising(time)
            length = min(given.first_block + int(given.growth * arm.steps), total - time)
            actions = np.full((self.env.num_envs, 1), arm.action)
            rewards = np.array([self.env.step(actions)[1] for _ in range(length)]).mean(axis=1)
            arm.count(rewards if arm is last else rewards[int(given.settling * length) :])
            self._zoom_in(arm)
            self._answer, time, last = self._most_played().action, time + length, arm

    def _most_played(self) -> _Arm:
        return max(self._arms, key=lambda arm: (arm.steps, arm.total))

    def _most_promising(self, time: int) -> _Arm:
        if untried := [arm for arm in self._arms if not arm.steps]:
            return untried[0]
        # An arm whose rare rewards have not yet come shows too small a variance of its own.
        least = self._most_played().variance

        def upper_bound(arm: _Arm) -> float:
            error = math.sqrt(max(arm.variance, least) * math.log(time) / arm.steps)
            return arm.mean + self._settings.confidence * error

        return max(self._arms, key=lambda arm: (upper_bound(arm), -arm.steps))

    def _zoom_in(self, arm: _Arm) -> None:
        place, lowest = self._arms.index(arm), self._arms[-1].log_price
        points = [0.0, *(each.log_price for each in self._arms), lowest - 1]
        for neighbour in points[place], points[place + 2]:
            if arm.steps * abs(neighbour - arm.log_price) >= self._settings.refinement:
                self._arms.append(_Arm((arm.log_price + neighbour) / 2))
        self._arms.sort(key=lambda each: -each.log_price)

    def save(self, folder: Path) -> None:
        save_arrays(folder, action=np.array(self._answer))

    def load(self, folder: Path) -> None:
        self._answer = float(*load_arrays(folder, "action"))
