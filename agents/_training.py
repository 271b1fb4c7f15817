"""One agent learning on one scenario, scored exactly along the way."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from farmenv._checks import Floats
from farmenv._envs import encoding_of
from farmenv._envs.vector import FarmVectorEnv
from farmenv._scenario import Scenario
from farmenv.agents._agent import Agent, Recipe
from farmenv.agents._meter import BudgetSpent, Meter
from farmenv.baselines import evaluate
from farmenv.baselines._regret import Ledger

#: A small budget is spread over fewer farms, so that each gets past its empty start.
_FEWEST_STEPS_PER_FARM = 400


@dataclass(frozen=True)
class Checkpoint:
    """The exact score of the policy after `steps` arrivals, and what learning had cost by then."""

    steps: int
    revenue_rate: float
    ratio: float | None
    gap_closed: float | None
    regret: float
    #: Wall time, without the time spent on scoring.
    seconds: float


def checkpoints(steps: int) -> list[int]:
    """0, five to a decade from 1,000 on, and `steps`."""
    marks = [first * 10**power for power in range(2, 12) for first in (10, 16, 25, 40, 64)]
    return [0, *(mark for mark in marks if mark < steps), steps]


def make_farms(recipe: Recipe, scenario: Scenario, steps: int) -> FarmVectorEnv:
    count = min(recipe.num_envs, max(steps // _FEWEST_STEPS_PER_FARM, 1))
    return FarmVectorEnv(count, scenario, None, encoding=encoding_of(recipe.env_id))


def quoted_prices(agent: Agent, farms: FarmVectorEnv) -> Floats:
    encoding = farms._encoding
    actions = agent.act(encoding.observations(np.arange(encoding.servers)))
    return encoding.prices(actions, encoding.servers)


class Training:
    """Builds an agent, and on `run` lets it learn. `curve` grows as it does."""

    def __init__(
        self,
        recipe: Recipe,
        scenario: Scenario,
        steps: int,
        seed: int,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        self.curve: list[Checkpoint] = []
        self._scenario, self._budget, self._progress = scenario, steps, progress
        self._due = checkpoints(steps)[:-1]
        self._ledger = Ledger(scenario)
        self._farms = make_farms(recipe, scenario, steps)
        meter = Meter(self._farms, seed, steps, self._before_step, self._ledger.record)
        self.agent = recipe.build(meter, seed)

    @property
    def steps(self) -> int:
        return self._ledger.arrivals

    def run(self) -> None:
        self._started = time.perf_counter()
        with suppress(BudgetSpent):
            self.agent.learn(self._budget)
        self._score([*(mark for mark in self._due if mark < self.steps), self.steps])
        if self._progress:
            self._progress(self._budget)

    def _before_step(self) -> None:
        if self._progress:
            self._progress(self.steps)
        # A checkpoint never counts steps beyond its own.
        reached = self.steps + self._farms.num_envs
        if self._due and self._due[0] < reached:
            self._score([mark for mark in self._due if mark < reached])
            self._due = [mark for mark in self._due if mark >= reached]

    def _score(self, marks: list[int]) -> None:
        paused = time.perf_counter()
        self.prices = quoted_prices(self.agent, self._farms)
        score = evaluate(self._scenario, self.prices)
        costs = self._ledger.regret, paused - self._started
        self.curve += [
            Checkpoint(mark, score.revenue_rate, score.ratio, score.gap_closed, *costs)
            for mark in marks
        ]
        self._started += time.perf_counter() - paused
