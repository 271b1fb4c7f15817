"""Scores that need a simulation."""

import gymnasium as gym
import numpy as np
import pytest

from farmenv import Scenario, simulate
from farmenv.agents import load_run, train
from farmenv.baselines import as_policy, evaluate, evaluate_agent, solve
from farmenv.baselines._scoring.evaluate_agent import Scorer
from support import IDS


def test_the_reference_for_fixed_durations():
    assert solve("fixed-duration").revenue_rate == pytest.approx(16.78197, abs=5e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["fixed-duration", "heavy-duration", "rush-hour-hidden"])
def test_a_policy_of_the_count_is_resolved_to_a_thousandth_of_its_exact_value(name):
    env, prices = gym.make(IDS[1], scenario=name), 1.05 * solve(name).prices
    score = evaluate_agent(env, as_policy(env, prices), batched=True)
    exact, width = evaluate(name, prices), score.interval[1] - score.interval[0]
    assert abs(score.revenue_rate - exact.revenue_rate) < width <= 1e-3 * solve(name).revenue_rate
    assert score.occupancy == pytest.approx(exact.occupancy, abs=0.01)


@pytest.mark.thorough
def test_the_interval_covers_the_exact_value():
    farm = Scenario.load("fixed-duration").replace(servers=2, arrival_rate=8, billing="per-time")
    env, exact = gym.make(IDS[0], scenario=farm), evaluate(farm, [1.0, 2.0]).revenue_rate
    intervals = [
        Scorer(env, as_policy(env, [1.0, 2.0]), True, seed).trusted(1).interval
        for seed in range(30)
    ]
    assert sum(low <= exact <= high for low, high in intervals) >= 26


@pytest.mark.thorough
def test_ages_pay_with_fixed_durations_and_not_with_exponential_ones():
    prices = np.append(solve("fixed-duration").prices, 0)

    def by_remaining_work(seen):
        return prices[seen[:, 0].astype(int)] + 0.6 * (0.25 * seen[:, 0] - seen[:, 1:].sum(axis=1))

    fixed, control = (
        evaluate_agent(
            gym.make(IDS[0], scenario=name), by_remaining_work, batched=True, precision=2e-3
        )
        for name in ("fixed-duration", "exponential-duration")
    )
    assert control.interval[1] < 16.78197 < 16.9 < fixed.interval[0]
    envs = gym.make_vec(IDS[0], 500, scenario="fixed-duration", horizon=None)
    seen, revenue = envs.reset(seed=0)[0], 0.0
    for step in range(7000):
        seen, rewards, *_ = envs.step(by_remaining_work(seen))
        revenue += rewards.mean() * (step >= 1000)
    assert 100 * revenue / 6000 == pytest.approx(fixed.revenue_rate, rel=0.004)


@pytest.mark.parametrize("name", ["heavy-duration", "rush-hour-hidden"])
def test_the_simulator_takes_the_tracks(name):
    best = solve(name)
    assert simulate(name, best.prices).revenue_rate == pytest.approx(best.revenue_rate, rel=0.015)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("agent", "name"), [("fitted-value", "fixed-duration"), ("model-based", "rush-hour-hidden")]
)
def test_a_learned_agent_beats_the_best_policy_of_the_count(agent, name, tmp_path):
    run = train(agent, name, 400_000, out=tmp_path)
    assert run.interval[0] > 1.005 * solve(name).revenue_rate
    seen = gym.make_vec(run._config.env_id, 50, scenario=name).observation_space.sample()
    assert np.array_equal(load_run(tmp_path).load_agent().act(seen), run.load_agent().act(seen))


@pytest.mark.thorough
def test_fitted_costs_stay_sane_in_a_state_that_is_almost_never_visited():
    env = gym.make(IDS[1], scenario="fixed-duration")
    empty = env.reset(seed=0)[0]
    agent = train("fitted-value", "fixed-duration", 600_000, seed=1).load_agent()
    assert 1.2 < env.step(agent.act(empty[None]))[4]["price"] < 2.2
