import numpy as np
import pytest

from farmenv import Scenario
from farmenv._laws import as_law
from farmenv._model.demand_curve import DemandCurve
from support import LAWS

PRICES = np.geomspace(0.2, 6, 3000)


def estimate(law, quotes=30):
    counts = np.full(len(PRICES), float(quotes))
    sales = np.random.default_rng(0).binomial(quotes, law.survival(PRICES)).astype(float)
    return DemandCurve(PRICES, counts, sales)


@pytest.mark.parametrize("given", [*LAWS.values(), Scenario.load("two-segment").valuation])
def test_every_law_is_recovered_without_being_named(given):
    law = as_law(given)
    curve = estimate(law)
    assert np.abs(curve.survival() - law.survival(PRICES)).mean() < 0.005
    assert curve.law().survival(PRICES) == pytest.approx(curve.survival(), abs=1e-12)


def test_a_step_in_demand_is_placed_within_a_few_quoted_prices():
    curve = estimate(as_law({"law": "discrete", "values": [1, 2.5], "weights": [0.7, 0.3]}))
    assert curve.survival()[np.searchsorted(PRICES, [0.995, 1.005, 2.49, 2.51])] == pytest.approx(
        [1, 0.3, 0.3, 0], abs=0.02
    )


def test_posterior_draws_spread_about_as_far_as_the_error():
    law, rng = as_law(LAWS["lognormal"]), np.random.default_rng(1)
    curve = estimate(law, quotes=2)
    spread = np.std([curve.survival(rng) for _ in range(100)], axis=0)
    assert 0.3 < np.sqrt(np.mean(((curve.survival() - law.survival(PRICES)) / spread) ** 2)) < 2
