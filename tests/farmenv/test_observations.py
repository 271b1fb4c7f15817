"""Observations beyond the busy count."""

import warnings
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest

from farmenv import Scenario
from support import IDS, constant, each_checker

TRACKS = ["heavy-duration", "rush-hour", "rush-hour-hidden"]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("name", TRACKS)
@each_checker
def test_both_checkers_pass(env_id, name, checker):
    check_env = import_module(checker).check_env
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if env_id == IDS[0] else "error")
        check_env(gym.make(env_id, scenario=name), skip_render_check=True)


@pytest.mark.parametrize("env_id", IDS[:2])
@pytest.mark.parametrize("name", TRACKS)
def test_what_is_observed_does_not_change_the_jobs(env_id, name):
    farm = Scenario.load(name)
    envs = [gym.make(env_id, scenario=each) for each in (farm, farm.replace(observe="busy"))]
    for env in envs:
        env.reset(seed=0)
    for _ in range(1200):
        action = envs[0].action_space.sample()
        seen, *rest = envs[0].step(action)
        assert seen in envs[0].observation_space
        assert rest == list(envs[1].step(action)[1:])


def test_ages_are_listed_oldest_first():
    farm = Scenario(3, constant(1), constant(2.5), constant(1), max_price=2, observe="ages")
    env = gym.make(IDS[0], scenario=farm)
    assert env.reset(seed=0, options={"busy": 1})[0].tolist() == [1, 0, 0, 0]
    assert [env.step(price)[0].tolist() for price in (2, 1, 1, 2)] == [
        [1, 1, 0, 0],
        [2, 2, 1, 0],
        [2, 2, 1, 0],
        [1, 2, 0, 0],
    ]


def test_age_features_add_up_to_the_busy_share_and_stay_few():
    farm = Scenario.load("heavy-duration").replace(servers=300, arrival_rate=900)
    env = gym.make(IDS[1], scenario=farm)
    env.reset(seed=0)
    for _ in range(1500):
        seen = env.step(-0.8)[0]
        assert seen[11:18].sum() == pytest.approx(seen[0], abs=1e-6)
    assert seen.shape == (21,)


def test_the_regime_shown_is_the_one_that_the_next_gap_comes_from():
    envs = gym.make_vec(IDS[0], 100, scenario="rush-hour")
    envs.reset(seed=0)
    steps = [envs.step(np.ones(100)) for _ in range(3000)]
    regimes = np.array([step[0][:, 1] for step in steps[:-1]])
    gaps = np.array([step[4]["dt"] for step in steps[1:]])
    assert [gaps[regimes == r].mean() for r in (0, 1)] == pytest.approx([0.05, 0.005], rel=0.03)
    assert regimes.mean() == pytest.approx(50 / 65, abs=0.05)


def test_recent_gaps_are_moving_averages():
    env = gym.make(IDS[0], scenario="rush-hour-hidden")
    expected = env.reset(seed=0)[0][1:]
    assert expected == pytest.approx([1 / 65] * 3)
    for _ in range(20):
        seen, *_, info = env.step(1.0)
        expected = expected + (info["dt"] - expected) / [2, 8, 32]
        assert seen[1:] == pytest.approx(expected)
