"""Large and deeply nested mixtures."""

import numpy as np
import pytest

from farmenv import InputError, Scenario, simulate
from farmenv._distributions import as_distribution
from farmenv._distributions.continuous import Lognormal
from farmenv.baselines import best_uniform, solve
from support import LAWS, PAPER


def mixture(components):
    return {"law": "mixture", "weights": [1] * len(components), "components": components}


def nested(depth, copies=1):
    law = LAWS["exponential"]
    for _ in range(depth):
        law = mixture([law] * copies + [LAWS["exponential"]])
    return law


def test_the_deepest_mixture_of_one_law_is_that_law(tmp_path):
    farm = PAPER.replace(arrivals=nested(32), valuation=nested(32), arrival_rate=25)
    assert solve(farm).revenue_rate == pytest.approx(7.7261906692, rel=1e-9)
    assert simulate(farm, 1.0, 10**5).revenue_rate == pytest.approx(6.8844, rel=0.03)
    for name in ("deep.toml", "deep.json"):
        farm.save(tmp_path / name)
        assert Scenario.load(tmp_path / name) == farm


def endless():
    law = mixture([None])
    law["components"][0] = law
    return law


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (nested(33), "at most 32 deep"),
        (nested(3000), "at most 32 deep"),
        (endless(), "at most 32 deep"),
        (mixture([as_distribution(nested(32))]), "at most 32 deep"),
        (nested(30, copies=2), "at most 5,000 distributions"),
        (mixture([LAWS["gamma"]] * 5001), "at most 5,000 distributions"),
    ],
    ids=range(6),
)
def test_a_mixture_past_a_limit_is_refused(law, message):
    with pytest.raises(InputError, match=message):
        PAPER.replace(valuation=law)


def test_many_components_add_up_as_few_do():
    parts = [
        as_distribution(law).scaled(factor) for law in LAWS.values() for factor in (0.3, 1, 2.5)
    ]
    crowd, x = (
        as_distribution(mixture(parts)),
        np.append(np.geomspace(1e-9, 60, 499), [0.3, 0.5, 1, 1.5, 3]),
    )
    for function in ("survival", "density"):
        expected = np.mean([getattr(part, function)(x) for part in parts], axis=0)
        found = getattr(crowd, function)(x.reshape(2, -1)).ravel()
        assert found == pytest.approx(expected, rel=1e-12)


def test_the_best_price_among_many_narrow_peaks_is_found():
    peaks = [{"law": "lognormal", "mean": 1.07**n, "cv": 0.002} for n in range(40)]
    farm = PAPER.replace(servers="inf", valuation=mixture(peaks))
    prices = np.geomspace(0.9, 15, 400_000)
    chances = np.mean([as_distribution(peak).survival(prices) for peak in peaks], axis=0)
    for found in (solve(farm), best_uniform(farm)):
        assert found.revenue_rate == pytest.approx(25 * (prices * chances).max(), rel=1e-8)


def test_the_work_grows_in_step_with_the_components(monkeypatch):
    def points_evaluated(count):
        rng, sizes = np.random.default_rng(0), []
        parts = [{"law": "lognormal", "mean": rng.uniform(1, 2), "cv": 0.5} for _ in range(count)]
        monkeypatch.setattr(
            Lognormal, "survival", lambda law, x: (sizes.append(x.size), plain(law, x))[1]
        )
        solve(PAPER.replace(valuation=mixture(parts)))
        return sum(sizes)

    plain = Lognormal.survival
    assert points_evaluated(400) < 5 * points_evaluated(100)
