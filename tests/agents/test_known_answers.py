"""The baselines from papers, on small problems that are no farms and whose answers are known."""

import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from farmenv import InputError
from farmenv.agents import train
from farmenv.agents._algorithms.streaming.network import StreamNetwork
from farmenv.agents._algorithms.tabular.psrl import RewardSums, best_actions, normal_gamma
from farmenv.agents._algorithms.tabular.ucrl2 import optimistic_worth
from farmenv.agents._training.config import agent_config
from farmenv.agents._training.seeding import seeded_globals
from support import PAPER, needs_torch, torch_case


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


class TwoPeaks(gym.Env):
    """A broad peak of 1/2 lies at 0, where most policies start, and a narrower one of 1 at −0.7."""

    observation_space, action_space = gym.spaces.Box(-1, 1), gym.spaces.Box(-1, 1)

    def reset(self, *, seed=None, options=None):
        return np.zeros(1, np.float32), {}

    def step(self, action):
        reward = max(0.5 - action[0] ** 2, 1 - 5 * abs(action[0] + 0.7))
        return np.zeros(1, np.float32), reward, False, False, {}


class Recall(gym.Env):
    """It shows a random sign, and pays for half of the sign that it showed one step earlier."""

    observation_space, action_space = gym.spaces.Box(-1, 1), gym.spaces.Box(-1, 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.shown = np.ones((2, 1), np.float32)
        return self.shown[1], {}

    def step(self, action):
        reward = -((action[0] - self.shown[0, 0] / 2) ** 2)
        self.shown = np.float32([self.shown[1], self.np_random.choice([-1, 1], 1)])
        return self.shown[1], reward, False, False, {}


def taught(agent, task, steps, copies=0, seed=0):
    tasks = [task, *(copy.deepcopy(task) for _ in range(copies))]
    farms = gym.vector.SyncVectorEnv([lambda each=each: each for each in tasks])
    farms.metadata = farms.metadata | {"render_fps": 1}
    with seeded_globals(0):
        learner = agent_config(agent).build(farms, seed=seed)
        learner.learn(steps)
    return learner


@pytest.mark.parametrize(
    ("agent", "steps"),
    [
        ("psrl,prior=1,hope=0.9", 3000),
        ("ucrl2,reward_bound=0.1,transition_bound=0.1", 8000),
        pytest.param("ucrl2", 300_000, marks=pytest.mark.thorough),
    ],
)
def test_an_agent_that_minimises_regret_learns_to_swim_upstream(agent, steps):
    learner = taught(agent, river := RiverSwim(), steps)
    assert learner.act(np.arange(4)).tolist() == [1, 1, 1, 1]
    assert len(river.rewards) == steps
    assert np.mean(river.rewards[steps // 2 :]) == pytest.approx(RiverSwim.BEST, abs=0.06)


def test_psrl_with_its_own_settings_learns_to_swim_upstream_on_most_seeds():
    rivers = [RiverSwim() for _ in range(8)]
    for seed, river in enumerate(rivers):
        taught("psrl", river, 3000, seed=seed)
    assert sum(np.mean(river.rewards[1500:]) > RiverSwim.BEST - 0.06 for river in rivers) >= 6


def test_the_normal_gamma_posterior_is_as_wide_as_the_error_of_the_mean():
    rng = np.random.default_rng(0)
    rewards = 0.02 * rng.binomial(1, 0.5, 5000)  # Far below their bound, as a low price's are.
    sums = (np.full(4000, (rewards**power).sum()) for power in (0, 1, 2))
    draws = normal_gamma(rng, 1.0, 0.1, RewardSums(*sums))
    assert draws.mean() == pytest.approx(rewards.mean(), rel=0.005)
    assert draws.std() == pytest.approx(rewards.std() / 5000**0.5, rel=0.06)


def test_policy_iteration_finds_the_best_of_all_policies():
    rng, states = np.random.default_rng(0), np.arange(4)
    transitions, rewards = rng.dirichlet([0.3] * 4, size=(4, 3)), rng.random((4, 3))

    def mean_reward(policy):
        return np.linalg.matrix_power(transitions[states, policy], 999)[0] @ rewards[states, policy]

    best = max(itertools.product(range(3), repeat=4), key=mean_reward)
    assert tuple(best_actions(transitions, rewards, np.zeros(4, int))) == best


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


@needs_torch
@pytest.mark.thorough
def test_differential_ac_finds_a_delayed_reward_and_the_best_mean_with_no_discount():
    learner = taught("differential-ac,rollout=8,batch_size=128", Saving(), 32_000, copies=15)
    assert learner.act(np.array([[0.4], [0.5], [0.6]])) == pytest.approx(0.5, abs=0.06)
    unit = np.sqrt(learner._rewards.var + learner._rewards.mean**2)
    assert unit * learner._mean_reward == pytest.approx(0.25, abs=0.05)  # It still explores.


@needs_torch
def test_differential_ac_holds_each_end_of_the_range_on_one_farm_and_does_not_learn_from_it():
    taken = []
    first = gym.wrappers.TransformAction(Saving(), lambda a: taken.append(a[0]) or a, None)
    farms = gym.vector.SyncVectorEnv([lambda: first, *[Saving] * 15])
    learner = agent_config("differential-ac,rollout=5").build(farms, seed=0)
    learner.learn(16 * 5 * 24)
    by_period = np.reshape(taken, (2, 12 * 5))
    assert (by_period[:, : 4 * 5] == [[1], [-1]]).all()
    assert np.abs(by_period[:, 4 * 5 :]).mean() < 0.8
    assert round(learner._rewards.count) == 16 * 5 * 24 - 2 * 4 * 5


@needs_torch
def test_differential_ac_averages_values_over_the_inputs_that_nothing_predicts():
    import torch

    from farmenv.agents._algorithms.deep.differential_ac import _ExogenousInputs

    rng = np.random.default_rng(0)
    actions, coins = rng.normal(size=20_000), rng.random(20_000) < 0.25
    following, inputs = torch.tensor(np.column_stack([actions, coins])).float(), _ExogenousInputs()
    inputs.update(following[:, :1], following)
    values = inputs.expected_values(lambda states: states.prod(1, keepdim=True), following)
    assert values.numpy() == pytest.approx(actions * coins.mean(), abs=1e-5)


@pytest.mark.parametrize(
    "agent",
    [torch_case("differential-ac,rollout=128,actor_rate=0.01"), "stream-bandit,refinement=30"],
)
def test_the_higher_of_two_peaks_is_found(agent):
    assert taught(agent, TwoPeaks(), 8000).act(np.zeros((1, 1))) == pytest.approx(-0.7, abs=0.02)


def test_stream_ac_finds_a_delayed_reward_and_centres_on_the_best_mean():
    learner = taught("stream-ac,hidden=[32]", Saving(), 15_000)
    assert learner.act(np.array([[0.5]])) == pytest.approx(0.5, abs=0.1)
    assert learner.mean_reward == pytest.approx(0.25, abs=0.05)


def test_stream_q_finds_a_delayed_reward_and_centres_on_the_mean():
    amounts = np.linspace(-1, 1, 5)[:, None]
    task = gym.wrappers.TransformAction(Saving(), amounts.__getitem__, gym.spaces.Discrete(5))
    learner = taught("stream-q,exploring=0.3,last_epsilon=0.05", task, 10_000)
    assert amounts[learner.act(np.array([[0.5]]))] == 0.5
    # A random amount earns −1/2 on average.
    assert learner.mean_reward == pytest.approx(0.95 * 0.25 - 0.05 * 0.5, abs=0.04)


def test_a_stream_networks_trace_is_its_gradient_and_its_step_is_bounded():
    rng = np.random.default_rng(0)
    network, state, slopes = StreamNetwork([3, 5, 4, 2], 1, 2, rng), rng.normal(size=3), [0.3, -2]
    weights = rng.normal(size=len(network.weights))

    def output(weights):
        network.weights = weights.copy()
        return network(state[None])[0] @ slopes

    nudges = 1e-6 * np.eye(len(weights))
    gradient = np.array([output(weights + each) - output(weights - each) for each in nudges]) / 2e-6
    network.weights, network.trace = weights.copy(), np.ones_like(weights)
    network.learn(state, np.array(slopes), decay=0.5, error=-3.0)
    trace = 0.5 + gradient
    assert network.trace == pytest.approx(trace, abs=1e-6)
    assert network.weights - weights == pytest.approx(-trace / (2 * abs(trace).sum()), abs=1e-8)


@pytest.mark.parametrize(("inputs", "kept"), [(3, 1), (40, 4)])
def test_a_stream_network_starts_with_a_tenth_of_its_weights_or_one_for_each_unit(inputs, kept):
    weights = StreamNetwork([inputs, 7], 1, 2, np.random.default_rng(0)).weights.reshape(7, -1)
    assert np.count_nonzero(weights, axis=1).tolist() == [kept] * 7


def test_a_streaming_agent_refuses_several_farms():
    with pytest.raises(InputError, match="num_envs must be at most 1"):
        train("stream-ac,num_envs=2", PAPER, 1000)


@needs_torch
@pytest.mark.thorough
def test_ppo_recurrent_remembers_what_it_no_longer_sees():
    settings = "n_steps=16,batch_size=256,gamma=0.5,learning_rate=0.01"
    learner = taught(f"ppo-recurrent,{settings}", Recall(), 40_960, copies=15)
    signs, state, actions = np.random.default_rng(1).choice([-1.0, 1.0], (30, 4, 1)), None, []
    for shown in signs:
        action, state = learner.act(shown, state)
        actions.append(action)
    assert np.array(actions[5:]) == pytest.approx(signs[4:-1] / 2, abs=0.15)
