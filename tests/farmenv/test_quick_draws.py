"""The compiled ways to draw jobs give what the plain ways give."""

import gymnasium as gym
import numpy as np
import pytest

from farmenv._distributions import as_distribution
from farmenv._distributions.base import sampler_of
from farmenv._distributions.kernels import exponentiate, to_exponentials
from support import IDS, LAWS


def test_the_quick_logarithm_and_exponential_are_good_to_the_last_digits():
    rng = np.random.default_rng(0)
    uniforms = np.concatenate([rng.random(10**5), 2.0 ** -np.arange(1, 54), [0, 1 - 2.0**-53]])
    to_exponentials(found := uniforms.copy(), 1.0)
    np.testing.assert_allclose(found, -np.log(1 - uniforms), rtol=7e-16)
    logs = np.append(rng.uniform(-700, 700, 10**5), rng.standard_normal(10**5))
    exponentiate(found := logs.copy())
    np.testing.assert_allclose(found, np.exp(logs), rtol=7e-16)


@pytest.mark.parametrize("name", LAWS)
def test_filling_in_place_draws_what_sampling_does(name):
    law, (first, second) = as_distribution(LAWS[name]), map(np.random.default_rng, (0, 0))
    law.fill(first, draws := np.empty(500))
    np.testing.assert_allclose(draws, law.sample(second, 500), rtol=1e-15)
    assert first.random() == second.random()


@pytest.mark.parametrize("name", LAWS)
def test_each_class_draws_from_its_own_law(name):
    laws, rng = (
        [as_distribution(LAWS[name]).scaled(factor) for factor in (1, 50)],
        np.random.default_rng(0),
    )
    chosen = rng.integers(2, size=40_000)
    sampler_of(laws)(rng, chosen, draws := np.empty(len(chosen)))
    for number, law in enumerate(laws):
        points = law.expectation * np.array([0.55, 0.9, 1.3])
        reached = (draws[chosen == number, None] >= points).mean(axis=0)
        assert reached == pytest.approx(law.survival(points), abs=0.015)


@pytest.mark.parametrize("horizon", [1000, 1100])
def test_many_farms_get_the_jobs_of_a_few(horizon):
    many, few = (gym.make_vec(IDS[0], count, horizon=horizon) for count in (200, 3))
    for step in range(2300):
        if step in (0, 1500, 1600):
            seed = 7 if step != 1500 else None
            for envs in (many, few):
                mask = np.arange(envs.num_envs) >= (step > 0)
                envs.reset(seed=seed, options={"reset_mask": mask})
        ours, theirs = (envs.step(np.ones(envs.num_envs))[4] for envs in (many, few))
        for key in ("dt", "accepted", "busy"):
            assert ours[key][:3].tolist() == theirs[key].tolist()


@pytest.mark.parametrize("kind", [np.random.PCG64DXSM, np.random.MT19937])
def test_that_holds_if_gymnasium_changes_its_generator(kind, monkeypatch):
    def np_random(seed=None):
        return np.random.Generator(kind(seed)), seed

    monkeypatch.setattr("gymnasium.utils.seeding.np_random", np_random)
    many, single = gym.make_vec(IDS[0], 128), gym.make(IDS[0])
    many.reset(seed=7), single.reset(seed=7)
    for _ in range(20):
        assert many.step(np.ones(128))[4]["dt"][0] == single.step(1.0)[4]["dt"]


def test_the_starting_jobs_stay_the_same_if_numpy_changes_its_default_generator(monkeypatch):
    def busy_counts():
        env = gym.make(IDS[0], scenario="large")
        env.reset(seed=0, options={"busy": 50})
        return [env.step(9.0)[0] for _ in range(200)]

    before = busy_counts()
    monkeypatch.setattr("numpy.random.default_rng", lambda seed: np.random.RandomState(seed % 99))
    assert len(set(before)) > 5
    assert busy_counts() == before
