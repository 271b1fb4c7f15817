"""A random agent with no memory is scored by sampling each state, and held to exact values."""

import numpy as np
import pytest
from random_agents import FACTORS, sampled_and_true

from farmenv import Scenario
from farmenv.agents import Agent, train
from farmenv.baselines import evaluate, solve

FARMS = ["paper", "bursty", "spot", "waiting-room", "rush-hour", "daily-cycle", "collapse"]


@pytest.mark.parametrize("name", [*FARMS, "access-control", "llm-batch"])
@pytest.mark.parametrize("kind", FACTORS)
def test_it_is_the_exact_revenue_of_the_policy_within_the_precision_asked(name, kind):
    score, truth = sampled_and_true(name, kind, seed=0, precision=2e-3)
    low, high = score.interval
    assert abs(score.revenue_rate - truth) < high - low
    assert high - low < 2 * 2e-3 * solve(name).revenue_rate


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["paper", "collapse", "spot"])
def test_its_interval_holds_the_truth_as_often_as_it_should(name):
    found = [sampled_and_true(name, "seldom", seed, precision=5e-3) for seed in range(100)]
    assert sum(score.interval[0] <= truth <= score.interval[1] for score, truth in found) >= 88


class Tossing(Agent):
    is_random = True

    def __init__(self, env, seed):
        super().__init__(env, seed)
        self.rng = np.random.default_rng(seed)

    def learn(self, steps):
        pass

    def act(self, observations):
        return self.rng.choice([0.5, 2.0], len(observations))


class OneCoin(Tossing):
    def act(self, observations):
        return np.full(len(observations), self.rng.choice([0.5, 2.0]))


class Sticky(Tossing):
    """It has a memory that it does not declare: its price seldom changes."""

    price = 0.5

    def act(self, observations):
        if self.rng.random() < 0.02:
            self.price = self.rng.choice([0.5, 2.0])
        return np.full(len(observations), self.price)


FARM = Scenario(2, arrival_rate=4, service_rate=1, mean_valuation=1)
TOSSED = evaluate(FARM, [0.5, 2.0], [[0.5, 0.5]] * 2).revenue_rate


@pytest.mark.parametrize("agent", [Tossing, pytest.param(OneCoin, marks=pytest.mark.thorough)])
def test_a_run_gets_that_score_whether_a_coin_decides_one_quote_or_a_whole_call(agent):
    last = train(agent, FARM, steps=100).curve[-1]
    assert abs(last.revenue_rate - TOSSED) < 2 * last.margin < 0.002 * solve(FARM).revenue_rate


@pytest.mark.thorough
def test_an_agent_that_turns_out_to_remember_is_played_instead(monkeypatch):
    """Its revenue lies between that of tossing for each quote, and that of never changing."""
    monkeypatch.setattr("farmenv.agents._training.evaluator.PRECISION", 4e-3)
    apart = np.mean([evaluate(FARM, price).revenue_rate for price in (0.5, 2.0)])
    last = train(Sticky, FARM, steps=100).curve[-1]
    assert TOSSED + last.margin < last.revenue_rate < apart
