"""Every simulated score looks for a second stable mode, whatever causes it."""

import gymnasium as gym
import numpy as np
import pytest

from farmenv import InputError, Scenario, simulate
from farmenv.agents import Agent, train
from farmenv.baselines import evaluate, evaluate_agent, solve
from support import IDS, PAPER, constant, job_class

FARM = Scenario(servers=100, arrival_rate=250, service_rate=1, mean_valuation=1)


def discount_when_crowded(seen):
    """An empty farm earns 67.7 for ages, and in the long run 9.92."""
    return np.where(np.reshape(seen, (len(seen), -1))[:, 0] < 70, 2.0, 0.1)


class Discounting(Agent):
    def learn(self, steps):
        pass

    def act(self, observations):
        return discount_when_crowded(observations)


@pytest.fixture
def short_runs(monkeypatch):
    """A refusal comes only after the longest wait that a score could allow for."""
    monkeypatch.setattr("farmenv.baselines._scoring.simulated_score._MOST_ARRIVALS", 300_000)


@pytest.mark.parametrize("observe", ["busy", "gaps", "ages"])
def test_a_discount_on_a_crowded_farm_is_refused(observe, short_runs):
    assert evaluate(FARM, discount_when_crowded(np.arange(100))).revenue_rate < 10
    envs = gym.make_vec(IDS[0], 8, scenario=FARM.replace(observe=observe))
    with pytest.raises(InputError, match="two stable modes"):
        evaluate_agent(envs, discount_when_crowded, batched=True, simulate=observe == "busy")


@pytest.mark.parametrize(("observe", "has_memory"), [("busy", True), ("gaps", False)])
def test_so_is_a_run_that_ends_with_one(observe, has_memory, short_runs):
    agent = type("Mine", (Discounting,), {"has_memory": has_memory})
    with pytest.raises(InputError, match="two stable modes"):
        train(agent, FARM.replace(observe=observe), 100)


def test_a_run_that_is_sampled_gets_the_revenue_of_the_long_run():
    run = train(type("Mine", (Discounting,), {"is_random": True}), FARM, 100)
    assert run.revenue_rate == pytest.approx(9.9232, rel=1e-4)


def test_a_run_that_outgrows_such_prices_goes_on(short_runs):
    class Outgrowing(Discounting):
        has_memory, has_learned = True, False

        def learn(self, steps):
            self.env.reset()
            for _ in range(steps):
                self.env.step([2.0])
            self.has_learned = True

        def act(self, seen):
            return np.full(len(seen), 2.0) if self.has_learned else super().act(seen)

    run = train(Outgrowing, FARM, 100)
    assert run.curve[0].revenue_rate == 0
    assert run.revenue_rate == pytest.approx(evaluate(FARM, 2.0).revenue_rate, rel=2e-3)


def test_a_mode_in_which_another_class_holds_the_farm_is_found():
    classes = [
        job_class("usual", 1, 1, 1, constant(2)),
        job_class("cheap", 1, 2, 1, constant(1)),
    ]
    farm = Scenario(60, arrival_rate=400, classes=classes, max_price=3)
    is_taken_over = solve(farm).states[:, 1] >= 15
    prices = np.where(is_taken_over, [[3], [1]], [[2], [3]])
    with pytest.raises(InputError, match="two stable modes"):
        simulate(farm, prices, 10**5)


def test_a_large_idle_farm_that_is_slow_to_drain_has_one_mode():
    farm = PAPER.replace(servers=2000, arrival_rate=100)
    envs = gym.make_vec(IDS[0], 8, scenario=farm)
    score = evaluate_agent(envs, lambda seen: np.ones(len(seen)), batched=True, simulate=True)
    assert score.interval == pytest.approx((100 / np.e,) * 2, rel=1e-6)


def test_the_interval_allows_for_jobs_that_outlast_the_warm_up():
    farm = PAPER.replace(service={"law": "pareto", "scale": 0.5 / 3, "shape": 1.5})
    envs = gym.make_vec(IDS[0], 100, scenario=farm.replace(observe="ages"))
    score = evaluate_agent(envs, lambda seen: np.full(len(seen), 1.4), batched=True, precision=0.01)
    truth = evaluate(farm, 1.4).revenue_rate
    assert score.interval[0] < 0.995 * truth < truth < score.interval[1]
