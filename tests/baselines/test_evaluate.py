import gymnasium as gym
import numpy as np
import pytest

from farmenv import InputError, Scenario
from farmenv.baselines import as_policy, evaluate, evaluate_agent
from support import IDS, OPTIMA, PAPER, birth_death

PRICES = np.array([1.0, 0.2, 2.0, 1.5, 3.0])


def test_a_price_vector_earns_what_the_birth_death_formula_says():
    occupancy = birth_death(np.exp(-PRICES), 12.5)
    rate = 25 * occupancy[:-1] @ (PRICES * np.exp(-PRICES))
    for policy in (PRICES, list(PRICES), lambda busy: PRICES[busy], lambda busy: [PRICES[busy]]):
        score = evaluate(PAPER, policy)
        assert score.revenue_rate == pytest.approx(rate, rel=1e-13)
        assert score.occupancy == pytest.approx(occupancy)
        assert score.blocking == pytest.approx(occupancy[-1])
        assert score.ratio == pytest.approx(rate / 7.7261906692)
        assert score.gap_closed == pytest.approx((rate - 7.6208012368) / 0.1053894324)


def test_the_gap_runs_from_the_best_uniform_price_to_the_optimum():
    assert evaluate(PAPER, 1.41616).gap_closed == pytest.approx(0, abs=1e-7)
    assert evaluate(PAPER, OPTIMA["paper"]["prices"]).gap_closed == pytest.approx(1)
    assert evaluate(PAPER.replace(servers=1), 2).gap_closed is None


def test_a_function_serves_a_farm_of_one():
    assert evaluate(PAPER.replace(servers=1), lambda busy: 2.279365).ratio == pytest.approx(1)


def test_a_random_policy_mixes_acceptance_and_income():
    menu, table = np.array([1.0, 2.0]), np.array([[1 - k / 4, k / 4] for k in range(5)])
    occupancy = birth_death(table @ np.exp(-menu), 12.5)
    expected = 25 * occupancy[:-1] @ table @ (menu * np.exp(-menu))
    assert evaluate(PAPER, menu, table).revenue_rate == pytest.approx(expected)


@pytest.mark.parametrize("name", ["paper", "paper-constant", "bursty"])
def test_refusing_every_job_in_a_state_leaves_a_smaller_farm(name):
    scenario = Scenario.load(name)
    score = evaluate(scenario, lambda busy: np.inf if busy == 2 else 1.0)
    smaller = evaluate(scenario.replace(servers=2), 1.0)
    assert score.revenue_rate == pytest.approx(smaller.revenue_rate, rel=1e-12)
    assert evaluate(scenario, np.inf).revenue_rate == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "5 of them .* not 2"),
        (([1, 1, np.nan, 1, 1],), "0 or more, not nan"),
        ((-1,), "0 or more"),
        (("cheap",), "must be numbers"),
        (([1, 2], np.ones((4, 2)) / 2), "5 rows"),
        (([1, 2], np.ones((5, 2))), "sum to 1"),
    ],
)
def test_bad_prices_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(PAPER, *arguments)


def test_a_price_above_a_given_max_price_is_refused():
    with pytest.raises(InputError, match=r"max_price \(2\)"):
        evaluate(PAPER.replace(max_price=2), 2.5)


@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync", "async"])
def test_an_agent_is_scored_by_the_prices_that_its_actions_stand_for(mode):
    options = {"scenario": PAPER.replace(max_price=4)}
    env = gym.make_vec(IDS[1], 1, mode, **options) if mode else gym.make(IDS[1], **options)
    score = evaluate_agent(env, lambda seen: (seen[:1] - 0.5, None))
    env.close()
    assert score.prices == pytest.approx([1, 1.4, 1.8, 2.2, 2.6])


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_wrappers_that_map_observations_and_actions_are_followed_and_left_unchanged():
    env = gym.wrappers.RescaleAction(gym.make(IDS[1], scenario=PAPER.replace(max_price=4)), 0, 1)
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.NormalizeObservation(env))

    def act(seen):
        return 0.3 + 0.05 * seen[:1]

    env.reset(seed=0)
    for _ in range(500):
        seen, *_ = env.step(np.array([0.3]))
    count = env.env.obs_rms.count
    score = evaluate_agent(env, act)
    assert (env.env.obs_rms.count, env.env.update_running_mean) == (count, True)
    info = env.step(act(seen))[4]
    assert info["price"] == pytest.approx(np.append(score.prices, info["price"])[info["busy"]])
    assert np.all(np.diff(score.prices) > 0.1)


def test_what_is_no_farm_or_no_function_is_refused():
    with pytest.raises(InputError, match="expected a farmenv environment"):
        evaluate_agent(gym.make("CartPole-v1"), lambda seen: 0)
    with pytest.raises(InputError, match="act must be a function"):
        evaluate_agent(gym.make(IDS[0]), 1.3)


def test_on_the_grid_a_policy_moves_to_the_nearest_prices():
    env = gym.make(IDS[2], grid=[1.0, 1.25, 2.0])
    played = evaluate_agent(env, as_policy(env, OPTIMA["paper"]["prices"]))
    assert played.prices.tolist() == [1.25, 1.25, 1.25, 1.25, 2.0]


def test_probabilities_may_differ_by_regime():
    menu, cheap, dear = [1.0, 3.0], [[1, 0]] * 10, [[0, 1]] * 10
    score = evaluate("rush-hour", menu, [cheap, dear])
    assert score.revenue_rate == evaluate("rush-hour", [[1] * 10, [3] * 10]).revenue_rate
    mixed = [[0.3, 0.7]] * 10
    assert evaluate("rush-hour", menu, [mixed, mixed]).revenue_rate == pytest.approx(
        evaluate("rush-hour-hidden", menu, mixed).revenue_rate
    )
    with pytest.raises(InputError, match="10 rows"):
        evaluate("rush-hour-hidden", menu, [cheap, dear])
