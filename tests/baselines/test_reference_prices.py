import itertools
import math

import numpy as np
import pytest

from farmenv import Scenario
from farmenv.baselines import (
    best_two_price,
    best_uniform,
    evaluate,
    fluid,
    heavy_traffic,
    infinite_farm,
    scaled_price,
    uniform,
    uniform_bounds,
)
from support import LAWS, OPTIMA, PAPER, erlang_b


@pytest.mark.parametrize("servers", [1, 5, 200, 30_000])
@pytest.mark.parametrize("load", [0.3, 0.99, 1.01, 50])
def test_poisson_blocking_is_erlang_b(servers, load):
    scenario = PAPER.replace(servers=servers, arrival_rate=2 * np.e * load * servers)
    expected = erlang_b(servers, load * servers)
    assert uniform(scenario, 1).blocking == pytest.approx(expected, rel=1e-9, abs=1e-300)


def test_palms_formula_for_constant_gaps():
    betas = np.cumprod([1, *np.expm1(0.08 * np.arange(1, 6))])
    expected = 1 / sum(math.comb(5, j) * np.exp(1.3 * j) * betas[j] for j in range(6))
    assert uniform("paper-constant", 1.3).blocking == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("law", LAWS)
def test_palms_formula_agrees_with_the_chain_where_its_terms_would_overflow(law):
    scenario = PAPER.replace(servers=400, arrivals=LAWS[law], arrival_rate=2000)
    assert uniform(scenario, 1).blocking == pytest.approx(evaluate(scenario, 1).blocking, rel=1e-8)


def test_the_infinite_farm_and_fluid_prices_have_closed_forms():
    assert infinite_farm(PAPER).price == 1
    assert infinite_farm(PAPER).revenue_rate == pytest.approx(6.8844, abs=1e-4)
    assert fluid(PAPER).price == pytest.approx(1, abs=1e-6)
    assert fluid("overloaded").price == pytest.approx(np.log(20), rel=1e-9)
    assert best_uniform(PAPER.replace(servers="inf")).revenue_rate == pytest.approx(25 / np.e)


def test_the_two_bounds_on_the_optimum():
    bounds = uniform_bounds(PAPER)
    assert bounds.lower == pytest.approx(7.6208012368)
    assert bounds.by_blocking == pytest.approx(bounds.lower / (1 - erlang_b(5, 12.5 / np.e)))
    assert bounds.by_load == pytest.approx(bounds.lower * (1 + 12.5 / 5))


def two_gaps(long, m):
    return {"law": "discrete", "values": [long, 1 / m], "weights": [1, m - 1]}


@pytest.mark.parametrize(
    ("gaps", "turnover"),
    [
        ({"law": "exponential", "rate": 1e9}, 2),
        (two_gaps(1e8, 1e16), 0),
        (two_gaps(1, 1e9), (1 - np.exp(-2) + 2) / 2),
    ],
)
def test_in_heavy_traffic_a_fixed_price_earns_its_limit(gaps, turnover):
    scenario = PAPER.replace(arrivals=gaps)
    limit = pytest.approx(turnover * 1.5 * 5, abs=1e-5)
    assert heavy_traffic(scenario, 1.5) == limit
    assert uniform(scenario, 1.5).revenue_rate == limit
    assert evaluate(scenario, 1.5).revenue_rate == limit


@pytest.mark.parametrize("rate", [1e2, 1e6])
def test_a_price_that_scales_with_the_arrival_rate_earns_without_bound(rate):
    served = 1 - erlang_b(5, 0.5)
    pareto = PAPER.replace(arrival_rate=rate, valuation={"law": "pareto", "scale": 3, "shape": 1})
    assert scaled_price(pareto).revenue_rate == pytest.approx(3 * rate * served)
    bell = pareto.replace(valuation={"law": "weibull", "mean": math.gamma(1.5), "shape": 2})
    assert scaled_price(bell).revenue_rate == pytest.approx(np.sqrt(np.log(rate)) * served)
    assert uniform(bell, np.log(rate)).revenue_rate < 1e-6


@pytest.mark.parametrize(
    ("name", "menu"),
    [
        ("three-tiers", [1, 2.5, 6]),
        ("paper-constant", np.arange(1.1, 1.9, 0.04)),
        ("two-segment", [0.87, 0.88, 0.89, 4.2, 4.25, 4.3]),
    ],
)
def test_the_two_price_policy_is_as_good_as_an_exhaustive_search(name, menu):
    scenario = Scenario.load(OPTIMA[name]["scenario"])
    busy = np.arange(scenario.servers)
    brute = max(
        evaluate(scenario, np.where(busy < threshold, low, high)).revenue_rate
        for threshold in busy
        for low, high in itertools.combinations(menu, 2)
    )
    found = best_two_price(scenario)
    assert brute * (1 - 1e-12) <= found.revenue_rate <= brute * 1.001
    assert evaluate(scenario, found.prices).revenue_rate == pytest.approx(found.revenue_rate)
