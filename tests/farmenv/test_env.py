"""The environments against the mathematics, and what differs between the ids."""

import gymnasium as gym
import numpy as np
import pytest

from farmenv import InputError, Scenario
from farmenv._envs.base import setup_of
from farmenv._farm.farm import State
from farmenv.baselines import as_policy, best_uniform, evaluate, evaluate_agent, solve
from support import IDS, OPTIMA, PAPER, erlang_b

FARMS = 64


def played(env_id, scenario, prices, **options):
    """For each of 64 farms: the revenue rate, and the share of arrivals that found each count."""
    envs = gym.make_vec(env_id, FARMS, scenario=scenario, horizon=None, **options)
    policy = as_policy(envs, prices)
    observations, _ = envs.reset(seed=0)
    revenue, seen = np.zeros(FARMS), np.zeros((FARMS, scenario.servers + 1))
    for step in range(-300, 5000):
        observations, rewards, _, _, info = envs.step(policy(observations))
        if step >= 0:
            revenue += rewards
            seen[np.arange(FARMS), info["busy"]] += 1
    return scenario.arrival_rate * revenue / 5000, seen / 5000


def assert_within_four_standard_errors(samples, exact):
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - exact) <= 4 * error + 1e-5)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("name", ["paper", "paper-constant", "three-tiers"])
@pytest.mark.parametrize("reference", [solve, best_uniform])
def test_reference_policies_earn_in_every_environment_what_evaluate_says(env_id, name, reference):
    scenario = Scenario.load(OPTIMA[name]["scenario"])
    prices = reference(scenario).prices
    options = {"grid": prices} if "Grid" in env_id else {}
    exact = evaluate(scenario, prices)
    revenue, occupancy = played(env_id, scenario, prices, **options)
    assert_within_four_standard_errors(revenue, exact.revenue_rate)
    assert_within_four_standard_errors(occupancy, exact.occupancy)
    env = gym.make(env_id, scenario=scenario, **options)
    assert evaluate_agent(env, as_policy(env, prices)).ratio == pytest.approx(exact.ratio, abs=1e-6)


def test_blocking_at_one_price_is_erlang_b():
    _, occupancy = played(IDS[0], PAPER, 1.0)
    assert_within_four_standard_errors(occupancy[:, -1], erlang_b(5, 12.5 / np.e))


def test_billing_by_time_earns_what_the_solver_says():
    scenario = PAPER.replace(billing="per-time")
    solution = solve(scenario)
    assert solution.revenue_rate == pytest.approx(7.7261906692 / 2)
    revenue, _ = played(IDS[0], scenario, solution.prices)
    assert_within_four_standard_errors(revenue, solution.revenue_rate)


@pytest.mark.parametrize("env_id", IDS[:2])
def test_a_price_beyond_the_bounds_is_clipped_and_shown(env_id):
    env = gym.make(env_id, scenario=PAPER.replace(max_price=3))
    env.reset(seed=0)
    assert [env.step(action)[4]["price"] for action in (-7, 99, np.inf)] == [0, 3, 3]


@pytest.mark.parametrize("action", [-1, 41, 0.5])
def test_an_index_off_the_grid_is_an_error(action):
    env, envs = gym.make(IDS[2]), gym.make_vec(IDS[2], 2)
    env.reset(), envs.reset()
    for step in (lambda: env.step(action), lambda: envs.step([0, action])):
        with pytest.raises(InputError, match="from 0 to 40"):
            step()


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("value", [0.1, 0.3, 2.7, 1234.567])
def test_a_price_on_an_atom_is_never_rounded_past_it(env_id, value):
    tiers = {"law": "discrete", "values": [value, 2.9 * value], "weights": [9, 1]}
    env = gym.make(env_id, scenario=PAPER.replace(valuation=tiers))
    price = env.step(as_policy(env, value)(env.reset()[0]))[4]["price"]
    assert value * (1 - 1e-6) <= price <= value


def test_the_scaled_observation_stays_small_and_tells_every_state_apart():
    env = gym.make(IDS[1], scenario=PAPER.replace(servers=100_000))
    assert env.observation_space.shape == gym.make(IDS[1], scenario="large").observation_space.shape
    shown, busy = setup_of(env).observations, np.arange(100_001)
    assert np.array_equal(shown.read(shown.many(State(busy))).busy, busy)


def test_an_environment_without_an_optimum_still_runs():
    env = gym.make(IDS[0], scenario=PAPER.replace(valuation=dict(law="pareto", scale=1, shape=1)))  # noqa: C408
    env.reset(seed=0)
    assert env.step(0.5)[1] == 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"grid": 5}, "grid applies only"),
        ({"scenario": PAPER.replace(servers="inf")}, "at most 1,000,000"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make(IDS[0], **arguments)


def test_the_default_grid_holds_every_common_valuation():
    tiers = {"law": "discrete", "values": [1, 1.2, 50], "weights": [0.5, 0.49, 0.01]}
    env = gym.make(IDS[2], scenario=PAPER.replace(valuation=tiers))
    env.reset(seed=0)
    assert {1, 1.2} <= {env.step(action)[4]["price"] for action in range(41)}
