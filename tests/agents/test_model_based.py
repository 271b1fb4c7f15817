"""What the model-based agents work out of a farm, and how well they then price it."""

import gymnasium as gym
import numpy as np
import pytest

from farmenv import Scenario
from farmenv.agents import load_run, train
from farmenv.agents._algorithms.demand.learner import DemandLearner
from farmenv.baselines import evaluate_agent, random_scenario, solve
from support import DATA, OPTIMA, PAPER

QUEUE = PAPER.replace(servers=3, queue=4, waiting_cost=2)
DAY = {"law": "cycle", "period": 6, "rates": [3, 40, 12]}


def trained(scenario, steps=60_000, **options):
    """The run, and the farm that the agent takes its own to be."""
    run = train("model-based", scenario, steps, seed=100, **options)
    return run, run.load_agent()._estimate.farm()[0]


def test_it_finds_both_peaks_and_the_service_rate_and_no_queue():
    run, farm = trained("two-segment", 10**5)
    assert run.prices == pytest.approx(OPTIMA["two-segment"]["prices"], rel=0.03)
    assert (farm.service_rate, farm.queue) == (pytest.approx(2, rel=0.03), 0)


def test_it_prices_near_the_top_of_bounded_valuations():
    bounded = {"law": "uniform", "low": 0, "high": 1}
    run, _ = trained(Scenario(12, arrival_rate=150, service_rate=1, valuation=bounded), 10**5)
    assert run.gap_closed > 0.95


def test_it_finds_a_queue_and_what_waiting_costs():
    run, farm = trained(QUEUE)
    waiting_cost = farm.waiting_cost * QUEUE.price_bound
    assert (farm.servers, farm.queue) == (3, 4)
    assert (farm.service_rate, waiting_cost) == pytest.approx((2, 2), rel=0.1)
    assert run.ratio > 0.995


def test_it_finds_a_slowdown_that_no_queue_explains():
    run, farm = trained("collapse", 10**5)
    jobs = np.array([4, 8, 10, 16])
    rates = farm.service_rate / farm.slowdown(jobs)
    assert rates == pytest.approx(1 / Scenario.load("collapse").slowdown(jobs), rel=0.1)
    assert run.gap_closed > 0.9


@pytest.mark.thorough
@pytest.mark.parametrize("scenario", ["shared-cpu", "collapse", "llm-batch"])
def test_it_closes_the_gap_where_jobs_slow_each_other(scenario):
    assert trained(scenario, 2_000_000)[0].gap_closed > 0.9


@pytest.mark.thorough
def test_it_finds_which_class_minds_a_slowdown():
    stored = Scenario.load(DATA / "scenario-v3.toml")
    patient, wide = (each.waiting_cost for each in trained(stored, 500_000)[1].classes)
    assert np.multiply([patient, wide], stored.price_bound) == pytest.approx([0, 0.5], abs=0.12)


def test_it_finds_a_cycle():
    run, farm = trained(PAPER.replace(arrivals=DAY))
    assert farm.arrivals.rates == pytest.approx(DAY["rates"], rel=0.07)
    # The processor's last digits send a run another way, and one run in forty is below 0.95.
    others = [train("model-based", run.scenario, run.steps, seed) for seed in (101, 102)]
    gaps = [each.gap_closed for each in (run, *others)]
    assert np.mean(gaps) > 0.95


def test_it_finds_each_class_and_its_saved_model_quotes_the_same(tmp_path):
    run, farm = trained("big-jobs", out=tmp_path)
    assert [each.size for each in farm.classes] == [1, 12]
    assert [1 / each.service.expectation for each in farm.classes] == pytest.approx([4, 1], rel=0.1)
    assert run.gap_closed > 0.8
    env = gym.make("farmenv/ServerFarm-v0", scenario="big-jobs")
    loaded = evaluate_agent(env, load_run(tmp_path).load_agent().act, batched=True)
    assert loaded.revenue_rate == pytest.approx(run.revenue_rate)


@pytest.mark.parametrize(
    "farm",
    ["access-control", "spot", QUEUE.replace(arrivals=DAY), DATA / "scenario-v3.toml"],
    ids=["alike", "sizes", "both", "slowed"],
)
@pytest.mark.parametrize("steps", [1, 45])
def test_a_tiny_budget_on_an_extended_farm_still_gives_prices(farm, steps):
    assert np.isfinite(train("model-based-online", farm, steps).prices).all()


def test_a_version_2_model_opens():
    run = load_run(DATA / "model-v2")
    # The busy count, the counts of both classes, and the class that arrives.
    quoted = run.load_agent().act(np.array([[0.0, 0, 0, 1], [1, 1, 0, 0]]))
    assert quoted.tolist() == [run.prices[1, 0], run.prices[0, 2]]


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(1100, 1106))
def test_the_online_agent_loses_little_while_it_learns(seed):
    farm = random_scenario(seed)
    best = solve(farm).revenue_rate / farm.arrival_rate * 10**5
    assert train("model-based-online", farm, 10**5).curve[-1].regret < 0.03 * best


@pytest.mark.thorough
@pytest.mark.parametrize("scenario", ["fixed-duration", "heavy-duration", "bursty", "rush-hour"])
def test_it_sees_no_queue_or_slowdown_where_there_is_none(scenario):
    farm = trained(scenario, 300_000)[1]
    assert (farm.queue, farm.slowdown) == (0, None)


def test_a_cell_of_quotes_that_holds_a_step_never_stands_above_it():
    learner, rng = DemandLearner(), np.random.default_rng(0)
    for spread in 0.1, 0.01, *np.geomspace(1e-3, 1e-5, 8):
        prices = np.append(rng.random(200), rng.normal(0.5, spread, 500))
        learner.record(prices, (prices <= 0.5) & (rng.random(700) < 0.2))
        learner.update()
        best = learner.curve.prices[(learner.curve.prices * learner.curve.survival()).argmax()]
        assert best <= 0.5 or spread == 0.1
    assert best > 0.4999


def test_it_finds_that_classes_are_billed_by_time():
    run, farm = trained(Scenario.load("spot").replace(billing="per-time"))
    assert (farm.billing, run.ratio) == ("per-time", pytest.approx(1, abs=0.01))
