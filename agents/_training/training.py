"""One agent learning on one scenario, scored along the way."""

import math
import os
from collections.abc import Callable
from contextlib import chdir, closing, suppress
from functools import partial
from typing import Any

from farmenv._envs.vector import state_of
from farmenv._envs.vector_info import Info
from farmenv._envs.warm_up import TwoStableModes
from farmenv._model.layout import finest_layout
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import at_most
from farmenv._plumbing.errors import InputError
from farmenv.agents._agent import Agent, BudgetSpent
from farmenv.agents._training.agent_snapshot import working_threads
from farmenv.agents._training.config import AgentConfig
from farmenv.agents._training.curve import CurveRecorder, checkpoints
from farmenv.agents._training.evaluator import Evaluator, score_of_quotes
from farmenv.agents._training.seeding import seeded_globals
from farmenv.agents._training.step_budget import StepBudget
from farmenv.agents._training.suite import HiddenInfo, Rules
from farmenv.agents._training.wrapper_check import WrapperCheck
from farmenv.baselines._scoring.evaluate import Score
from farmenv.baselines._scoring.policy import Policy
from farmenv.baselines._scoring.regret_account import RegretAccount, regret_on

#: A run stores them all, in a file that must stay small enough to be read back.
_MOST_PRICES = 3_000_000
_STEPS_BETWEEN_REPORTS = 50


