"""Prices that miss a valuation by a rounding error."""

import gymnasium as gym
import numpy as np
import pytest

from farmenv import Scenario, simulate
from farmenv.baselines import as_policy, evaluate, evaluate_agent, solve
from support import PAPER

FARM = Scenario.load("random-14")
BEST = solve(FARM).prices


def in_float32(price):
    return (2 * price / FARM.price_bound - 1).astype(np.float32)


def scaled_agent(**options):
    env = gym.make("farmenv/ServerFarmScaled-v0", scenario=FARM)
    actions = in_float32(np.append(BEST, 0))
    return evaluate_agent(env, lambda seen: actions[round(seen[0] * FARM.servers)], **options)


@pytest.mark.parametrize(
    "score",
    [
        lambda: evaluate(FARM, BEST * (1 + 3e-8)),
        lambda: simulate(FARM, BEST * (1 + 3e-8), 20_000),
        scaled_agent,
        lambda: scaled_agent(simulate=True, precision=0.05),
    ],
)
def test_every_kind_of_score_warns(score):
    with pytest.warns(UserWarning, match="rounding to float32"):
        assert score().revenue_rate < 0.5 * solve(FARM).revenue_rate


def test_the_cost_of_waiting_counts():
    farm = PAPER.replace(valuation={"law": "constant", "value": 2}, queue=2, waiting_cost=1)
    with pytest.warns(UserWarning, match="valuation 2 "):
        evaluate(farm, [1] * 5 + [1.9 + 1e-8, 1])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_price_at_a_valuation_or_well_above_it_passes():
    env = gym.make("farmenv/ServerFarmScaled-v0", scenario=FARM)
    assert evaluate_agent(env, as_policy(env, BEST)).ratio == pytest.approx(1, abs=1e-5)
    env = gym.make("farmenv/ServerFarm-v0", scenario=FARM)
    assert evaluate_agent(env, as_policy(env, BEST), simulate=True).ratio == pytest.approx(1)
    assert evaluate(FARM, BEST * 1.001).ratio < 0.5
