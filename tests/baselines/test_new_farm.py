"""A kind of farm that farmenv lacks is played, solved and scored, given only its arrays."""

import itertools
from dataclasses import replace
from functools import cached_property

import gymnasium as gym
import numpy as np
import pytest

from farmenv import Scenario, simulate
from farmenv.baselines import (
    RecordRegret,
    as_mdp,
    as_policy,
    best_uniform,
    evaluate,
    evaluate_agent,
    solve,
)
from support import IDS

ROOM, ARRIVAL_RATE = 6, 12
#: With 0 to 6 jobs: each further job speeds all of them by a third, up to twice the speed of one.
SPEEDS = np.array([1, 1, 4 / 3, 5 / 3, 2, 2, 2])


class Speeding(Scenario):
    @cached_property
    def _farm(self):
        return replace(Scenario._farm.func(self), slowdowns=1 / SPEEDS)


FARM = Speeding(ROOM, arrival_rate=ARRIVAL_RATE, service_rate=1, mean_valuation=1)


def revenue_rate(prices):
    """Of the birth-death chain, from its balance equations."""
    joining, leaving = ARRIVAL_RATE * np.exp(-prices), np.arange(1, ROOM + 1) * SPEEDS[1:]
    weights = np.cumprod(np.append(1, joining / leaving))
    return weights[:-1] @ (joining * prices) / weights.sum()


def test_its_optimum_is_that_of_a_direct_search():
    from scipy.optimize import minimize

    found = minimize(lambda prices: -revenue_rate(prices), np.ones(ROOM), tol=1e-12)
    best = solve(FARM)
    assert best.revenue_rate == pytest.approx(-found.fun, rel=1e-9)
    assert best.prices == pytest.approx(found.x, abs=1e-3)
    assert best.bounds == pytest.approx([-found.fun] * 2, rel=1e-9)
    assert best.prices.max() <= FARM.price_bound


def test_it_is_scored_exactly():
    score = evaluate_agent(gym.make(IDS[0], scenario=FARM), lambda busy: 1 + busy / 10)
    assert score.revenue_rate == pytest.approx(revenue_rate(1 + np.arange(ROOM) / 10), rel=1e-12)


def test_its_optimum_has_no_regret_and_earns_its_revenue_rate_in_play():
    env = RecordRegret(gym.make(IDS[0], scenario=FARM, horizon=None))
    act, (busy, _) = as_policy(env, solve(FARM).prices), env.reset(seed=0)
    for _ in range(20_000):
        busy, *_ = env.step(act(busy))
    assert env.regret < 1e-9
    assert env.revenue_rate == pytest.approx(solve(FARM).revenue_rate, rel=0.03)


def test_the_compiled_loops_follow_its_speeds():
    low, high = simulate(FARM, 0.1, arrivals=400_000).interval
    assert low < revenue_rate(np.full(ROOM, 0.1)) < high
    assert high - low < 0.02 * high
    assert evaluate(FARM.replace(), 0.1).revenue_rate < 0.7 * low  # With no speed-up.


def test_its_best_prices_on_a_grid_and_its_best_fixed_price_are_found():
    grid = [0.8, 1.0, 1.3]
    best = max(map(revenue_rate, map(np.array, itertools.product(grid, repeat=ROOM))))
    assert solve(FARM, grid=grid).revenue_rate == pytest.approx(best, rel=1e-12)
    assert as_mdp(FARM, grid).observations == ROOM + 1
    fixed = max(revenue_rate(np.full(ROOM, price)) for price in np.linspace(0.5, 2, 1501))
    assert best_uniform(FARM).revenue_rate == pytest.approx(fixed, rel=1e-6)
