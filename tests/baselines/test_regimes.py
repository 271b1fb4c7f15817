"""Shifting demand."""

import gymnasium as gym
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, null_space

from farmenv import InputError, Scenario, simulate
from farmenv._logs.estimating.regimes import likelihood_of
from farmenv.baselines import as_policy, best_uniform, evaluate, evaluate_agent, fit, replay, solve
from support import IDS, LAWS, PAPER

THREE = {"law": "regimes", "rates": [0, 9, 60], "switching": [[0, 1, 0], [0, 0, 2], [3, 0.5, 0]]}


def test_the_independent_values_for_the_rush_hour():
    hidden, uniform = solve("rush-hour-hidden"), best_uniform("rush-hour")
    as_poisson = solve(PAPER.replace(servers=10, arrival_rate=65)).prices
    assert (uniform.price, uniform.revenue_rate) == pytest.approx((1.9859, 13.23786), abs=5e-5)
    assert evaluate("rush-hour", as_poisson).revenue_rate == pytest.approx(13.88207, abs=5e-6)
    assert solve("rush-hour").revenue_rate == pytest.approx(15.06489, abs=5e-6)
    assert hidden.revenue_rate == pytest.approx(14.83348, abs=5e-6)
    assert hidden.bounds == pytest.approx((14.83348, 15.06489), abs=5e-6)
    assert "local search" in hidden.optimal_among


def test_any_table_earns_what_a_dense_generator_says():
    farm = PAPER.replace(servers=4, arrivals=THREE, observe="regime")
    prices = np.random.default_rng(0).uniform(0, 3, (3, 4))
    joining = np.array(THREE["rates"])[:, None] * np.exp(-prices)
    rates = np.kron(THREE["switching"], np.eye(5))
    rates += np.diag(np.pad(joining, [(0, 0), (0, 1)]).ravel()[:-1], 1)
    rates += np.diag(np.tile(2.0 * np.arange(5), 3)[1:], -1)
    law = null_space((rates - np.diag(rates.sum(axis=1))).T).reshape(3, 5)
    expected = (law[:, :-1] * joining * prices).sum() / law.sum()
    assert evaluate(farm, prices).revenue_rate == pytest.approx(expected, rel=1e-11)
    assert simulate(farm, prices, 4 * 10**6).revenue_rate == pytest.approx(expected, rel=0.007)


def test_regimes_with_one_rate_are_poisson_arrivals():
    same = THREE | {"rates": [1000] * 3}
    found = solve(Scenario.load("large").replace(arrivals=same, observe="regime"))
    assert found.prices == pytest.approx(np.tile(solve("large").prices, (3, 1)), rel=1e-9)


@given(
    st.integers(1, 25),
    st.tuples(st.floats(0, 50), st.floats(1, 5000)),
    st.tuples(st.floats(1e-4, 10), st.floats(1e-4, 10)),
    st.sampled_from(list(LAWS.values())),
)
def test_the_bracket_holds_and_the_prices_fit_the_action_space(servers, rates, leaving, valuation):
    arrivals = {"law": "regimes", "rates": rates, "switching": [[0, leaving[0]], [leaving[1], 0]]}
    farm = PAPER.replace(servers=servers, arrivals=arrivals, valuation=valuation)
    blind, aware = solve(farm), solve(farm.replace(observe="regime"))
    ladder = [best_uniform(farm).revenue_rate, blind.revenue_rate, aware.revenue_rate]
    assert ladder[0] <= ladder[1] * (1 + 1e-9) <= ladder[2] * (1 + 2e-9)
    assert aware.bounds == pytest.approx((aware.revenue_rate,) * 2, rel=1e-9)
    assert aware.prices.max() <= farm.price_bound


@pytest.mark.parametrize("env_id", IDS)
def test_with_the_regime_shown_an_agent_is_scored_exactly_and_earns_that(env_id):
    farm = PAPER.replace(arrivals=THREE, observe="regime")
    envs = gym.make_vec(env_id, 200, scenario=farm, horizon=None)
    policy = as_policy(envs, solve(farm).prices)
    score = evaluate_agent(envs, policy)
    assert (score.interval, score.prices.shape) == (None, (3, 5))
    assert score.ratio == pytest.approx(1, abs=2e-3 if "Grid" in env_id else 1e-9)
    seen, revenue = envs.reset(seed=0)[0], 0.0
    for _ in range(4000):
        seen, rewards, *_ = envs.step(policy(seen))
        revenue += rewards.mean()
    assert farm.arrival_rate * revenue / 4000 == pytest.approx(score.revenue_rate, rel=0.015)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observe": "regime"}, "only where arrivals have law = 'regimes'"),
        ({"service": THREE}, "serves only for arrivals"),
        ({"arrivals": THREE | {"rates": [1, 2]}}, "2 rows of 2"),
        ({"arrivals": THREE | {"switching": [[0, 1, 0], [1, 0, 0], [1, 0, 0]]}}, "be reached"),
        ({"arrivals": THREE | {"switching": [[-1, 1, 0], [0, -1, 1], [1, 0, -1]]}}, "its diagonal"),
    ],
)
def test_bad_regimes_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        PAPER.replace(**change)


def test_the_compiled_likelihood_is_the_product_of_matrix_exponentials():
    rates, flows = np.array([0.5, 9, 60]), np.array(THREE["switching"], dtype=float)
    generator, gaps = flows - np.diag(flows.sum(axis=1)), np.array([0.3, 0.01, 0.02, 1.5])
    vector = null_space(generator.T).ravel() * rates
    vector /= vector.sum()
    for gap in gaps:
        vector = vector @ expm((generator - np.diag(rates)) * gap) * rates
    assert likelihood_of(gaps, rates, flows) == pytest.approx(np.log(vector.sum()))


@pytest.mark.thorough
def test_fitting_recovers_the_regimes_and_predicts_a_replay_better_than_independent_gaps():
    truth, rng = Scenario.load("rush-hour"), np.random.default_rng(0)
    gaps, durations = (law.sample(rng, 100_000) for law in (truth.arrivals, truth.service))
    log = pl.DataFrame({"arrival": np.cumsum(gaps), "duration": durations})
    found = fit(log, 10, valuation=truth.valuation, model="regimes").scenario.arrivals
    assert found.rates == pytest.approx((20, 200), rel=0.03)
    assert found.flows == pytest.approx(truth.arrivals.flows, rel=0.25)
    errors = {}
    for model in ("regimes", "renewal"):
        result = replay(log, 10, valuation=truth.valuation, model=model, split=0)
        policy = result.policies["recommended"]
        errors[model] = abs(policy.predicted / policy.revenue_rate - 1)
    assert errors["regimes"] < 0.02 < 0.1 < errors["renewal"]