class Training:
    """On `run`, builds an agent and lets it learn. Its `StepBudget` passes each step to here."""

    agent: Agent

    def __init__(
        self,
        config: AgentConfig,
        scenario: Scenario,
        steps: int,
        seed: int,
        rules: Rules,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        self.recorder = CurveRecorder()
        #: Whether `learn` tried to go past the budget, so that the rest of it never ran.
        self.cut_off = False
        self._config, self._scenario, self._rules = config, scenario, rules
        self._asked, self._progress = steps, progress
        if math.isfinite(scenario.servers):
            prices = math.prod(finest_layout(scenario).shape)
            at_most("the number of prices in a policy", prices, _MOST_PRICES, "a training run")
        self._seeds, self._hides_info = rules.seeds(seed, scenario), rules.hides_info(config)
        self._farms = rules.farms(config, scenario, rules.farm_count(config, steps))
        self._budget = steps - steps % self._farms.num_envs
        self._account = RegretAccount(scenario)
        if not regret_on(scenario).best_per_arrival:
            raise InputError("no job joins this farm at any price, so there is nothing to learn")
        self._may_step = self._is_under_way = self._has_reset_in_learn = False
        self._first_seed: int | None = None
        #: What the agent was last shown.
        self._observations: Any = None
        self._next_report = 0
        #: The tests hold the built-in agents to it.
        self._wrappers = WrapperCheck(self._farms, self._budget) if config.kind else None

    @property
    def steps(self) -> int:
        return self._account.arrivals

    @property
    def _plays_whole_stream(self) -> bool:
        """An agent that may learn in `act` meets no other arrivals until its stream has ended."""
        return self._rules.is_stream and self._evaluator.is_simulated

    def run(self) -> None:
        self._config.agent_class()  # Importing it may draw from the generators.
        # The agent may change the working folder.
        with closing(self.recorder), seeded_globals(self._seeds.agent), chdir(os.getcwd()):
            self._earlier_threads = working_threads()
            env = StepBudget(self._farms, self, self._seeds)
            self.agent = self._config.build(env, self._seeds.agent)
            self._evaluator = Evaluator(
                self.agent, self._config, self._rules, self._farms, self._seeds.jobs
            )
            self.recorder.start(checkpoints(self._asked, self._evaluator.is_exact)[:-1])
            self._is_under_way = True
            self._learn()
            if self._wrappers:
                self._wrappers.require_repeated_by(self.agent)
            if self._plays_whole_stream:
                self._play_the_rest(env)
            self._score_last(final=True)
            self._is_under_way = False
        if self._progress:
            self._progress(self._asked)

    def salvage(self) -> None:
        """After `run` was stopped, score the agent as it stands, if it can still act."""
        if self._is_under_way:
            with suppress(BaseException):
                self._score_last(final=False)

    def log_to_tensorboard(self, folder: str | os.PathLike[str]) -> None:
        self.recorder.log_to_tensorboard(folder)

    def _learn(self) -> None:
        self._may_step = True
        try:
            self.agent.learn(self._budget)
        except BudgetSpent:
            self.cut_off = True
        finally:
            self._may_step = False
            if self._wrappers:
                self._wrappers.pause()

    def _play_the_rest(self, env: StepBudget) -> None:
        """The arrivals that `learn` left go to `act`, and are paid for like any others."""
        if self._observations is None:
            env.reset()
        policy = Policy(self.agent.act, batched=True, may_remember=True)
        while self.steps < self._budget:
            self._before_step()
            self._step(policy(self._observations))

    def reset(self, seed: int | None, options: Info | None) -> tuple[Any, Info]:
        self._rules.check_reset(options, has_stepped=self.steps > 0)
        self._first_seed = self._first_seed or seed
        # The first in `learn` is free, and on a stream so are all that are allowed.
        is_restart = self.steps > 0 or (self._has_reset_in_learn and not self._rules.is_stream)
        self._has_reset_in_learn |= self._may_step
        if self._rules.is_strict and is_restart:
            self._require_learning()
            self._before_step()
            self._account.record_missed(self._farms.num_envs)
        elif self._rules.is_strict:
            seed = self._first_seed  # It is free, so it shows nothing new.
        before = state_of(self._farms) if self.steps else None
        self._observations, info = self._farms.reset(seed=seed, options=options)
        if self._wrappers:
            self._wrappers.forget_step()
        if before:  # Until the first step, no quote has counted on the farms' going on.
            self._account.record_jump(before, state_of(self._farms))
        return self._observations, HiddenInfo() if self._hides_info else info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        self._require_learning()
        if self._wrappers:
            self._wrappers.pause()
        self._before_step()
        result = self._step(actions)
        if self._wrappers:
            self._wrappers.note(self.agent, self.steps, actions, result[0])
        return (*result[:4], HiddenInfo()) if self._hides_info else result

    def _require_learning(self) -> None:
        if not self._may_step:
            raise InputError("an agent may step its environment only in learn")

    def _before_step(self) -> None:
        # A checkpoint never counts steps beyond its own.
        reached = self.steps + self._farms.num_envs
        if reached > self._budget:
            raise BudgetSpent
        if self._progress and reached >= self._next_report:
            self._next_report = reached + _STEPS_BETWEEN_REPORTS
            self._progress(self.steps)
        if (due := self.recorder.due) and due[0] < reached:
            could_step, self._may_step = self._may_step, False
            try:
                marks = [mark for mark in due if mark < reached]
                self.recorder.add(marks, self._account.regret, self._score_in_passing)
            finally:
                self._may_step = could_step

    def _step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        result = self._farms.step(actions)
        self._observations = result[0]
        self._account.record(result[4])
        return result

    def _score_in_passing(self) -> Score:
        # A wipe would also undo what the agent's own threads have done meanwhile.
        is_working = self._evaluator.wipes_memory and working_threads() - self._earlier_threads
        if not (self._plays_whole_stream or is_working):
            with suppress(TwoStableModes):  # Prices that it has yet to outgrow must not end a run.
                return self._evaluator.score(final=False)
        arrivals, regret = self.steps, self._account.regret
        if curve := self.recorder.curve:
            arrivals, regret = arrivals - curve[-1].steps, regret - curve[-1].regret
        return score_of_quotes(self._scenario, arrivals, regret)

    def _score_last(self, final: bool) -> None:
        marks = [*(mark for mark in self.recorder.due if mark < self.steps), self.steps]
        scoring = partial(self._evaluator.score, final)
        self.recorder.add(marks, self._account.regret, scoring)
