"""How an agent is scored at the checkpoints of a run."""

from farmenv._envs import encoding_of
from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.scenario import Scenario, observed_component
from farmenv.agents._agent import Agent
from farmenv.agents._training.config import AgentConfig
from farmenv.baselines._scoring.evaluate import Score
from farmenv.baselines._scoring.evaluate_agent import COARSER, PRECISION, Scorer
from farmenv.baselines._scoring.exact_score import CALLS
from farmenv.baselines._scoring.policy import Policy
from farmenv.baselines._solvers.tabulation import NoExactScore

_FARMS = 32
_DECLARE = "set is_random = True or has_memory = True on the class, to have it simulated"


class Evaluator:
    """Scores on farms of its own, so that the agent's are not disturbed."""

    def __init__(
        self, agent: Agent, config: AgentConfig, scenario: Scenario, training_farms: int, seed: int
    ) -> None:
        self._is_simulated = agent.is_random or agent.has_memory
        self._is_built_in = config.kind is None
        self.is_exact = observed_component(scenario).is_listable and not self._is_simulated
        # A memory that the agent keeps for itself has a row for each farm that it learns on.
        own_memory = agent.has_memory and not Policy(agent.act, True, True).takes_state
        count = training_farms if own_memory else _FARMS
        farms = FarmVectorEnv(count, scenario, None, encoding=encoding_of(config.env_id))
        self._scorer = Scorer(farms, agent.act, batched=True, seed=seed)

    def score(self, final: bool) -> Score:
        coarseness = 1 if final else COARSER
        precision = coarseness * PRECISION
        if self._is_simulated:
            return self._scorer.simulated(precision)
        if self._is_built_in:  # The tests hold each of them to the check.
            try:
                return self._scorer.trusted(precision, rough=not final)
            except NoExactScore:  # Its price jumps with a cycle's clock too often.
                return self._scorer.simulated(precision)
        try:
            return self._scorer.checked(precision, CALLS // coarseness, rough=not final)
        except NoExactScore as refusal:
            raise refusal.advising(_DECLARE) from None
