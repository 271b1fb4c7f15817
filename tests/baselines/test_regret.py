from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from farmenv import InputError, Scenario
from farmenv.baselines import RecordRegret, RecordVectorRegret, as_policy, evaluate, solve
from support import IDS, OPTIMA, PAPER
from their_wrappers import Repeating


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


@pytest.mark.parametrize(
    "pool",
    [
        gym.vector.SyncVectorEnv,
        partial(gym.vector.AsyncVectorEnv, context="fork"),
        pytest.param(
            partial(gym.vector.AsyncVectorEnv, context="forkserver"), marks=pytest.mark.thorough
        ),
    ],
    ids=["sync", "fork", "forkserver"],
)
def test_farms_of_different_scenarios_are_each_held_to_their_own_optimum(pool):
    names = ["paper", "overloaded", "paper"]
    makers = [partial(gym.make, f"farmenv:{IDS[1]}", scenario=name, horizon=90) for name in names]
    policies = [
        as_policy(make(), solve(name).prices) for make, name in zip(makers, names, strict=True)
    ]
    envs = RecordVectorRegret(pool(makers))
    seen, _ = envs.reset(seed=0)
    for _ in range(300):
        seen, *_ = envs.step(np.array([act(row) for act, row in zip(policies, seen, strict=True)]))
    envs.close()
    assert (envs.arrivals, envs.regret) == (891, pytest.approx(0, abs=1e-8))


@pytest.mark.parametrize("mode", [None, AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_regret_follows_a_scenario_that_is_assigned(mode):
    if mode:
        env = RecordVectorRegret(gym.make_vec(IDS[1], 2, horizon=50, autoreset_mode=mode))
    else:
        env = RecordRegret(gym.make(IDS[1], horizon=50))
    names = ("paper", "overloaded")
    optimal = {
        Scenario.load(n): as_policy(gym.make(IDS[1], scenario=n), solve(n).prices) for n in names
    }
    seen, _ = env.reset(seed=0)
    env.unwrapped.scenario = "overloaded"
    for _ in range(120):
        seen, _, _, truncated, _ = env.step(optimal[env.unwrapped.scenario](seen))
        if truncated is True:
            seen, _ = env.reset()
    assert (env.unwrapped.scenario.arrival_rate, env.regret) == (200, pytest.approx(0, abs=1e-8))


def test_arrivals_that_a_wrapper_beneath_would_hide_are_refused():
    env = RecordRegret(Repeating(gym.make(IDS[0])))
    envs = RecordVectorRegret(gym.make_vec(IDS[0], 1, "sync", wrappers=[Repeating]))
    for each in (env, envs):
        each.reset(seed=0)
        with pytest.raises(InputError, match="put that wrapper on the outside"):
            each.step(np.ones((1, 1)))
    outside = Repeating(RecordRegret(gym.make(IDS[0])))
    outside.reset(seed=0), outside.step(1.0)
    assert outside.env.arrivals == 10


def test_a_log_has_no_regret():
    with pytest.raises(InputError, match="no known optimum"):
        RecordRegret(gym.make("farmenv/ServerFarmReplay-v0"))


def test_where_a_memory_could_infer_ages_a_quote_is_charged_against_the_mean():
    env = RecordRegret(
        gym.make(IDS[0], scenario=Scenario.load("fixed-duration").replace(observe="busy"))
    )
    env.reset(seed=0)
    assert env.step(1.0)[4]["regret"] == pytest.approx(0.1678197 - np.exp(-1), abs=1e-6)


@pytest.mark.parametrize("scenario", ["paper", "big-jobs", PAPER.replace(billing="per-time")])
def test_revenue_is_what_jobs_pay_whatever_a_wrapper_makes_of_rewards(scenario):
    def rates(single, vector):
        env = RecordRegret(single(gym.make(IDS[0], scenario=scenario)))
        envs = RecordVectorRegret(vector(gym.make_vec(IDS[0], 4, scenario=scenario, horizon=900)))
        env.reset(seed=0), envs.reset(seed=0)
        for _ in range(3000):
            env.step(np.array([1.4])), envs.step(np.full(4, 1.4))
        return env.revenue_rate, envs.revenue_rate

    wrapped = rates(gym.wrappers.NormalizeReward, gym.wrappers.vector.NormalizeReward)
    is_by_time = Scenario.load(scenario).billing == "per-time"
    plain = rates(lambda env: env, lambda envs: envs)
    assert wrapped == pytest.approx(plain, rel=0.1 if is_by_time else 1e-12)


def test_a_wrapper_that_changes_info_is_named():
    envs = RecordVectorRegret(gym.wrappers.vector.DictInfoToList(gym.make_vec(IDS[0], 2)))
    with pytest.raises(InputError, match="changes info"):
        envs.reset()


@pytest.mark.parametrize("key", ["price", "dt"])
def test_so_is_one_that_only_changes_its_units(key):
    class Rescaled(gym.Wrapper):
        def step(self, action):
            *others, info = self.env.step(action)
            return *others, info | {key: 100 * info[key]}

    def make():
        return Rescaled(gym.make(IDS[0]))

    one, many = RecordRegret(make()), RecordVectorRegret(gym.vector.SyncVectorEnv([make] * 2))
    for env, action in ((one, np.ones(1)), (many, np.ones((2, 1)))):
        env.reset(seed=0)
        with pytest.raises(InputError, match="changes info"):
            env.step(action)
