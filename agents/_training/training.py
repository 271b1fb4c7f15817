"""One agent learning on one scenario, scored along the way."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from farmenv._envs import encoding_of
from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError
from farmenv.agents._training.judge import Judge
from farmenv.agents._training.meter import BudgetSpent, Meter
from farmenv.agents._training.recipe import Recipe
from farmenv.baselines._scoring.ledger import Ledger

#: A small budget is spread over fewer farms, so that each gets past its empty start.
_FEWEST_STEPS_PER_FARM = 400


@dataclass(frozen=True)
class Checkpoint:
    """The score of the policy after `steps` arrivals, and what learning had cost by then."""

    steps: int
    revenue_rate: float
    ratio: float | None
    gap_closed: float | None
    regret: float
    #: Wall time, without the time spent on scoring.
    seconds: float
    #: None for an exact score. For a simulated one, the half-width of its 95% interval.
    margin: float | None = None


def checkpoints(steps: int, exact: bool) -> list[int]:
    """0, then from 1,000 on five to a decade (one, if each needs a simulation), and `steps`."""
    firsts = (10, 16, 25, 40, 64) if exact else (10,)
    marks = [first * 10**power for power in range(2, 12) for first in firsts]
    return [0, *(mark for mark in marks if mark < steps), steps]


def make_farms(recipe: Recipe, scenario: Scenario, steps: int) -> FarmVectorEnv:
    count = min(recipe.num_envs, max(steps // _FEWEST_STEPS_PER_FARM, 1))
    return FarmVectorEnv(count, scenario, None, encoding=encoding_of(recipe.env_id))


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
        self._budget, self._progress = steps, progress
        self._farms = make_farms(recipe, scenario, steps)
        self._ledger = Ledger([scenario])
        meter = Meter(self._farms, seed, steps, self._before_step, self._ledger.record)
        agent = recipe.build(meter, seed)
        self._judge = Judge(agent, recipe, scenario, self._farms.num_envs, seed)
        self._due = checkpoints(steps, self._judge.is_exact)[:-1]
        self.agent = agent

    @property
    def steps(self) -> int:
        return self._ledger.arrivals

    def run(self) -> None:
        self._started = time.perf_counter()
        with suppress(BudgetSpent):
            self.agent.learn(self._budget)
        self._score([*(mark for mark in self._due if mark < self.steps), self.steps], final=True)
        if self._progress:
            self._progress(self._budget)

    def _before_step(self) -> None:
        if not hasattr(self, "agent"):
            raise InputError("an agent must step its environment in learn, and not in __init__")
        if self._progress:
            self._progress(self.steps)
        # A checkpoint never counts steps beyond its own.
        reached = self.steps + self._farms.num_envs
        if self._due and self._due[0] < reached:
            self._score([mark for mark in self._due if mark < reached], final=False)
            self._due = [mark for mark in self._due if mark >= reached]

    def _score(self, marks: list[int], final: bool) -> None:
        paused = time.perf_counter()
        score = self._judge.score(final)
        self.prices = score.prices
        margin = score.interval and score.interval[1] - score.revenue_rate
        costs = self._ledger.regret, paused - self._started
        self.curve += [
            Checkpoint(mark, score.revenue_rate, score.ratio, score.gap_closed, *costs, margin)
            for mark in marks
        ]
        self._started += time.perf_counter() - paused
