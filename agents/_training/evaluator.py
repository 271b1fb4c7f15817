"""How an agent is scored at the checkpoints of a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario, shows_history
from farmenv.agents._agent import Agent
from farmenv.agents._training.agent_snapshot import FARMS, LimitedMemory, Unchanging
from farmenv.agents._training.config import AgentConfig
from farmenv.agents._training.suite import Rules
from farmenv.baselines._scoring.evaluate import Score, attainable, standing
from farmenv.baselines._scoring.evaluate_agent import COARSER, PRECISION, Scorer
from farmenv.baselines._scoring.exact_score import CALLS
from farmenv.baselines._scoring.policy import Policy
from farmenv.baselines._scoring.regret_account import regret_on
from farmenv.baselines._scoring.tabulation import NoExactScore

_DECLARE = "set is_random = True or has_memory = True on the class, to have it simulated"


class Evaluator:
    """Scores on farms of its own, so that the agent's are not disturbed.

    Scoring teaches the agent nothing for free. Either its prices are fixed before it sees any play,
    or it is `Unchanging`, or it plays with a `LimitedMemory`.
    """

    def __init__(
        self, agent: Agent, config: AgentConfig, rules: Rules, training: FarmVectorEnv, seed: int
    ) -> None:
        self._agent, self._seed, self._is_built_in = agent, seed, config.kind is None
        self.is_simulated = agent.is_random or agent.has_memory
        self.is_exact = not shows_history(training.scenario) and not self.is_simulated
        is_only_random = agent.is_random and not agent.has_memory
        self._may_sample = is_only_random and not shows_history(training.scenario)
        self.wipes_memory = self.is_simulated or not (self.is_exact or self._is_built_in)
        # A memory that the agent keeps for itself has a row for each farm that it learns on.
        own_memory = agent.has_memory and not Policy(agent.act, True, True).takes_state
        self._rows = training.num_envs if own_memory else None
        self._farms = rules.farms(config, training.scenario, min(self._rows or FARMS, FARMS))

    def score(self, final: bool) -> Score:
        coarseness = 1 if final else COARSER
        precision, calls = coarseness * PRECISION, CALLS // coarseness
        if self._may_sample:
            with suppress(NoExactScore), Unchanging(self._agent) as act:
                return self._scorer(act).sampled(precision, calls)
            self._may_sample = False
        if not self.wipes_memory:
            return self._score(self._scorer(self._agent.act), precision, calls, final)
        with LimitedMemory(self._agent, self._rows) as act:
            return self._score(self._scorer(act), precision, calls, final)

    def _scorer(self, act: Callable[..., Any]) -> Scorer:
        return Scorer(self._farms, act, True, self._seed)

    def _score(self, scorer: Scorer, precision: float, calls: int, final: bool) -> Score:
        if self.is_simulated:
            return scorer.simulated(precision)
        if self._is_built_in:  # The tests hold each of them to the check.
            try:
                return scorer.trusted(precision, rough=not final)
            except NoExactScore:  # Its price jumps with a cycle's clock too often.
                return scorer.simulated(precision)
        try:
            return scorer.checked(precision, calls, rough=not final, in_play=final)
        except NoExactScore as refusal:
            raise refusal.with_remedy(_DECLARE) from None


def score_of_quotes(scenario: Scenario, arrivals: int, regret: float) -> Score:
    """What some real quotes earned in expectation, or 0 if there were none. It has no prices."""
    per_arrival = regret_on(scenario).best_per_arrival - regret / arrivals if arrivals else 0.0
    rate = attainable(scenario, per_arrival * scenario.arrival_rate)
    prices = np.zeros(layout_of(scenario).shape)
    return Score(rate, *standing(scenario, rate), np.nan, None, prices, (rate, rate))
