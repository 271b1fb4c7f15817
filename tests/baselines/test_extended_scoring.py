"""Agents on farms with classes, a queue or a cycle: played, scored, and charged their regret."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, RescaleAction

from farmenv import NotExactError, Scenario, simulate
from farmenv.baselines import RecordVectorRegret, as_policy, evaluate, evaluate_agent, solve
from support import EXTENDED, IDS, LAWS, PAPER, cycle

BIG_JOBS = Scenario.load("big-jobs")
DAY = PAPER.replace(arrivals=cycle(4, 5, 60, 0, 20), servers=3)
POISSON = {"law": "exponential", "rate": 1}
SLOWDOWN = {"jobs": [1, 10], "factor": [1, 3]}
FARMS = {
    "classes": BIG_JOBS,
    "per-time": BIG_JOBS.replace(billing="per-time"),
    "alike": Scenario.load("access-control"),
    "queue": Scenario.load("waiting-room"),
    "cycle": DAY,
    "slowed": Scenario.load("shared-cpu"),
    "slowed-classes": BIG_JOBS.replace(slowdown=SLOWDOWN, waiting_cost=0.5, billing="per-time"),
    "slowed-alike": Scenario.load("access-control").replace(
        arrivals=POISSON, slowdown=SLOWDOWN, waiting_cost=0.02
    ),
    "slowed-cycle": DAY.replace(slowdown=SLOWDOWN, waiting_cost=0.5),
    "cycle-queue": DAY.replace(queue=2, waiting_cost=0.5),
}
every_kind = pytest.mark.parametrize("farm", FARMS.values(), ids=FARMS)


def played(farm, env_id, prices, steps):
    """The revenue rate from plain rewards, its standard error, and the regret per unit of time."""
    envs = gym.make_vec(env_id, 200, scenario=farm, horizon=None)
    act, (seen, _) = as_policy(envs, prices), envs.reset(seed=0)
    for _ in range(1000):
        seen = envs.step(act(seen))[0]
    envs, total = RecordVectorRegret(envs), 0
    for _ in range(steps):
        seen, rewards, *_ = envs.step(act(seen))
        total += rewards * farm.arrival_rate / steps
    return total.mean(), total.std() / 200**0.5, envs.regret / envs.arrivals * farm.arrival_rate


@pytest.mark.thorough
@pytest.mark.parametrize("name", EXTENDED)
def test_each_optimum_earns_its_rate_in_the_environment_and_the_simulator(name):
    farm = Scenario.from_dict(EXTENDED[name]["scenario"])
    best = solve(farm)
    rate, error, regret = played(farm, IDS[0], best.prices, 1500)
    assert abs(rate - best.revenue_rate) < 3.5 * error < 0.06 * rate
    assert regret < 1e-9 * rate
    estimate = simulate(farm, best.prices, 2 * 10**6)
    assert abs(estimate.revenue_rate - best.revenue_rate) < np.ptp(estimate.interval)
    assert estimate.blocking == pytest.approx(best.blocking, abs=4e-3)


@every_kind
def test_regret_is_the_revenue_that_poor_prices_miss(farm):
    prices = 0.7 * solve(farm).prices
    missed = solve(farm).revenue_rate - evaluate(farm, prices).revenue_rate
    assert played(farm, IDS[1], prices, 700)[2] == pytest.approx(missed, rel=0.05)


@pytest.mark.thorough
@every_kind
def test_the_optimum_scores_as_itself_in_every_encoding_and_through_wrappers(farm):
    best = solve(farm)
    for env_id in IDS[:2]:
        env = gym.make(env_id, scenario=farm)
        score = evaluate_agent(env, as_policy(env, best.prices), batched=True)
        assert score.ratio == pytest.approx(1, abs=1e-6)
    envs = gym.make_vec(IDS[1], 64, scenario=farm)
    act = as_policy(envs, best.prices)
    mirrored = gym.wrappers.vector.TransformAction(envs, np.negative)
    score = evaluate_agent(mirrored, lambda seen: -act(seen), batched=True)
    assert score.ratio == pytest.approx(1, abs=1e-6)
    on_grid = solve(farm, grid=41).prices
    if "period" in farm.arrivals.to_dict():  # A Grid agent sees only the slot.
        on_grid = on_grid[len(on_grid) // 8 :: len(on_grid) // 4]
    for env_id in IDS[2:]:
        env = gym.make(env_id, scenario=farm)
        score = evaluate_agent(env, as_policy(env, on_grid), batched=True)
        assert score.revenue_rate == pytest.approx(evaluate(farm, on_grid).revenue_rate, rel=1e-9)


def test_a_wrapped_single_farm_is_quoted_by_the_class_that_it_shows():
    env = RescaleAction(gym.make(IDS[1], scenario=BIG_JOBS), np.float32(0), np.float32(1))
    score = evaluate_agent(env, lambda seen: np.float32([0.25]))
    expected = evaluate(BIG_JOBS, np.multiply(BIG_JOBS.price_bounds, 0.25))
    assert score.revenue_rate == pytest.approx(expected.revenue_rate)


@pytest.mark.parametrize("switch", [1001, 1777])
def test_a_jump_in_the_price_at_any_moment_is_scored_to_a_millionth(switch):
    table = np.where(np.arange(3001) < switch, 3.0, 0.5)[:, None] * np.ones(3)
    env = gym.make(IDS[0], scenario=DAY)
    score = evaluate_agent(env, lambda seen: 3.0 if seen[1] < 4 * switch / 3001 else 0.5)
    assert score.revenue_rate == pytest.approx(evaluate(DAY, table).revenue_rate, rel=1e-6)
    assert score.prices[[0, 3]] == pytest.approx(table[[0, -1]])


@pytest.mark.parametrize(("start", "minutes"), [(722, 5), (5000, 1)])
def test_a_sale_of_a_few_minutes_in_a_week_is_not_missed(start, minutes):
    week, table = PAPER.replace(arrivals=cycle(10_080, 25, 5)), np.full((10_080, 5), 1.5)
    table[start : start + minutes] = 0.1
    env = gym.make(IDS[0], scenario=week)
    score = evaluate_agent(env, as_policy(env, table), batched=True)
    assert score.revenue_rate == pytest.approx(evaluate(week, table).revenue_rate, rel=1e-6)


def test_a_smooth_policy_of_the_clock_is_scored_to_a_millionth():
    def price(seen):
        return 1.2 + np.sin(5 * seen[..., 1]) + 0.2 * seen[..., 0]

    grid = np.stack(np.meshgrid(range(3), (np.arange(40_000) + 0.5) / 10_000), axis=-1)
    score = evaluate_agent(gym.make(IDS[0], scenario=DAY), price, batched=True)
    assert score.revenue_rate == pytest.approx(evaluate(DAY, price(grid)).revenue_rate, rel=1e-6)


@pytest.mark.parametrize("farm", [DAY, "many-classes"], ids=["cycle", "many-classes"])
def test_a_random_agent_is_refused(farm):
    rng, env = np.random.default_rng(0), gym.make(IDS[1], scenario=farm)
    with pytest.raises(NotExactError, match="is random or has a memory"):
        evaluate_agent(env, lambda seen: rng.uniform(-1, 1, len(seen)), batched=True)


@pytest.mark.parametrize("farm", [DAY, "gpu-pool"], ids=["cycle", "gpu-pool"])
def test_stacked_frames_are_refused_even_where_states_seldom_repeat(farm):
    env = FrameStackObservation(gym.make(IDS[1], scenario=farm), 2)
    with pytest.raises(NotExactError, match="more than the farm's state"):
        evaluate_agent(env, lambda seen: np.float32([0]))


@pytest.mark.thorough
@every_kind
def test_a_simulated_score_of_a_random_agent_meets_its_exact_one(farm):
    rng, menu = np.random.default_rng(0), [0.9, min(100, farm.price_bound / 2)]
    envs = gym.make_vec(IDS[0], 64, scenario=farm)
    score = evaluate_agent(
        envs, lambda seen: rng.choice(menu, len(seen)), batched=True, simulate=True, precision=0.02
    )
    exact = evaluate(farm, menu, np.full((score.prices.shape[-1], 2), 0.5))
    assert abs(score.revenue_rate - exact.revenue_rate) < np.ptp(score.interval)
    assert score.occupancy == pytest.approx(exact.occupancy, abs=0.02)


@pytest.mark.parametrize("farm", [BIG_JOBS, DAY], ids=["classes", "cycle"])
def test_an_agent_that_also_sees_ages_is_simulated(farm):
    env = gym.make(IDS[0], scenario=farm.replace(observe="ages"))
    prices = 0.9 * solve(farm).prices
    score = evaluate_agent(env, as_policy(env, prices), batched=True, precision=0.01)
    assert abs(score.revenue_rate - evaluate(farm, prices).revenue_rate) < np.ptp(score.interval)


def test_fixed_prices_earn_the_same_whatever_the_laws_of_durations():
    classes = [each.to_dict() for each in BIG_JOBS.classes]
    classes[1]["service"] = LAWS["uniform"]
    envs = gym.make_vec(IDS[0], 64, scenario=BIG_JOBS.replace(classes=classes))
    act = as_policy(envs, [1.2, 107])
    score = evaluate_agent(envs, act, batched=True, simulate=True, precision=0.02)
    exact = evaluate(BIG_JOBS, [1.2, 107]).revenue_rate
    assert abs(score.revenue_rate - exact) < np.ptp(score.interval)
    assert score.ratio is None


def test_a_brief_sale_on_a_half_full_farm_is_found():
    farm = PAPER.replace(servers=10, arrivals=cycle(168, 20, 60))

    def rule(busy, hour):
        return np.where((busy >= 3) & (busy <= 8) & (hour >= 0.4) & (hour < 0.5), 0.0, 1.5)

    env, hours = gym.make(IDS[0], scenario=farm), (np.arange(1680) + 0.5) / 10
    score = evaluate_agent(env, lambda seen: rule(*seen.T), batched=True)
    truth = evaluate(farm, rule(np.arange(10), hours[:, None])).revenue_rate
    assert score.revenue_rate == pytest.approx(truth, rel=2e-6)
