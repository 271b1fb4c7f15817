"""The baselines from papers, on small problems that are no farms and whose answers are known."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from farmenv import InputError
from farmenv.agents import train
from farmenv.agents._algorithms.tabular.psrl import best_policy
from farmenv.agents._algorithms.tabular.ucrl2 import optimistic_worth
from farmenv.agents._training.config import agent_config
from farmenv.agents._training.seeding import seeded_globals
from support import PAPER, needs_torch


class RiverSwim(gym.Env):
    """Drifting left pays a little at once. Swimming right often fails, and pays only at the end."""

    observation_space, action_space = gym.spaces.Discrete(4), gym.spaces.Discrete(2)
    #: Always swimming, the stationary chances are as 1 : 4 : 16 : 64.
    BEST = 64 / 85

    def reset(self, *, seed=None, options=None):
        super().reset(seed=0)
        self.state, self.rewards = 0, []
        return 0, {}

    def step(self, action):
        self.rewards.append({(0, 0): 0.05, (3, 1): 1.0}.get((self.state, action), 0.0))
        luck = self.np_random.random()
        move = int(luck < 0.4) - int(luck > 0.9) if action else -1
        self.state = min(max(self.state + move, 0), 3)
        return self.state, self.rewards[-1], False, False, {}


class Saving(gym.Env):
    """Saving a costs a² now, and pays a at the next step. Only a = 1/2 earns the best mean, 1/4."""

    observation_space, action_space = gym.spaces.Box(-1, 1), gym.spaces.Box(-1, 1)

    def reset(self, *, seed=None, options=None):
        self.saved = np.zeros(1, np.float32)
        return self.saved, {}

    def step(self, action):
        reward, self.saved = self.saved[0] - action[0] ** 2, action.astype(np.float32)
        return self.saved, reward, False, False, {}


def taught(agent, task, steps):
    with seeded_globals(0):
        learner = agent_config(agent).build(gym.vector.SyncVectorEnv([lambda: task]), seed=0)
        learner.learn(steps)
    return learner


@pytest.mark.parametrize(
    ("agent", "steps"),
    [
        ("psrl", 3000),
        ("ucrl2,reward_bound=0.1,transition_bound=0.1", 8000),
        pytest.param("ucrl2", 300_000, marks=pytest.mark.thorough),
    ],
)
def test_an_agent_that_minimises_regret_learns_to_swim_upstream(agent, steps):
    learner = taught(agent, river := RiverSwim(), steps)
    assert learner.act(np.arange(4)).tolist() == [1, 1, 1, 1]
    assert len(river.rewards) == steps
    assert np.mean(river.rewards[steps // 2 :]) == pytest.approx(RiverSwim.BEST, abs=0.06)


def test_policy_iteration_finds_the_best_of_all_policies():
    rng, states = np.random.default_rng(0), np.arange(4)
    transitions, rewards = rng.dirichlet([0.3] * 4, size=(4, 3)), rng.random((4, 3))

    def mean_reward(policy):
        return np.linalg.matrix_power(transitions[states, policy], 999)[0] @ rewards[states, policy]

    best = max(itertools.product(range(3), repeat=4), key=mean_reward)
    assert tuple(best_policy(transitions, rewards, np.zeros(4, int))) == best


@pytest.mark.parametrize("radius", [0, 0.3, 1.1, 5])
def test_the_most_optimistic_transition_is_that_of_a_linear_programme(radius):
    rng = np.random.default_rng(1)
    chances, values = rng.dirichlet(np.ones(5), size=(5, 1)), rng.normal(size=5)
    worth = optimistic_worth(np.zeros((5, 1)), chances, np.full((5, 1), radius), values)
    for known, ours in zip(chances[:, 0], worth[:, 0], strict=True):
        # The unknowns are what is added to each chance, and what is taken from it.
        moved = linprog(
            [*-values, *values],
            *([[1] * 10], [radius], [[1] * 5 + [-1] * 5], [0]),
            bounds=[(0, 1)] * 5 + [(0, chance) for chance in known],
        )
        assert ours == pytest.approx(known @ values - moved.fun)


def test_a_table_of_transitions_that_would_be_too_large_is_refused():
    with pytest.raises(InputError, match="observations must be at most 128"):
        train("psrl", PAPER.replace(servers=400, arrival_rate=2000), 100)


@needs_torch
def test_rvi_sac_finds_a_delayed_reward_and_the_best_mean_with_no_discount():
    settings = "arrivals_per_update=8,batch_size=128,learning_starts=300,target_entropy=-1.5"
    learner = taught(f"rvi-sac,{settings}", Saving(), 4500)
    assert learner.act(np.array([[0.4], [0.5], [0.6]])) == pytest.approx(0.5, abs=0.05)
    mean, spread = learner._replay.reward_moments
    for_entropy = -1.5 * learner._log_temperature.exp().item()
    assert mean + spread * (learner._offset - for_entropy) == pytest.approx(0.25, abs=0.02)


@needs_torch
def test_rvi_sac_asks_an_old_torch_for_no_fused_optimiser(monkeypatch):
    """Up to torch 2.3, that needs a GPU."""
    import torch

    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.3.1+cpu"))
    learner = taught("rvi-sac", Saving(), 10)
    assert not learner._critic_steps.defaults["fused"]
    assert not learner._policy_steps.defaults["fused"]
