"""The paper's theorems, over random scenarios."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from farmenv.baselines import best_two_price, evaluate, solve, uniform_bounds
from strategies import POISSON, scenarios

SLACK = 1 + 1e-9


@settings(max_examples=200)
@given(scenarios())
def test_prices_rise_with_the_busy_count_and_stay_inside_the_action_space(scenario):
    solution = solve(scenario)
    low, high = solution.bounds
    assert low <= solution.revenue_rate <= high <= low * SLACK
    assert np.all(solution.prices[:-1] <= solution.prices[1:] * SLACK)
    assert solution.prices[-1] <= scenario.price_bound


@given(scenarios(POISSON), st.sampled_from(["arrival_rate", "service_rate", "servers"]))
def test_the_optimum_rises_with_each_resource_but_less_than_in_proportion(scenario, key):
    old = getattr(scenario, key)
    new = old + 1 if key == "servers" else 1.5 * old
    before, after = solve(scenario).revenue_rate, solve(scenario.replace(**{key: new})).revenue_rate
    assert before <= after * SLACK
    assert after / new <= before / old * SLACK


@given(scenarios(most=7))
def test_one_price_then_two_then_the_optimum_then_the_bounds(scenario):
    bounds = uniform_bounds(scenario)
    two, best = best_two_price(scenario).revenue_rate, solve(scenario).revenue_rate
    ladder = np.array([bounds.lower, two, best, bounds.by_blocking, bounds.by_load])
    assert np.all(ladder[:-1] <= ladder[1:] * SLACK)


@given(scenarios(), st.integers(0, 1000))
def test_no_perturbed_prices_beat_the_optimum(scenario, seed):
    solution, rng = solve(scenario), np.random.default_rng(seed)
    for spread in (1e-4, 1e-2, 1):
        prices = solution.prices * rng.lognormal(0, spread, scenario.servers)
        rate = evaluate(scenario, np.minimum(prices, scenario.price_bound)).revenue_rate
        assert rate <= solution.bounds[1]
