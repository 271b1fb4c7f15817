"""Farms from other people's work, each held to its known figure and to a solver written here."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from farmenv import Scenario
from farmenv.baselines import best_uniform, solve

PRIORITIES = np.array([1, 2, 4, 8])
#: The optimal policy's 95% interval over two million steps of csuite's `access_control`.
CSUITE_MEAN, CSUITE_MARGIN = 2.7492, 0.0041


def access_control_gain(accepts):
    """The average reward under Sutton and Barto's rules, of `accepts[priority, busy]`.

    Ten servers; after each decision, each busy one is freed with probability 0.06.
    """
    busy = np.arange(11)
    staying = stats.binom.pmf(busy, busy[:, None], 0.94)
    accepts = np.pad(accepts, [(0, 0), (0, 1)])
    joins = accepts.mean(axis=0)[:, None]
    chain = (1 - joins) * staying + joins * staying[np.minimum(busy + 1, 10)]
    stationary = np.linalg.matrix_power(chain, 4096)[0]
    return stationary @ (PRIORITIES @ accepts) / len(PRIORITIES)


def test_the_optimal_access_control_policy_earns_what_it_does_in_csuite():
    best = solve("access-control")
    assert best.revenue_rate == pytest.approx(CSUITE_MEAN, abs=CSUITE_MARGIN)
    accepts = best.prices <= PRIORITIES[:, None]
    assert access_control_gain(accepts) == pytest.approx(best.revenue_rate, rel=1e-10)


def test_no_threshold_policy_earns_more_under_the_books_rules():
    """The highest priority is always accepted, and each other below a busy count of its own."""
    thresholds = itertools.product(range(11), range(11), range(11), [10])
    gains = [access_control_gain(np.arange(10) < np.c_[list(each)]) for each in thresholds]
    assert max(gains) == pytest.approx(solve("access-control").revenue_rate, rel=1e-10)


#: Elmachtoub and Shi, "The Power of Static Pricing for Reusable Resources". Each class has an
#: arrival rate, a service rate, and the top of its uniform valuations.
NEARLY_WORST = [(3600, 0.001, 180), (0.22, 1000, 11)]


def farm_of(servers, classes):
    tables = [
        {
            "name": f"class {number}",
            "share": rate,
            "service": {"law": "exponential", "rate": service_rate},
            "valuation": {"law": "uniform", "low": 0, "high": top},
        }
        for number, (rate, service_rate, top) in enumerate(classes)
    ]
    return Scenario(servers, arrival_rate=sum(rate for rate, _, _ in classes), classes=tables)


def dense_policy_iteration(servers, classes):
    """θ*. With uniform valuations, the best price is halfway from a sale's cost to the top."""
    counts = itertools.product(range(servers + 1), repeat=len(classes))
    index = {state: i for i, state in enumerate(s for s in counts if sum(s) <= servers)}
    values = np.zeros(len(index))
    for _ in range(100):
        generator, income = np.zeros((len(index), len(index))), np.zeros(len(index))
        for (state, i), (c, (rate, service_rate, top)) in itertools.product(
            index.items(), enumerate(classes)
        ):
            above, below = ((*state[:c], state[c] + step, *state[c + 1 :]) for step in (1, -1))
            if below in index:
                generator[i, index[below]] = state[c] * service_rate
            if above in index:
                price = np.clip((top + values[i] - values[index[above]]) / 2, 0, top)
                generator[i, index[above]] = sales = rate * (1 - price / top)
                income[i] += price * sales
        generator -= np.diag(generator.sum(axis=1))
        generator[:, 0] = -1  # The empty farm's value is 0, so its column can hold the gain.
        values = np.linalg.solve(generator, -income)
        gain, values[0] = values[0], 0
    return gain


def best_by_erlang_b(servers, classes):
    """What the best fixed prices earn, sought over the logarithm of each class's sales rate."""
    rates, service_rates, tops = np.transpose(classes)

    def loss(log_sales):
        sales = np.exp(log_sales)
        terms = [(sales @ (1 / service_rates)) ** n / math.factorial(n) for n in range(servers + 1)]
        return -sales @ (tops * (1 - sales / rates)) * (1 - terms[-1] / sum(terms))

    start, options = np.log(np.minimum(rates / 2, service_rates)), {"xatol": 1e-9, "fatol": 1e-14}
    return -optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun


def test_fixed_prices_come_close_to_their_worst_on_elmachtoub_and_shis_farm():
    farm = farm_of(3, NEARLY_WORST)
    optimum, fixed = solve(farm).revenue_rate, best_uniform(farm).revenue_rate
    assert optimum == pytest.approx(0.9645542, abs=5e-8)
    assert fixed / optimum == pytest.approx(0.789896, abs=5e-7)
    assert optimum == pytest.approx(dense_policy_iteration(3, NEARLY_WORST), rel=1e-8)
    assert fixed == pytest.approx(best_by_erlang_b(3, NEARLY_WORST), rel=1e-8)


magnitudes = st.floats(-2, 2).map(lambda power: 10**power)


@settings(max_examples=15)
@given(st.integers(1, 5), st.lists(st.tuples(*[magnitudes] * 3), min_size=2, max_size=3))
def test_fixed_prices_keep_elmachtoub_and_shis_guarantee_on_random_farms(servers, classes):
    farm = farm_of(servers, classes)
    optimum = solve(farm).revenue_rate
    assert optimum == pytest.approx(dense_policy_iteration(servers, classes), rel=1e-7)
    assert 15 / 19 <= best_uniform(farm).revenue_rate / optimum <= 1 + 1e-9
