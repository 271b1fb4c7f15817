import itertools

import numpy as np
import pytest
from scipy.special import beta

from farmenv import Scenario
from farmenv._distributions import as_distribution
from farmenv._model.demand_curve import DemandCurve
from farmenv._model.demand_curve.base import Answers
from farmenv._model.demand_curve.fit import Link
from farmenv._model.demand_curve.tiers import Tiers
from support import LAWS

PRICES = np.geomspace(0.2, 6, 3000)


def estimate(law, quotes=30):
    counts = np.full(len(PRICES), float(quotes))
    sales = np.random.default_rng(0).binomial(quotes, law.survival(PRICES)).astype(float)
    return DemandCurve(PRICES, counts, sales)


@pytest.mark.parametrize("given", [*LAWS.values(), Scenario.load("two-segment").valuation])
def test_every_law_is_recovered_without_being_named(given):
    law = as_distribution(given)
    curve = estimate(law)
    assert np.abs(curve.survival() - law.survival(PRICES)).mean() < 0.005
    assert curve.distribution().survival(PRICES) == pytest.approx(curve.survival(), abs=1e-12)


def test_a_step_in_demand_is_placed_within_a_few_quoted_prices():
    curve = estimate(
        as_distribution({"law": "discrete", "values": [1, 2.5], "weights": [0.7, 0.3]})
    )
    assert curve.survival()[np.searchsorted(PRICES, [0.995, 1.005, 2.49, 2.51])] == pytest.approx(
        [1, 0.3, 0.3, 0], abs=0.02
    )


def test_posterior_draws_spread_about_as_far_as_the_error():
    law, rng = as_distribution(LAWS["lognormal"]), np.random.default_rng(1)
    curve = estimate(law, quotes=2)
    spread = np.std([curve.survival(rng) for _ in range(100)], axis=0)
    assert 0.3 < np.sqrt(np.mean(((curve.survival() - law.survival(PRICES)) / spread) ** 2)) < 2


@pytest.mark.parametrize("link", [Link(), Link(0.004, 0.4), Link(0.1, 1.0)])
def test_a_links_score_is_its_log_likelihoods_slope_and_curvature(link):
    g, step = np.linspace(-0.02, 1.01, 200), 1e-5
    below, at, above = (link.log_likelihood(g + change, 3, 5) for change in (-step, 0, step))
    slope, curvature = link.score(g, 3, 5)
    assert slope == pytest.approx((above - below) / (2 * step), rel=1e-4, abs=1e-4)
    assert curvature == pytest.approx((2 * at - above - below) / step**2, rel=1e-2, abs=1e-2)


def test_the_sudden_top_of_a_uniform_law_is_found():
    law = as_distribution({"law": "uniform", "low": 0, "high": 3})
    near_top = (PRICES > 2.7) & (PRICES < 3.2)
    assert np.abs(estimate(law).survival() - law.survival(PRICES))[near_top].max() < 0.005


def test_tiers_are_summed_over_every_way_to_cut_the_prices():
    prices, quotes, sales = np.array([[1, 2, 3, 7.0], [4, 0, 5, 3], [4, 0, 2, 0]])
    total, mean = 0, np.zeros(4)
    for cuts in itertools.product([False, True], repeat=3):
        weight, chances = np.prod(0.7 * np.diff(np.log(prices))[list(cuts)]) / 7**0.7, []
        for part in np.split(np.arange(4), np.flatnonzero(cuts) + 1):
            yes, no, is_first, is_last = (
                sales[part].sum(),
                (quotes - sales)[part].sum(),
                0 in part,
                3 in part,
            )
            free = beta(yes + 0.5, no + 1.5) / beta(0.5, 1.5) * (0.3 if is_first or is_last else 1)
            all_buy, none_buy = 0.7 * (is_first and not no), 0.7 * (is_last and not yes)
            weight *= (either := free + all_buy + none_buy)
            chances += [(free * (yes + 0.5) / (yes + no + 2) + all_buy) / either] * len(part)
        total, mean = total + weight, mean + weight * np.array(chances)
    tiers = Tiers(Answers(prices, quotes, sales))
    assert (tiers.evidence, tiers.chance) == (
        pytest.approx(np.log(total)),
        pytest.approx(mean / total),
    )
    assert tiers.draws(np.random.default_rng(0), 2000).mean(axis=0) == pytest.approx(
        mean / total, abs=0.02
    )


def test_segments_of_customers_are_counted():
    parts = [{"law": "lognormal", "mean": mean, "cv": 0.15} for mean in (0.5, 1.3, 4)]
    curve = estimate(
        law := as_distribution({"law": "mixture", "weights": [6, 3, 1], "components": parts})
    )
    assert curve._segments._fit.mode.size == 3 * 3
    assert np.abs(curve._segments.chance - law.survival(PRICES)).mean() < 0.005


def test_the_upper_bound_holds_and_assumes_nothing_where_nothing_was_asked():
    law, quotes = as_distribution(LAWS["lognormal"]), 30.0 * ((PRICES > 1) & (PRICES < 2))
    sales = np.random.default_rng(0).binomial(quotes.astype(int), law.survival(PRICES))
    bound = DemandCurve(PRICES, quotes, 1.0 * sales).upper_bound(4)
    assert (bound >= law.survival(PRICES)).all()
    assert (bound[0], bound[-1]) == (1, pytest.approx(law.survival(np.array(2.0)), abs=0.05))
