import numpy as np
import pytest
from scipy import integrate, stats

from farmenv._distributions import as_distribution
from farmenv._distributions.quadrature import arrivals_during_job
from farmenv._model.demand import Demand
from support import LAWS

POINTS = np.array([0, 0.1, 0.5, 0.7, 1, 1.2, 3, 10.0])


@pytest.mark.parametrize("name", LAWS)
def test_samples_follow_the_survival_function_and_have_the_stated_mean(name):
    law = as_distribution(LAWS[name])
    draws = law.sample(np.random.default_rng(1), 400_000)
    assert law.expectation == pytest.approx(1)
    assert draws.mean() == pytest.approx(1, abs=0.015)
    assert (draws[:, None] >= POINTS).mean(axis=0) == pytest.approx(law.survival(POINTS), abs=0.004)


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("exponential", stats.expon()),
        ("uniform", stats.uniform(0.5, 1)),
        ("gamma", stats.gamma(0.25, scale=4)),
        ("lognormal", stats.lognorm(np.sqrt(np.log(3.25)), scale=1 / np.sqrt(3.25))),
        ("weibull", stats.weibull_min(0.7, scale=1 / stats.weibull_min(0.7).mean())),
        ("pareto", stats.pareto(2.5, scale=0.6)),
    ],
)
def test_continuous_laws_match_scipy(name, twin):
    odds = np.array([-20.0, -1, 0, 3, 20])
    for law in (as_distribution(LAWS[name]), as_distribution(twin)):
        assert law.survival(POINTS) == pytest.approx(twin.sf(POINTS), rel=1e-12)
        assert law.density(POINTS[1:]) == pytest.approx(twin.pdf(POINTS[1:]), rel=1e-12)
        assert law.at_log_odds(odds) == pytest.approx(twin.ppf(1 / (1 + np.exp(-odds))), rel=1e-6)


@pytest.mark.parametrize("given", [*LAWS.values(), stats.gamma(2, loc=0.1, scale=0.45)])
def test_scaling_a_law_scales_its_draws(given):
    law = as_distribution(given)
    draws = [each.sample(np.random.default_rng(0), 50) for each in (law, law.scaled(1000))]
    assert draws[1] == pytest.approx(1000 * draws[0])


def test_discrete_scipy_distributions_become_atoms():
    assert as_distribution(stats.poisson(3)).survival(POINTS) == pytest.approx(
        stats.poisson(3).sf(np.ceil(POINTS) - 1)
    )
    tiers = as_distribution(stats.rv_discrete(values=([1, 2.5], [0.75, 0.25])))
    assert tiers.survival(np.array([1, 2.5, 2.6])) == pytest.approx([1, 0.25, 0])


@pytest.mark.parametrize("cv", [0.01, 1, 4, 100])
@pytest.mark.parametrize("duration", [0.1, 1, 1e9])
def test_quadrature_gives_the_laplace_transform_of_a_gamma_law(cv, duration):
    log_transform = -np.log1p(cv**2 / duration) / cv**2
    found = arrivals_during_job(as_distribution({"law": "gamma", "mean": 1, "cv": cv}), duration)
    assert found == pytest.approx(1 / np.expm1(-log_transform), rel=1e-11)


def test_quadrature_handles_an_infinite_variance():
    transform = integrate.quad(lambda x: np.exp(-x / 50) * 1.1 * x**-2.1, 1, np.inf, epsrel=1e-12)[
        0
    ]
    found = arrivals_during_job(as_distribution({"law": "pareto", "scale": 1, "shape": 1.1}), 50)
    assert found == pytest.approx(transform / (1 - transform), rel=1e-9)


PEAKS = {
    "law": "mixture",
    "weights": [0.8, 0.15, 0.05],
    "components": [{"law": "lognormal", "mean": m, "cv": 0.03} for m in (1, 3, 7)],
}


@pytest.mark.parametrize("given", [*LAWS.values(), PEAKS, stats.norm(2, 1), stats.beta(0.5, 0.5)])
@pytest.mark.parametrize("cap", [None, 1.1])
def test_no_price_on_a_fine_grid_beats_the_best_price(given, cap):
    law = as_distribution(given)
    top = min(cap or 20, law.support()[1])
    costs = np.linspace(0, 0.4 * top, 101)
    grid = np.union1d(np.linspace(0, top, 40_001), np.minimum(law.atoms()[0], top))
    brute = ((grid - costs[:, None]) * law.survival(grid)).max(axis=1)
    margins = Demand(law, cap).margin(costs)
    assert np.all(margins >= brute - 1e-13)
    assert margins == pytest.approx(brute, abs=1e-4)
