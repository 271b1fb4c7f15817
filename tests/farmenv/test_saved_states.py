"""After `set_state`, the same actions give the same steps."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from scipy import stats

from farmenv import FarmEnv, FarmVectorEnv, InputError, Scenario, read_log
from farmenv.agents import Agent, train
from farmenv.baselines import RecordVectorRegret
from support import IDS, PAPER

REPLAY = "farmenv/ServerFarmReplay-v0"


def play(env, steps, seed=0):
    """With random actions, and with no seed for a single environment's resets."""
    env.action_space.seed(seed)
    results = []
    for _ in range(steps):
        results.append(env.step(env.action_space.sample()))
        if isinstance(env, gym.Env):
            results += [env.reset()] if results[-1][3] else []
        elif env.unwrapped.autoreset_mode is AutoresetMode.DISABLED and results[-1][3].any():
            results.append(env.reset(options={"reset_mask": results[-1][3]}))
    return results


def assert_restores(make, before, after):
    env = make()
    env.reset(seed=1)
    play(env, before)
    state, frame = env.get_state(), env.render()
    expected = play(env, after)
    for other, saved in ((env, state), (env, state), (make(), pickle.loads(pickle.dumps(state)))):
        other.set_state(saved)
        assert other.render() == frame
        assert data_equivalence(play(other, after), expected, exact=True)


@pytest.mark.parametrize("num_envs", [None, 1, 3])
@pytest.mark.parametrize("name", Scenario.names())
def test_on_every_built_in_farm_past_a_new_draw_of_jobs_and_an_episodes_end(name, num_envs):
    arguments = {"scenario": name, "horizon": 1010, "render_mode": "ansi"}
    if num_envs:
        assert_restores(lambda: gym.make_vec(IDS[1], num_envs, **arguments), 995, 30)
    else:
        assert_restores(lambda: gym.make(IDS[1], **arguments), 995, 30)


@pytest.mark.parametrize("before", [0, 19, 20, 21])
@pytest.mark.parametrize("num_envs", [1, 3])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_at_any_point_of_an_autoreset(mode, num_envs, before):
    arguments = {"horizon": 20, "autoreset_mode": mode, "render_mode": "ansi"}
    assert_restores(lambda: gym.make_vec(IDS[2], num_envs, **arguments), before, 50)


def test_on_a_log():
    assert_restores(lambda: gym.make(REPLAY, horizon=1010, render_mode="ansi"), 995, 30)


def test_on_a_log_a_longer_horizon_is_refused_since_it_could_run_past_the_end():
    short = gym.make(REPLAY, horizon=10)
    short.reset(seed=0)
    with pytest.raises(InputError, match="that replays 10 jobs, and cannot be set"):
        gym.make(REPLAY).set_state(short.get_state())


def test_a_scipy_distribution_with_no_name_is_known_by_its_draws():
    def farm(counts):
        return PAPER.replace(valuation=stats.rv_histogram((counts, [0, 1, 2]))())

    own = farm([1, 2])
    assert_restores(lambda: FarmEnv(own, render_mode="ansi"), 5, 5)
    env = FarmEnv(own.replace(max_price=2))
    env.reset()
    with pytest.raises(InputError, match="another scenario"):
        FarmEnv(farm([2, 1]).replace(max_price=2)).set_state(env.get_state())


@pytest.mark.parametrize("steps", [10, 20])
def test_a_regret_wrapper_refuses_to_count_past_a_restore(steps):
    envs = RecordVectorRegret(FarmVectorEnv(2, horizon=20))
    envs.reset(seed=0)
    state = envs.unwrapped.get_state()
    play(envs, steps)
    envs.unwrapped.set_state(state)
    with pytest.raises(InputError, match="set_state"):
        play(envs, 1)


def test_a_state_suits_another_encoding_and_horizon():
    prices, grid = FarmEnv("spot", 5), FarmEnv("spot", None, encoding="grid", grid=[0.5, 1.0])
    prices.reset(seed=0)
    prices.step(0.0)
    grid.set_state(prices.get_state())
    for _ in range(50):
        assert data_equivalence(grid.step(1)[4], prices.step(1.0)[4], exact=True)


@pytest.mark.parametrize("num_envs", [1, 3])
def test_an_episode_that_was_over_restarts_under_a_longer_horizon(num_envs):
    short, endless = FarmVectorEnv(num_envs, horizon=1), FarmVectorEnv(num_envs, horizon=None)
    short.reset(seed=0)
    short.step(np.ones(num_envs))
    endless.set_state(short.get_state())
    assert [endless.step(np.ones(num_envs))[4]["dt"].all() for _ in range(2)] == [False, True]


def test_what_a_wrapper_adds_to_info_stays_out():
    env = FarmEnv()
    env.reset(seed=0)[1]["callback"] = lambda: None
    assert b"callback" not in pickle.dumps(env.get_state())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FarmEnv("overloaded"), "another scenario or log"),
        (lambda: FarmEnv(log=read_log("synthetic")), "another scenario or log"),
        (lambda: FarmVectorEnv(1), "state of a single environment, and cannot be set in a vector"),
    ],
)
def test_a_state_of_another_farm_is_refused(make, message):
    env = FarmEnv()
    env.reset()
    with pytest.raises(InputError, match=message):
        make().set_state(env.get_state())


@pytest.mark.parametrize("other", [{"num_envs": 3}, {"num_envs": 2, "autoreset_mode": "SameStep"}])
def test_a_vector_environment_of_another_form_refuses_it(other):
    envs = FarmVectorEnv(2)
    envs.reset()
    with pytest.raises(InputError, match="num_envs=2 and autoreset_mode='NextStep', and cannot"):
        FarmVectorEnv(**other).set_state(envs.get_state())


@pytest.mark.parametrize("env", [FarmEnv(), FarmVectorEnv(1), FarmVectorEnv(2)])
def test_there_is_no_state_before_a_reset_and_nothing_else_is_one(env):
    with pytest.raises(gym.error.ResetNeeded):
        env.get_state()
    with pytest.raises(InputError, match="takes what get_state returned, not int"):
        env.set_state(3)


def test_an_agent_is_not_offered_the_state():
    class Planner(Agent):
        def learn(self, steps):
            self.env.unwrapped.get_state()

        def act(self, observations):
            return np.ones(len(observations))

    with pytest.raises(AttributeError, match="get_state"):
        train(Planner, steps=10)
