import json

import numpy as np
import pytest
from scipy import stats

from farmenv.agents import load_results
from farmenv.agents._benchmark.statistics import chance_of_beating, interval, iqm, mean, profile
from support import DATA

RLIABLE = json.loads((DATA / "rliable.json").read_text())["agents"]


def iqm_interval(scores, redraw_farms=False):
    return interval(iqm, scores, redraw_farms=redraw_farms)


def test_the_interquartile_mean_ignores_both_tails():
    assert iqm(np.array([[-900, 1, 2, 3], [4, 50, 0, 700.0]])) == 2.5


def test_the_bootstrap_redraws_within_scenarios_only():
    assert iqm_interval(np.tile([0.0, 1, 5, 100], (10, 1))) == (3, 3)
    assert iqm_interval(np.ones((1, 4))) is None


def test_generated_farms_are_redrawn_so_that_one_seed_gives_an_interval_that_covers():
    rng = np.random.default_rng(0)
    intervals = [iqm_interval(rng.normal(size=(1, 40)), redraw_farms=True) for _ in range(200)]
    assert 0.9 <= np.mean([low < 0 < high for low, high in intervals]) <= 0.98


def test_the_interval_covers_the_true_mean_most_of_the_time():
    rng, means = np.random.default_rng(0), np.linspace(-1, 1, 8)
    intervals = [iqm_interval(rng.normal(means, size=(10, 8))) for _ in range(200)]
    assert 0.88 <= np.mean([low < 0 < high for low, high in intervals]) <= 0.98


def test_the_chance_of_beating_is_mann_whitneys_statistic_over_scenarios():
    first, second = np.random.default_rng(0).integers(5, size=(2, 6, 3)).astype(float)
    expected = stats.mannwhitneyu(first, second).statistic.mean() / 36
    assert chance_of_beating(first, second) == pytest.approx(expected)


def test_a_profile_counts_the_runs_above_each_threshold():
    assert profile(np.array([[0.0, 1], [2, 3]]), np.array([-1, 1, 2.5])).tolist() == [1, 0.5, 0.25]


@pytest.mark.parametrize("agent", RLIABLE)
def test_the_summaries_are_rliables(agent):
    theirs, scores = RLIABLE[agent], np.array(RLIABLE[agent]["scores"])
    low, high = theirs["interval"]
    assert iqm(scores) == pytest.approx(theirs["iqm"], abs=1e-9)
    # Ours has 2,000 bootstrap samples, which puts each end within about 1.5% of the width.
    assert iqm_interval(scores) == pytest.approx((low, high), abs=0.04 * (high - low))
    ppo = np.array(RLIABLE["ppo"]["scores"])
    assert chance_of_beating(scores, ppo) == pytest.approx(theirs["beats_ppo"])


def test_the_interval_of_a_mean_over_40_skewed_farms_nearly_covers():
    rng = np.random.default_rng(1)
    for (lost,) in load_results("stream-v1").scores("revenue_lost").values():
        ends = [interval(mean, rng.choice(lost, (1, 40)), redraw_farms=True) for _ in range(400)]
        assert 0.9 <= np.mean([low <= lost.mean() <= high for low, high in ends]) < 0.965
