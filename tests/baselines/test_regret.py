import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from farmenv import Scenario
from farmenv.baselines import RecordRegret, RecordVectorRegret, as_policy, evaluate, solve
from support import IDS, OPTIMA, PAPER


@pytest.mark.parametrize("env_id", IDS[:2])
def test_the_optimal_policy_has_no_regret(env_id):
    env = RecordRegret(gym.make(env_id))
    policy = as_policy(env, solve(PAPER).prices)
    seen, _ = env.reset(seed=0)
    for _ in range(500):
        seen, *_ = env.step(policy(seen))
    assert (env.arrivals, env.regret) == (500, pytest.approx(0, abs=1e-9))


def test_one_quote_costs_what_the_closed_form_says():
    env = RecordRegret(gym.make(IDS[0]))
    env.reset(seed=0, options={"busy": 4})
    cost = OPTIMA["paper"]["prices"][4] - 1
    expected = np.exp(-cost - 1) - (0.5 - cost) * np.exp(-0.5)
    assert env.step(0.5)[4]["regret"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scenario", [PAPER.replace(billing="per-time"), Scenario.load("bursty")])
def test_regret_per_arrival_is_the_exact_shortfall_of_a_random_policy(scenario):
    envs = RecordVectorRegret(gym.make_vec(IDS[2], 100, scenario=scenario, grid=[0.3, 2.0]))
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(9000):
        envs.step(rng.integers(2, size=100))
    rate = evaluate(scenario, [0.3, 2.0], np.full((scenario.servers, 2), 0.5)).revenue_rate
    shortfall = (solve(scenario).revenue_rate - rate) / scenario.arrival_rate
    assert envs.regret / envs.arrivals == pytest.approx(shortfall, rel=0.01)
    assert envs.revenue_rate == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_totals_equal_a_single_environments_across_episodes(mode):
    envs = RecordVectorRegret(gym.make_vec(IDS[0], 1, horizon=10, autoreset_mode=mode))
    env = RecordRegret(gym.make(IDS[0], horizon=10))
    envs.reset(seed=0), env.reset(seed=0)
    while envs.arrivals < 35:
        envs.step([0.7])
    for _ in range(35):
        if env.step(0.7)[3]:
            env.reset()
    assert (envs.regret, envs.revenue_rate) == pytest.approx((env.regret, env.revenue_rate))
