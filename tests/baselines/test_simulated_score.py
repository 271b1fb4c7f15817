"""`simulate=True`, held to values from chains that are worked out apart from it."""

import gymnasium as gym
import numpy as np
import polars as pl
import pytest
from gymnasium import wrappers

from farmenv import InputError, Scenario, simulate
from farmenv.baselines import evaluate, evaluate_agent, replay, solve
from support import IDS, LAWS, PAPER, constant
from their_wrappers import (
    Halving,
    Repeating,
    rate_when_repeated,
    rate_with_memory,
    rising,
    sometimes,
)

OPTIMUM = 7.7261906692


def after_a_rise(before, now):
    return 1.0 + 0.1 * now + 0.8 * (now > before)


def recurrent(busy, state):
    return after_a_rise(0 if state is None else state, busy), busy


def assert_near(score, truth):
    """Within the whole width, which is four standard errors."""
    low, high = score.interval
    assert low < score.revenue_rate < high
    assert abs(score.revenue_rate - truth) <= high - low


def test_a_repeated_action_is_scored_by_the_prices_that_reach_the_farm():
    score = evaluate_agent(Repeating(gym.make(IDS[0])), rising, simulate=True, precision=2e-3)
    assert_near(score, rate_when_repeated(rising))
    assert score.ratio == pytest.approx(score.revenue_rate / OPTIMUM)


def test_a_score_is_resolved_to_a_thousandth_of_the_optimum():
    score = evaluate_agent(gym.make(IDS[0]), lambda busy: 1.0, simulate=True)
    assert_near(score, 6.8844)
    assert score.interval[1] - score.interval[0] <= 1e-3 * OPTIMUM


def coverage(scores, truth):
    return np.mean([score.interval[0] <= truth <= score.interval[1] for score in scores])


@pytest.mark.thorough
def test_the_interval_covers_a_policy_whose_one_toss_prices_many_farms():
    envs = gym.make_vec(IDS[0], 8, horizon=None, scenario=PAPER.replace(servers=2, arrival_rate=6))
    truth = evaluate(envs.scenario, [3, 1.3], [[0.1, 0.9]] * 2).revenue_rate
    options = {"batched": True, "simulate": True, "precision": 0.1}
    scores = [evaluate_agent(envs, sometimes(0.1, 3, 1.3, n), seed=n, **options) for n in range(40)]
    assert coverage(scores, truth) >= 0.875


@pytest.mark.thorough
def test_the_interval_covers_a_policy_with_a_memory_about_95_percent_of_the_time():
    env = gym.make(IDS[0])
    scores = [
        evaluate_agent(env, recurrent, simulate=True, seed=n, precision=3e-3) for n in range(100)
    ]
    assert 0.9 <= coverage(scores, rate_with_memory(after_a_rise)) <= 0.99


@pytest.mark.parametrize(
    ("make", "act", "batched"),
    [
        (lambda: gym.make_vec(IDS[0], 16), recurrent, True),
        (lambda: gym.make_vec(IDS[0], 2), recurrent, False),
        (
            lambda: wrappers.FrameStackObservation(gym.make(IDS[0]), 2),
            lambda seen: after_a_rise(*seen),
            False,
        ),
    ],
)
def test_a_memory_is_kept_for_each_farm(make, act, batched):
    score = evaluate_agent(make(), act, batched=batched, simulate=True, precision=3e-3)
    assert_near(score, rate_with_memory(after_a_rise))


def test_a_state_that_cannot_be_passed_back_is_refused():
    for act in (lambda busy: (1.3, [0.0]), lambda busy, deterministic=True: (1.3, [0.0])):
        with pytest.raises(InputError, match="its memory would be lost"):
            evaluate_agent(gym.make(IDS[0]), act, simulate=True)


@pytest.mark.thorough
@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
@pytest.mark.parametrize("native", [False, True])
def test_short_episodes_clear_the_memory_and_do_not_empty_the_farm(mode, native):
    ages = []

    def act(seen, state=None, episode_start=None):
        ages.append(0 if state is None else state + 1)
        return rising(seen), ages[-1]

    options = {"autoreset_mode": mode}
    options = options if native else {"vectorization_mode": "sync", "vector_kwargs": options}
    envs = gym.make_vec(IDS[0], 3, max_episode_steps=5, **options)
    score = evaluate_agent(envs, act, batched=True, simulate=True, precision=0.1)
    assert_near(score, evaluate(PAPER, rising).revenue_rate)
    assert max(ages) == (5 if mode is gym.vector.AutoresetMode.NEXT_STEP else 4)


@pytest.mark.thorough
def test_a_policy_that_changes_late_in_an_episode_is_seen_to():
    def act(seen, state, episode_start):
        steps = 0 if state is None else state + 1
        return 1.3 if steps < 30_000 else 4.0, steps

    score = evaluate_agent(gym.make(IDS[0], horizon=40_000), act, simulate=True, precision=0.1)
    early, late = (evaluate(PAPER, price).revenue_rate for price in (1.3, 4.0))
    assert_near(score, 0.75 * early + 0.25 * late)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "farm",
    [
        Scenario.load("bursty"),
        Scenario.load("rush-hour").replace(observe="busy"),
        PAPER.replace(service=LAWS["lognormal"], billing="per-time"),
    ],
)
def test_every_exact_model_is_met(farm):
    envs = gym.make_vec(IDS[0], 4, scenario=farm)
    score = evaluate_agent(
        envs, lambda seen: 1 + seen / 9, batched=True, simulate=True, precision=0.01
    )
    exact = evaluate(farm, lambda busy: 1 + busy / 9)
    assert_near(score, exact.revenue_rate)
    assert score.occupancy == pytest.approx(exact.occupancy, abs=0.03)
    assert score.prices == pytest.approx(exact.prices)


