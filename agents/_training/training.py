"""One agent learning on one scenario, scored along the way."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from typing import Any

from farmenv._envs import encoding_of
from farmenv._envs.vector import FarmVectorEnv, state_of
from farmenv._envs.vector_info import Info
from farmenv._model.layout import finest_layout
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, at_most
from farmenv._plumbing.errors import InputError
from farmenv.agents._agent import Agent, BudgetSpent
from farmenv.agents._training.config import AgentConfig
from farmenv.agents._training.evaluator import Evaluator
from farmenv.agents._training.seeding import seeded_globals
from farmenv.agents._training.step_budget import StepBudget
from farmenv.baselines._scoring.regret_account import RegretAccount

#: A small budget is spread over fewer farms, so that each gets past its empty start.
_FEWEST_STEPS_PER_FARM = 400
#: A run stores them all, in a file that must stay small enough to be read back.
_MOST_PRICES = 3_000_000
_STEPS_BETWEEN_REPORTS = 50


@dataclass(frozen=True)
class Checkpoint:
    """The score of the policy after `steps` arrivals, and what learning had cost by then."""

    steps: int
    revenue_rate: float
    ratio: float | None
    gap_closed: float | None
    #: The money lost so far, against what the optimum earns from as many arrivals.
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


def check_curve(curve: Sequence[Checkpoint]) -> None:
    """Refuse a stored curve that lacks a checkpoint, or has one that no run takes."""
    steps = [point.steps for point in curve]
    if not steps:
        raise InputError("the curve is empty")
    if steps not in (sorted(set(checkpoints(steps[-1], exact))) for exact in (True, False)):
        raise InputError(f"the curve up to {steps[-1]:,} steps has missing or repeated points")


def make_farms(config: AgentConfig, scenario: Scenario, steps: int) -> FarmVectorEnv:
    count = min(config.num_envs, max(steps // _FEWEST_STEPS_PER_FARM, 1))
    return FarmVectorEnv(count, scenario, None, encoding=encoding_of(config.env_id))


class Training:
    """On `run`, builds an agent and lets it learn. Its `StepBudget` passes each step to here."""

    agent: Agent
    #: The prices at the last point of `curve`.
    prices: Floats

    def __init__(
        self,
        config: AgentConfig,
        scenario: Scenario,
        steps: int,
        seed: int,
        progress: Callable[[int], None] | None = None,
        is_stream: bool = False,
    ) -> None:
        """A stream is one farm that starts empty, and is never reset again."""
        self._is_stream = is_stream
        self.curve: list[Checkpoint] = []
        #: Whether `learn` tried to go past the budget, so that the rest of it never ran.
        self.cut_off = False
        self._config, self._scenario, self._seed, self._progress = config, scenario, seed, progress
        self._asked = steps
        if math.isfinite(scenario.servers):
            prices = math.prod(finest_layout(scenario).shape)
            at_most("the number of prices in a policy", prices, _MOST_PRICES, "a training run")
        self._farms = make_farms(
            replace(config, num_envs=1) if is_stream else config, scenario, steps
        )
        self._budget = steps - steps % self._farms.num_envs
        self._account = RegretAccount(scenario)
        self._may_step = self._is_done = False
        self._started: float | None = None
        self._next_report = 0

    @property
    def steps(self) -> int:
        return self._account.arrivals

    def run(self) -> None:
        self._config.agent_class()  # Importing it may draw from the generators.
        with seeded_globals(self._seed), chdir(os.getcwd()):  # The agent may change folder.
            self.agent = self._config.build(StepBudget(self._farms, self, self._seed), self._seed)
            self._evaluator = Evaluator(
                self.agent, self._config, self._scenario, self._farms.num_envs, self._seed
            )
            self._due = checkpoints(self._asked, self._evaluator.is_exact)[:-1]
            self._learn()
            self._score_last(final=True)
            self._is_done = True
        if self._progress:
            self._progress(self._asked)

    def salvage(self) -> None:
        """After `run` was stopped, score the agent as it stands, if it can still act."""
        if self._started is not None and not self._is_done:
            with suppress(BaseException):
                self._score_last(final=False)

    def _learn(self) -> None:
        self._started, self._may_step = time.perf_counter(), True
        try:
            self.agent.learn(self._budget)
        except BudgetSpent:
            self.cut_off = True
        finally:
            self._may_step = False

    def reset(self, seed: int | None, options: Info | None) -> tuple[Any, Info]:
        if self._is_stream and (self.steps or options):
            raise InputError(
                "this suite is one unbroken stream of arrivals, so an agent may reset its farm "
                "only before its first step, and with no options"
            )
        before = state_of(self._farms) if self.steps else None
        result = self._farms.reset(seed=seed, options=options)
        if before:  # Until the first step, no quote has counted on the farms' going on.
            self._account.record_jump(before, state_of(self._farms))
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        if not self._may_step:
            raise InputError("an agent may step its environment only in learn")
        # A checkpoint never counts steps beyond its own.
        reached = self._account.arrivals + self._farms.num_envs
        if reached > self._budget:
            raise BudgetSpent
        if self._progress and reached >= self._next_report:
            self._next_report = reached + _STEPS_BETWEEN_REPORTS
            self._progress(self.steps)
        if self._due and self._due[0] < reached:
            self._score([mark for mark in self._due if mark < reached], final=False)
        result = self._farms.step(actions)
        self._account.record(result[4])
        return result

    def _score_last(self, final: bool) -> None:
        self._score([*(mark for mark in self._due if mark < self.steps), self.steps], final)

    def _score(self, marks: list[int], final: bool) -> None:
        assert self._started is not None
        paused, could_step, self._may_step = time.perf_counter(), self._may_step, False
        try:
            score = self._evaluator.score(final)
        finally:
            self._may_step = could_step
        margin = score.interval and score.interval[1] - score.revenue_rate
        costs = self._account.regret, paused - self._started
        points = [
            Checkpoint(mark, score.revenue_rate, score.ratio, score.gap_closed, *costs, margin)
            for mark in marks
        ]
        # A checkpoint is taken just ahead of its step, which may then have failed.
        earlier = [point for point in self.curve if point.steps < marks[0]]
        self.curve, self.prices = earlier + points, score.prices
        self._due = [mark for mark in self._due if mark > marks[-1]]
        self._started += time.perf_counter() - paused
