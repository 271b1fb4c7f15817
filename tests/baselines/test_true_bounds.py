"""The bounds on θ* hold for any valuations, and for farms that keep two stable modes."""

from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from farmenv import ConvergenceError, InputError, Scenario
from farmenv._model import demand
from farmenv.agents import train
from farmenv.baselines import RecordRegret, as_policy, evaluate, evaluate_agent, solve
from farmenv.baselines._scoring import evaluate as scoring
from support import IDS, LAWS, PAPER


def histogram(seed=2, bins=1000):
    """Its edges, and the distribution. A few customers pay a hundred times what most do."""
    rng = np.random.default_rng(seed)
    common = rng.lognormal(0, 0.5, 100_000)
    rare = [rng.normal(30, 0.3, 200), rng.normal(100, 1, 60), rng.normal(300, 3, 10)]
    counts, edges = np.histogram(np.concatenate([common, *rare]), bins)
    return edges, stats.rv_histogram((counts, edges), density=False).freeze()


def overloaded(valuation, **changes):
    return Scenario(2, arrival_rate=5000, service_rate=1, valuation=valuation, **changes)


def test_a_histogram_with_rare_high_valuations_is_solved():
    assert solve(overloaded(histogram()[1])).bounds == pytest.approx((158.842086,) * 2)


@pytest.mark.parametrize("changes", [{}, {"queue": 2, "waiting_cost": 5}, {"max_price": 99}])
@pytest.mark.parametrize(("seed", "bins"), [(0, 300), (1, 3000)])
def test_a_histogram_earns_what_its_valuations_would_if_rounded_down(seed, bins, changes):
    edges, valuation = histogram(seed, bins)
    values = np.union1d(edges, np.geomspace(edges[0], edges[-1], 10_000))
    mass = -np.diff(valuation.sf(values), append=0)
    rounded = {"law": "discrete", "values": values[mass > 0], "weights": mass[mass > 0]}
    least = solve(overloaded(rounded, **changes)).revenue_rate
    low, high = solve(overloaded(valuation, **changes)).bounds
    assert least * (1 - 1e-9) <= low <= high <= least * 1.001


@pytest.mark.parametrize("changes", [{}, {"queue": 2, "waiting_cost": 5}])
def test_the_bounds_hold_even_if_the_search_misses_the_best_price(changes, monkeypatch):
    best = solve(overloaded(histogram()[1], **changes)).revenue_rate
    monkeypatch.setattr(demand, "_fine_scan", lambda piece: piece.at_log_odds(np.arange(-9, 9.0)))
    low, high = solve(overloaded(histogram()[1], **changes)).bounds
    assert low < 0.99 * best < best < high


@pytest.mark.parametrize("law", ["uniform", "gamma", "lognormal", "weibull", "pareto", "mixture"])
def test_no_density_falls_below_its_stated_least(law):
    dist = PAPER.replace(valuation=LAWS[law]).valuation
    low, high = np.sort(np.random.default_rng(0).uniform(0, 4, (2, 300)), axis=0)
    least, inside = dist.least_density(low, high), dist.density(np.linspace(low, high, 50))
    assert least.any()
    assert (least <= inside.min(axis=0) * (1 + 1e-12)).all()


def test_no_ratio_is_above_one():
    for name in ("paper", "gpu-pool", "waiting-room"):
        assert 1 - 1e-9 < evaluate(name, solve(name).prices).ratio <= 1
    envs = gym.make_vec(IDS[0], 32, scenario=PAPER.replace(observe="gaps"))
    policy, best = as_policy(envs, solve(PAPER).prices * 1.001), solve(PAPER).revenue_rate
    for seed in range(4):
        score = evaluate_agent(envs, policy, batched=True, seed=seed, precision=0.01)
        assert score.ratio <= 1
        assert score.revenue_rate == pytest.approx(score.ratio * best, rel=1e-12)


def test_prices_that_beat_the_proof_raise_an_error(monkeypatch):
    monkeypatch.setattr(scoring, "optimum_of", lambda farm: solve(farm, grid=[0.5]))
    with pytest.raises(ConvergenceError, match="above the bound"):
        evaluate(PAPER.replace(arrival_rate=25.0625), 1.4)


def capped(scale=1):
    """Even the highest price lets it jam."""
    return Scenario(
        128 * scale,
        arrival_rate=32 * scale,
        service_rate=1,
        valuation={"law": "lognormal", "mean": 4, "cv": 0.3},
        max_price=4,
        slowdown={"jobs": [32 * scale, 48 * scale, 128 * scale], "factor": [1, 1.6, 16]},
    )


@pytest.mark.parametrize("scale", [1, 2])
def test_the_optimum_of_a_capped_farm_passes_the_bellman_equation_in_exact_arithmetic(scale):
    farm, exact = capped(scale), np.vectorize(Fraction)
    best, jobs, menu = solve(farm), np.arange(1, farm.servers + 1), np.linspace(0, 4, 41)
    joining = exact(farm.arrival_rate * farm.valuation.survival(best.prices))
    leaving, income = exact(jobs / farm.slowdown(jobs)), joining * exact(best.prices)
    weights = np.cumprod([Fraction(1), *(joining / leaving)])
    gain = weights[:-1] @ income / weights.sum()
    costs = np.cumsum(weights[:-1] * (income - gain)) / (weights[:-1] * joining)
    others = exact(farm.arrival_rate * farm.valuation.survival(menu))
    advantage = (exact(menu) - costs[:, None]) * others - (income - costs * joining)[:, None]
    assert best.bounds == pytest.approx((float(gain),) * 2, rel=1e-10)
    assert advantage.max() < 1e-9 * gain


def test_its_regret_is_in_scale_with_what_was_lost():
    env = RecordRegret(gym.make(IDS[0], scenario=capped(), horizon=None))
    env.reset(seed=0)
    revenue = sum(env.step(2.0)[1] for _ in range(20_000))
    assert env.regret == pytest.approx(solve(capped()).revenue_rate / 32 * 20_000 - revenue, 0.02)


def test_where_the_costs_overflow_prices_still_have_their_revenue(cli, tmp_path):
    farm = capped(40)
    with pytest.raises(ConvergenceError, match=r"two stable modes.*raise max_price"):
        solve(farm)
    score = evaluate(farm, 4)
    unjammed = farm.arrival_rate * 4 * farm.valuation.survival(np.array([4.0]))[0]
    assert (score.revenue_rate, score.ratio) == (pytest.approx(unjammed), None)
    farm.save(tmp_path / "capped.toml")
    assert f"{unjammed:.6g}" in cli("evaluate", "capped.toml", "--prices", 4).out


def test_a_farm_that_no_job_joins_while_it_is_empty_earns_nothing():
    """A crowded one is fast, and sells for ages before it runs empty for good."""
    farm = Scenario(
        30,
        arrival_rate=22.33,
        service_rate=1.562,
        valuation={"law": "uniform", "low": 1.14, "high": 4.08},
        waiting_cost=0.634,
        slowdown={"jobs": [13, 15, 22], "factor": [18.1, 2.61, 1.82]},
    )
    assert solve(farm).bounds == pytest.approx((0, 0), abs=1e-12)
    assert (evaluate(farm, 1).revenue_rate, evaluate(farm, 1).ratio) == (0, None)
    with pytest.raises(InputError, match="nothing to learn"):
        train("rvi-q", farm, 100)