def test_the_optimum_is_inside_its_own_interval():
    prices = np.append(solve(PAPER).prices, 0)
    low, high = evaluate_agent(gym.make(IDS[0]), prices.__getitem__, simulate=True).interval
    assert low < OPTIMUM < high < low + 1e-6


@pytest.mark.thorough
def test_a_memory_that_infers_ages_earns_what_plain_rewards_say():
    # With constant durations, the busy count's opportunity costs do not hold for such an agent.
    farm = Scenario(2, service=constant(1.0), arrival_rate=20, mean_valuation=1)

    def act(seen, state):
        before, waited = (seen, 0 * seen) if state is None else state
        waited = np.where(seen != before, 0, waited + 1)
        return 1.8 + (seen == 1) * np.minimum(waited / 3, 3), (seen, waited)

    envs = gym.make_vec(IDS[0], 256, scenario=farm, horizon=None)
    score = evaluate_agent(envs, act, batched=True, simulate=True)
    seen, state, revenue = envs.reset(seed=0)[0], None, 0.0
    for step in range(10_500):
        prices, state = act(seen, state)
        seen, rewards, *_ = envs.step(prices)
        revenue += rewards.mean() * (step >= 500)
    assert score.revenue_rate == pytest.approx(20 * revenue / 10_000, rel=0.004)


def test_a_farm_with_no_exact_model_has_a_rate_and_no_ratio():
    farm = PAPER.replace(arrivals=LAWS["gamma"], service=LAWS["uniform"], arrival_rate=9)
    score = evaluate_agent(gym.make(IDS[0], scenario=farm), rising, simulate=True, precision=0.005)
    assert_near(score, simulate(farm, rising).revenue_rate)
    assert (score.ratio, score.gap_closed) == (None, None)


def test_where_ages_are_shown_a_wrapper_is_not_skipped():
    farm = PAPER.replace(observe="ages", servers=2, arrival_rate=6)
    score = evaluate_agent(
        Halving(gym.make(IDS[0], scenario=farm)), lambda seen: 2.0, precision=0.01
    )
    assert_near(score, evaluate(farm, 1.0).revenue_rate)


@pytest.mark.thorough
def test_an_agent_that_keeps_drifting_is_refused():
    def drifting(seen, state):
        steps = (state or 0) + 1
        return np.full(len(seen), 1 + steps / 30_000), steps

    with pytest.raises(InputError, match="still drifts"):
        evaluate_agent(
            gym.make_vec(IDS[0], 2048, horizon=None), drifting, batched=True, simulate=True
        )


def test_a_farm_that_changes_too_slowly_is_refused_at_once():
    slow = {"law": "regimes", "rates": [20, 200], "switching": [[0, 1e-5], [1e-5, 0]]}
    env = gym.make(IDS[0], scenario=PAPER.replace(arrivals=slow))
    with pytest.raises(InputError, match="changes so slowly"):
        evaluate_agent(env, rising, simulate=True)


def test_a_seed_repeats_a_score():
    env = wrappers.StickyAction(gym.make(IDS[0]), 0.5)
    scores = [evaluate_agent(env, rising, simulate=True, seed=n, precision=0.1) for n in (1, 1, 2)]
    assert scores[0].interval == scores[1].interval != scores[2].interval


class TestOnALog:
    @pytest.mark.parametrize("farms", [None, 2])
    def test_a_log_that_holds_everything_earns_what_can_be_counted_by_hand(self, farms):
        jobs = {"arrival": [0, 1, 2, 6], "duration": [3.0] * 4, "value": [5, 5, 5, 5]}
        options = {"log": pl.DataFrame(jobs), "scenario": PAPER.replace(servers=2), "horizon": 2}
        env_id = "farmenv/ServerFarmReplay-v0"
        env = gym.make_vec(env_id, farms, **options) if farms else gym.make(env_id, **options)
        score = evaluate_agent(env, lambda busy: 1 + busy, batched=True, simulate=True)
        # The jobs pay 1, 2, nothing and 1, and one comes every two seconds.
        assert (score.revenue_rate, score.interval, score.blocking) == (0.5, (0.5, 0.5), 0.25)

    def test_the_log_and_not_the_scenario_gives_the_traffic(self):
        env = gym.make("farmenv/ServerFarmReplay-v0", scenario="paper")
        score = evaluate_agent(env, lambda busy: 1.3, simulate=True)
        truth = replay("synthetic", scenario="paper", prices=1.3).policies["own"].revenue_rate
        assert_near(score, truth)
        assert score.ratio is None


def test_an_agent_that_sees_ages_is_simulated_unasked_where_there_is_no_exact_model():
    bursts, long_tail = ({"law": law, "mean": 1, "cv": 1.5} for law in ("gamma", "lognormal"))
    farm = Scenario(2, bursts, long_tail, mean_valuation=1, observe="ages")
    score = evaluate_agent(gym.make(IDS[0], scenario=farm), lambda seen: 1.0, precision=0.01)
    assert score.ratio is None
    assert score.revenue_rate == pytest.approx(simulate(farm, 1.0).revenue_rate, rel=0.03)
