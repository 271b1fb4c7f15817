"""The score of any agent: exact where that can be shown to be right, and otherwise simulated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from farmenv._envs.setup import Setup
from farmenv._envs.vector import FarmVectorEnv, state_of
from farmenv._model.scenario import shows_history
from farmenv._plumbing.checks import advising, between, whole
from farmenv.baselines._scoring.evaluate import Score
from farmenv.baselines._scoring.exact_score import (
    CALLS,
    exact_score,
    prices_differ,
    unverified_score,
)
from farmenv.baselines._scoring.player import Player
from farmenv.baselines._scoring.policy import Policy, batched_actions
from farmenv.baselines._scoring.sampled_score import sampled_score
from farmenv.baselines._scoring.simulated_score import (
    coupling_in_play,
    optimal_rate,
    paired_score,
    played_score,
    replayed_score,
)
from farmenv.baselines._scoring.tabulation import NoExactScore
from farmenv.baselines._scoring.wrappers import WrappedFarms, borrowed, with_own_statistics
from farmenv.baselines._solvers.solve import exact_model

#: The half-width of a simulated score's interval to aim for, relative to θ*.
PRECISION = 5e-4
#: The scores on the way through training are many, so they get this much less care.
COARSER = 10
_SIMULATE = "pass simulate=True for a simulated score with an interval"


def evaluate_agent(
    env: Any,
    act: Callable[..., Any],
    *,
    batched: bool = False,
    seed: int = 0,
    simulate: bool = False,
    precision: float = PRECISION,
) -> Score:
    """Score `act` by the prices that reach the farm through all of the wrappers of `env`.

    The score is exact if play shows that the farm's state alone decides the price. If not, this
    raises `NotExactError`. Where the agent observes ages or interarrival times its states cannot be
    listed, so it is always simulated.

    Args:
        env: Single or vectorised, under any wrappers. It is left as it was.
        act: From an observation to an action, or to stable-baselines3's (action, state). A state
            that it returns is passed back as its second argument.
        batched: Whether `act` takes observations of shape (n, ...) and returns n actions.
        seed: Decides the jobs that the agent is played on.
        simulate: Give a score with a 95% `interval`. That serves random policies, policies with a
            memory, any wrappers, and logs.
        precision: The half-width of that interval to aim for, as a share of θ*.

    Example:
        >>> env = gym.make("farmenv/ServerFarm-v0")
        >>> round(evaluate_agent(env, lambda busy: 1 + busy / 2).ratio, 3)
        0.878
    """
    scorer = Scorer(env, with_own_statistics(act, WrappedFarms(env)), batched, whole("seed", seed))
    precision = between(1e-6, 1)("precision", precision)
    try:
        return scorer.simulated(precision) if simulate else scorer.checked(precision)
    except NoExactScore as refusal:
        raise refusal.with_remedy(_SIMULATE) from None


class Scorer:
    """The ways to score one agent in one environment.

    - `simulated` assumes nothing of the agent, and plays it.
    - `sampled` asks a random agent with no memory what it quotes in each state.
    - `checked` tests that the agent is a function of its observation, and then scores it exactly.
    - `trusted` does that without the test, for the built-in agents.

    An observation of ages or interarrival times has no list of states. There the last two give a
    paired simulation, or failing that a plain one. `rough` and `in_play` are as in `exact_score`.
    """

    def __init__(self, env: Any, act: Callable[..., Any], batched: bool, seed: int) -> None:
        self._act, self._batched, self._wrapped = act, batched, WrappedFarms(env)
        self._setup = self._wrapped.shared_setup()
        # Far from every seed that a user or a run would train on.
        sequence = np.random.SeedSequence(seed, spawn_key=(1,))
        self._seed = int(sequence.generate_state(1, np.uint64)[0])

    def simulated(self, precision: float) -> Score:
        """For any agent."""
        setup, policy = self._setup, Policy(self._act, self._batched, may_remember=True)
        with borrowed(self._wrapped):
            # A function of one observation may keep a memory, which several farms would muddle.
            player = Player(self._wrapped, policy, first_only=not self._batched)
            if setup.log is not None:
                return replayed_score(setup.scenario, setup.log, player, self._seed, precision)
            episode = self._wrapped.episode_length()
            return played_score(setup.scenario, player, episode, self._seed, precision)

    def checked(
        self, precision: float, calls: int = CALLS, rough: bool = False, in_play: bool = True
    ) -> Score:
        """For an agent that should be a function of its observation, as `calls` of it must show."""
        setup, policy = self._setup, self._memoryless()
        if setup.log is not None:
            raise NoExactScore("a log's own jobs have no exact score;")
        if not shows_history(setup.scenario):
            with advising(f"for an agent, {_SIMULATE}"):
                exact_model(setup.scenario)
            return exact_score(self._wrapped, policy, self._seed, calls, rough, in_play)
        may_be_paired = self._wrapped.are_bare() and optimal_rate(setup.scenario) is not None
        if may_be_paired and _is_function_of_observation(setup, policy, self._seed, calls):
            return self.trusted(precision)
        return self.simulated(precision)

    def trusted(self, precision: float, rough: bool = False) -> Score:
        """For an agent that is known to be a function of the farm's own observation."""
        setup, policy = self._setup, self._memoryless()
        if not shows_history(setup.scenario):
            return unverified_score(setup, policy, rough)
        with borrowed(self._wrapped):
            player = Player(self._wrapped, policy, first_only=not self._batched)
            is_slow_to_forget = coupling_in_play(setup.scenario, player, self._seed) > 0
        if is_slow_to_forget:  # Many short runs would all stay in the mode that they start in.
            return self.simulated(precision)
        return paired_score(setup, policy, self._seed, precision)

    def sampled(self, precision: float, calls: int) -> Score:
        """For a random agent that is known to have no memory, and sees the farm's own state."""
        return sampled_score(self._setup, self._memoryless(), self._seed, precision, calls)

    def _memoryless(self) -> Policy:
        return Policy(self._act, self._batched, may_remember=False)


def _is_function_of_observation(setup: Setup, policy: Policy, seed: int, calls: int) -> bool:
    """Play, and then show the same observations again, backwards."""
    act, num_envs = batched_actions(policy), 8 if policy.batched else 1
    farms = FarmVectorEnv(num_envs, setup.scenario, None, encoding=setup.encoding, grid=setup.grid)
    observations, _ = farms.reset(seed=seed)
    met = []
    try:
        for _ in range(calls // 2):
            shown, state = observations.copy(), state_of(farms)
            observations, _, _, _, info = farms.step(act(observations))
            met.append((shown, state, info["price"]))
        for shown, state, first in reversed(met):
            again = setup.actions.prices(act(shown), num_envs, state.job_class)
            if prices_differ(setup.scenario, state, first, again).any():
                return False
    except NoExactScore:  # It returned a memory.
        return False
    return True
