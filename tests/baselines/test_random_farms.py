import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest

from farmenv import InputError, Scenario
from farmenv._model.scenario import job_classes
from farmenv.agents import load_results
from farmenv.agents._training.suite import load_suite
from farmenv.baselines import best_uniform, evaluate, random_scenario, solve
from farmenv.baselines._policies.families import FAMILIES, _seldom_exceeded
from farmenv.baselines._scoring.evaluate import reference_rates
from support import DATA


@pytest.fixture(scope="module")
def farms():
    return list(map(random_scenario, range(40)))


def test_a_seed_gives_the_same_farm_for_ever(farms):
    published = load_results("stream-v1")._manifest.suite.scenarios
    assert [farm.to_dict() for farm in farms] == list(published.values())
    for seed, then in json.loads((DATA / "random-farms.json").read_text()).items():
        assert random_scenario(int(seed)).to_dict() == then


def test_every_farm_has_a_gap_and_a_top_that_does_not_bind(farms):
    for farm in farms:
        best = solve(farm)
        assert best_uniform(farm).revenue_rate <= 0.995 * best.revenue_rate
        assert 1.249 < farm.max_price / best.prices.max() < 10.01
    assert {farm.valuation.name for farm in farms} >= {"uniform", "discrete", "mixture", "pareto"}


def test_no_share_of_the_top_price_beats_one_price_even_with_the_optimal_shape(farms):
    scores = []
    for farm in farms:
        shape = (best := solve(farm).prices) / best.max() * farm.max_price
        scores.append([evaluate(farm, s * shape).gap_closed for s in np.geomspace(0.1, 0.8, 15)])
    assert np.median(scores, axis=0).max() < 0


@pytest.mark.parametrize("seed", [-1, 1.5, "one", None])
def test_a_seed_is_a_whole_number(seed):
    with pytest.raises(InputError, match="seed must be"):
        random_scenario(seed)


def test_a_generated_name_serves_wherever_a_scenario_does(cli, tmp_path):
    assert solve("random-3").revenue_rate == solve(random_scenario(3)).revenue_rate
    farm = random_scenario(1000, like="spot")
    assert gym.make("farmenv/ServerFarm-v0", scenario="random-spot-1000").unwrapped.scenario == farm
    assert cli("solve", "random-spot-1000", "--json").json["revenue_rate"] == pytest.approx(
        solve(farm).revenue_rate
    )
    assert "did you mean 'spot'" in cli("solve", "random-spt-3").err
    farm.save(tmp_path / "random-3")
    assert Scenario.load("random-3") == farm


@pytest.mark.thorough
@pytest.mark.xdist_group("v2 farms")
def test_the_v2_farms_are_the_same_for_ever_and_have_gaps_within_their_bounds():
    suites = [load_suite(name).scenarios for name in ("hard-v2", "stream-v2")]
    digests = {
        name: hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()[:12]
        for name, table in (suites[0] | suites[1]).items()
    }
    assert digests == json.loads((DATA / "v2-farms.json").read_text())
    assert list(suites[1]) == [f"random-{seed}" for seed in range(100, 140)]
    assert set(suites[0]) == {f"random-{like}-{seed}" for like in FAMILIES for seed in range(4)}
    for farm in map(Scenario.from_dict, suites[0].values()):
        bounds = np.c_[list(farm.price_bounds)] if farm.classes else farm.price_bound
        playable = evaluate(farm, np.minimum(solve(farm).prices, bounds))
        assert playable.ratio > 1 - 1e-5
        assert best_uniform(farm).revenue_rate < 0.99 * playable.revenue_rate


@pytest.mark.thorough
@pytest.mark.xdist_group("v2 farms")
def test_hard_v2_cannot_be_guessed_even_with_each_farms_optimal_prices_up_to_its_drawn_bounds():
    def guesses(farm):
        tops = [_seldom_exceeded(each.valuation.to_dict()) for each in job_classes(farm)]
        drawn = np.divide(farm.price_bounds, tops)
        shape = solve(farm).prices * (np.c_[drawn] if farm.classes else drawn)
        allowed = (np.minimum(s * shape, farm.price_bound) for s in np.geomspace(0.17, 0.67, 9))
        return [evaluate(farm, prices).ratio for prices in allowed]

    suite, guessed, fixed = load_suite("hard-v2"), [], []
    for names in suite.families().values():
        farms = [Scenario.from_dict(suite.scenarios[name]) for name in names]
        guessed.append(np.mean(list(map(guesses, farms)), axis=0).max())
        fixed += [np.divide(*reference_rates(farm)[::-1]) for farm in farms]
    assert np.mean(guessed) < np.mean(fixed) - 0.03


def family(like):
    return [random_scenario(seed, like) for seed in range(1000, 1006)]


def test_a_family_varies_its_servers_units_and_the_order_of_its_classes():
    farms = family("spot")
    assert len({farm.servers for farm in farms}) > 2
    assert len({tuple(each.name for each in farm.classes) for farm in farms}) > 2
    for units in ([f.arrival_rate for f in farms], [f.valuation.expectation for f in farms]):
        assert max(units) > 20 * min(units)


def test_a_family_keeps_what_makes_it_hard():
    for farm in family("big-jobs"):
        assert 0.7 < max(each.size for each in farm.classes) / farm.servers < 0.8
    for farm in family("collapse"):
        throughput = (jobs := np.arange(1, farm.servers + 1)) / farm.slowdown(jobs)
        assert throughput[-1] < 0.3 * throughput.max()


def test_neither_bound_nor_grid_shows_a_familys_valuations():
    shares = []
    for farm in family("access-control"):
        grids = gym.make("farmenv/ServerFarmGrid-v0", scenario=farm).unwrapped.prices
        assert grids == pytest.approx(np.linspace(0, farm.price_bounds, 41, axis=1))
        shares += [each.valuation.expectation / each.price_bound for each in farm.classes]
    assert max(shares) > 2 * min(shares)


def test_a_classs_price_bound_is_no_constraint_on_the_optimum_or_the_fixed_prices(tmp_path):
    table = Scenario.load("big-jobs").to_dict()
    table["classes"][0]["price_bound"] = 0.5
    Scenario.from_dict(table).save(tmp_path / "farm.json")
    farm = Scenario.load(tmp_path / "farm.json")
    assert farm.price_bounds == (0.5, Scenario.load("big-jobs").price_bounds[1])
    assert json.loads((tmp_path / "farm.json").read_text())["version"] == 3
    for best in (solve, best_uniform):
        assert best(farm).revenue_rate == pytest.approx(best("big-jobs").revenue_rate)
