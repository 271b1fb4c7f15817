"""The optima and scores of farms whose jobs slow each other."""

import itertools
import json
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from farmenv import ConvergenceError, InputError, NotExactError, Scenario, simulate
from farmenv.baselines import (
    RecordRegret,
    as_policy,
    best_uniform,
    evaluate,
    evaluate_agent,
    solve,
    uniform,
)
from farmenv.baselines._solvers.solve import exact_model
from strategies import POISSON, farms_with_classes, scenarios
from support import DATA, IDS, LAWS, PAPER, constant, cycle, job_class

#: From an independent solver, to 1e-6. Its fixed prices are from a local search.
CASES = {case["name"]: case for case in json.loads((DATA / "sharing.json").read_text())}
COLLAPSE, STORED = Scenario.load("collapse"), Scenario.load(DATA / "scenario-v3.toml")


@st.composite
def slowed(draw, farms):
    """The factors need not rise, and a delay may be worth nothing or several mean valuations."""
    farm = draw(farms)
    jobs = sorted(draw(st.sets(st.integers(0, farm.servers + 1), min_size=1, max_size=4)))
    factor = [10 ** draw(st.floats(0, 1.3)) for _ in jobs]
    unit = farm.valuation.expectation * farm.service_rate
    cost = unit * draw(st.sampled_from([0, 0.01, 0.1, 0.5]))
    return farm.replace(slowdown={"jobs": jobs, "factor": factor}, waiting_cost=cost)


def dense_chain(farm, prices):
    """A table's revenue rate, straight from the model's definition."""
    classes = farm.classes or [farm]
    sizes = np.array([getattr(each, "size", 1) for each in classes])
    shares = np.array([getattr(each, "share", 1) for each in classes])
    counts = itertools.product(*(range(farm.servers // size + 1) for size in sizes))
    index = {s: i for i, s in enumerate(s for s in counts if sizes @ s <= farm.servers)}
    prices = np.atleast_2d(prices)
    generator, income = np.zeros((len(index), len(index))), np.zeros(len(index))
    for (state, i), (c, own) in itertools.product(index.items(), enumerate(classes)):
        if (j := index.get((*state[:c], state[c] + 1, *state[c + 1 :]))) is not None:
            factor = np.interp(sum(state) + 1, farm.slowdown.jobs, farm.slowdown.factor)
            work = own.service.expectation
            cost = farm.waiting_cost if own.waiting_cost is None else own.waiting_cost
            price = prices[c, i if prices.shape[1] >= len(index) - 1 else sum(state)]
            total = (price + cost * work * (factor - 1)) * (1 - 1e-14)  # It may lie on an atom.
            chance = own.valuation.survival(np.array([total]))[0]
            generator[i, j] = farm.arrival_rate * shares[c] / shares.sum() * chance
            generator[j, i] = (state[c] + 1) / work / factor
            income[i] += generator[i, j] * price * (work if farm.billing == "per-time" else 1)
    # Grassmann, Taksar and Heyman's elimination, which never subtracts.
    for last in range(len(index) - 1, 0, -1):
        generator[:last, last] /= generator[last, :last].sum()
        generator[:last, :last] += np.outer(generator[:last, last], generator[last, :last])
    pi = np.ones(len(index))
    for state in range(1, len(index)):
        pi[state] = pi[:state] @ generator[:state, state]
    return pi @ income / pi.sum()


def fixed_rate(farm, prices):
    return dense_chain(farm, np.repeat(np.c_[np.ravel(prices)], farm.servers, axis=1))


@pytest.mark.parametrize("name", CASES)
def test_the_reference_optima_are_met_and_proved(name):
    case = CASES[name]
    farm = Scenario.from_dict(case["scenario"])
    assert name == "one-processor" or Scenario.load(name) == farm
    best = solve(farm)
    assert best.revenue_rate == pytest.approx(case["revenue_rate"], rel=1e-6)
    low, high = best.bounds
    assert low <= evaluate(farm, best.prices).revenue_rate <= high <= low * (1 + 1e-7)
    assert np.all(best.prices.max(axis=-1) <= farm.price_bounds)
    assert best_uniform(farm).revenue_rate >= case["uniform_revenue_rate"] * (1 - 1e-6)


def test_the_best_fixed_price_of_shared_cpu_serves_only_the_rare_customers():
    """The reference's 9.9894925 is the lower of two peaks."""
    farm = Scenario.load("shared-cpu")
    rates = {price: fixed_rate(farm, price) for price in np.arange(1, 13, 0.05)}
    assert max(rate for price, rate in rates.items() if price < 5) == pytest.approx(9.98949, 1e-3)
    assert best_uniform(farm).revenue_rate == pytest.approx(max(rates.values()), rel=1e-5)
    assert best_uniform(farm).revenue_rate == pytest.approx(10.614569, rel=1e-7)


def test_one_shared_processor_is_a_waiting_room():
    shared = Scenario.from_dict(CASES["one-processor"]["scenario"])
    queue = shared.replace(slowdown=None, servers=1, queue=10)
    assert solve(shared).prices == pytest.approx(solve(queue).prices, rel=1e-9)
    assert best_uniform(shared).revenue_rate == pytest.approx(best_uniform(queue).revenue_rate)


ANY_FARM = scenarios(POISSON, most=8) | farms_with_classes()


@settings(max_examples=20)
@given(ANY_FARM, st.sampled_from([1, 1.5, 7]))
def test_a_constant_factor_rescales_the_service_rate(farm, factor):
    farm = farm.replace(billing="per-job")
    shared = farm.replace(
        slowdown={"jobs": [1], "factor": [factor]}, waiting_cost=3 * (factor == 1)
    )
    plain = farm.replace(service_rate=farm.service_rate / factor)
    for find in (solve, best_uniform):
        assert find(shared).revenue_rate == pytest.approx(find(plain).revenue_rate, rel=1e-6)
    assert factor > 1 or shared.price_bounds == farm.price_bounds


@settings(max_examples=30)
@given(slowed(ANY_FARM), st.integers(0, 100))
def test_a_dense_chain_confirms_the_optimum_and_no_other_prices_beat_it(farm, seed):
    best, fixed, rng = solve(farm), best_uniform(farm), np.random.default_rng(seed)
    assert dense_chain(farm, best.prices) == pytest.approx(best.revenue_rate, rel=2e-7)
    playable = np.minimum(best.prices, np.c_[list(farm.price_bounds)])
    assert dense_chain(farm, playable) == pytest.approx(best.revenue_rate, rel=1e-6)
    assert fixed_rate(farm, fixed.price) == pytest.approx(fixed.revenue_rate, rel=1e-8)
    assert fixed.revenue_rate <= best.bounds[1]
    top = farm.max_price or np.inf
    for spread in (0.01, 0.3):
        other = np.minimum(best.prices * rng.lognormal(0, spread, best.prices.shape), top)
        assert dense_chain(farm, other) <= best.bounds[1]
        other = np.minimum(fixed.price * rng.lognormal(0, spread, np.shape(fixed.price)), top)
        assert fixed_rate(farm, other) <= fixed.revenue_rate * (1 + 1e-4)


@pytest.mark.thorough
@settings(max_examples=12)
@given(slowed(ANY_FARM), st.sampled_from(["exponential", "lognormal", "constant"]))
def test_an_optimum_earns_its_rate_in_play_whatever_the_work_of_one_class(farm, work):
    if not farm.classes:
        farm = farm.replace(service=LAWS[work], service_rate=farm.service_rate)
    best = solve(farm)
    estimate = simulate(farm, best.prices, 4 * 10**6)
    margin = np.ptp(estimate.interval) + 1e-3 * best.revenue_rate
    assert abs(estimate.revenue_rate - best.revenue_rate) < margin


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "work"),
    [
        *((name, None) for name in CASES),
        *itertools.product(["collapse", "shared-cpu"], ["lognormal", "constant"]),
    ],
)
def test_an_optimum_earns_its_rate_in_the_environment(name, work):
    farm = Scenario.from_dict(CASES[name]["scenario"])
    farm = farm.replace(service=LAWS[work]) if work else farm
    envs = gym.make_vec(IDS[1], 400, scenario=farm, horizon=None)
    act, (seen, _) = as_policy(envs, solve(farm).prices), envs.reset(seed=0)
    rewards = []
    for _ in range(7000):
        seen, reward, *_ = envs.step(act(seen))
        rewards.append(reward)
    rates = farm.arrival_rate * np.mean(rewards[2000:], axis=0)
    error = rates.std() / 20
    assert abs(rates.mean() - CASES[name]["revenue_rate"]) < 3.5 * error < 0.04 * rates.mean()


def test_a_sale_that_speeds_the_others_up_has_a_negative_cost_and_may_be_free():
    slowdown = {"jobs": [1, 2, 3], "factor": [1, 20, 1]}
    farm = Scenario(6, arrival_rate=30, service_rate=1, mean_valuation=1)
    farm = farm.replace(slowdown=slowdown, waiting_cost=0.2)
    best = solve(farm)
    assert best.opportunity_costs.min() < -1
    assert best.prices.min() == 0
    assert dense_chain(farm, best.prices) == pytest.approx(best.revenue_rate, rel=1e-9)
    env = RecordRegret(gym.make(IDS[0], scenario=farm))
    busy, _ = env.reset(seed=0)
    for _ in range(200):
        busy = env.step(np.append(best.prices, 0)[busy])[0]
    assert env.regret < 1e-9


TWO_COLLAPSING = Scenario(
    24,
    arrival_rate=9,
    classes=[
        job_class("patient", 2, 1, 1, LAWS["gamma"]),
        job_class("hasty", 1, 1, 2, LAWS["uniform"]) | {"waiting_cost": 0.1},
    ],
    slowdown={"jobs": [14, 20, 24], "factor": [1, 2, 1e4]},
)


@pytest.mark.parametrize("price", [0.3, 0.8, 1.2, 1.6, 2.5])
def test_classes_with_two_stable_modes_are_scored_to_all_digits_or_refused(price, monkeypatch):
    expected = fixed_rate(TWO_COLLAPSING, [price] * 2)
    exact_model.cache_clear()
    assert uniform(TWO_COLLAPSING, price).revenue_rate == pytest.approx(expected, rel=1e-9)
    monkeypatch.setattr("farmenv.baselines._solvers.lattice._MOST_WORK", 0)  # As on a large farm.
    exact_model.cache_clear()
    with suppress(ConvergenceError):
        assert uniform(TWO_COLLAPSING, price).revenue_rate == pytest.approx(expected, rel=1e-4)
    exact_model.cache_clear()


def test_the_method_for_large_farms_agrees_with_that_for_small_ones(monkeypatch):
    farm, prices = Scenario.load("llm-batch"), [0.9, 2.7, 52]
    expected = uniform(farm, prices).revenue_rate
    monkeypatch.setattr("farmenv.baselines._solvers.lattice._MOST_WORK", 0)
    exact_model.cache_clear()
    assert uniform(farm, prices).revenue_rate == pytest.approx(expected, rel=1e-9)
    exact_model.cache_clear()


def test_a_large_farm_whose_best_price_jumps_takes_few_sweeps():
    slowdown, widths = {"jobs": [1000, 24_000], "factor": [1, 1.7]}, []
    farm = Scenario.load("shared-cpu").replace(
        servers=24_000, arrival_rate=40_000, slowdown=slowdown
    )
    low, high = solve(farm, progress=widths.append).bounds
    assert (high / low - 1 < 1e-9, len(widths) < 20) == (True, True)


def test_a_large_collapsing_farm_is_solved():
    slowdown = {"jobs": [2500, 3750, 10_000], "factor": [1, 1.6, 16]}
    farm = COLLAPSE.replace(servers=10_000, arrival_rate=3750, slowdown=slowdown, waiting_cost=0.1)
    low, high = solve(farm).bounds
    # It nears the fluid limit, which sells to two thirds of the jobs and never slows down.
    fluid = 2500 * farm.valuation.upper_quantile(np.array([2 / 3]))[0]
    assert 0.98 * fluid < low <= high <= min(fluid, low * (1 + 1e-7))


@pytest.mark.parametrize(
    "farm",
    [
        COLLAPSE.replace(arrivals=LAWS["constant"], arrival_rate=12),
        COLLAPSE.replace(arrivals=cycle(10, 4, 20)),
        Scenario.load("rush-hour").replace(slowdown=COLLAPSE.slowdown),
        PAPER.replace(
            servers=COLLAPSE.servers,
            slowdown=COLLAPSE.slowdown,
            classes=[
                job_class("one", 1, 1, 1, LAWS["gamma"]),
                job_class("two", 1, 2, 1, LAWS["gamma"]) | {"service": LAWS["constant"]},
            ],
        ),
    ],
)
def test_a_farm_with_no_exact_answer_says_so_and_can_be_simulated(farm):
    with pytest.raises(NotExactError, match=r"with a slowdown, that needs .* farmenv.simulate"):
        solve(farm)
    assert simulate(farm, 5.5, 10**6).revenue_rate > 0


def test_prices_by_class_serve_as_a_policy():
    env, prices = gym.make(IDS[1], scenario=STORED), [1.2, 2.5]
    score = evaluate_agent(env, as_policy(env, prices), batched=True)
    assert score.revenue_rate == pytest.approx(fixed_rate(STORED, prices), rel=1e-6)


def test_too_many_states_are_refused():
    with pytest.raises(InputError, match="past the limit of 100,000"):
        solve(Scenario.load("llm-batch").replace(servers=400))


class TestTwoStableModes:
    #: It is jammed in the long run, though an empty farm takes millions of arrivals to jam.
    TRAP = COLLAPSE.replace(servers=48, slowdown={"jobs": [16, 24, 48], "factor": [1, 1.6, 48]})

    def test_a_simulation_that_could_not_see_the_jam_is_refused(self):
        assert evaluate(self.TRAP, 3.5).revenue_rate < 4
        with pytest.raises(InputError, match="two stable modes"):
            simulate(self.TRAP, 3.5, 10**6)

    @pytest.mark.parametrize(
        ("change", "prices"),
        [
            ({"slowdown": {"jobs": [8, 9], "factor": [3, 1]}, "waiting_cost": 3}, 2.5),
            (
                {"slowdown": {"jobs": [10, 60], "factor": [1, 6]}, "arrival_rate": 30},
                [5] * 32 + [0.5] * 28,
            ),
            ({"slowdown": None, "servers": 80, "arrival_rate": 120}, [6] * 35 + [0.5] * 45),
        ],
        ids=["a falling factor", "falling prices", "falling prices with no slowdown"],
    )
    def test_so_is_one_whose_modes_have_another_cause(self, change, prices):
        farm = COLLAPSE.replace(servers=60, arrival_rate=60).replace(**change)
        with pytest.raises(InputError, match="two stable modes"):
            simulate(farm, prices, 10**6)

    def test_a_farm_that_is_full_of_big_jobs_is_not_taken_for_a_jammed_one(self):
        small, big = (
            job_class("small", 6, 1, 1, constant(1)),
            job_class("big", 50, 20, 1, constant(1)),
        )
        slowdown = {"jobs": [20, 30], "factor": [1, 100]}
        farm = Scenario(40, arrival_rate=14, classes=[small, big], slowdown=slowdown)
        with pytest.raises(InputError, match="two stable modes"):
            simulate(farm, 1, 10**5)

    @pytest.mark.thorough
    @pytest.mark.parametrize("observe", ["busy", "ages"])
    def test_so_is_an_agents_simulated_score(self, observe):
        envs = gym.make_vec(IDS[0], 1000, scenario=self.TRAP.replace(observe=observe))
        with pytest.raises(InputError, match="two stable modes"):
            evaluate_agent(
                envs, lambda seen: np.full(len(seen), 3.5), batched=True, simulate=observe == "busy"
            )

    @pytest.mark.thorough
    @pytest.mark.parametrize("price", [4.2, 4.56, 4.8])
    def test_the_simulators_intervals_cover(self, price):
        truth = evaluate(COLLAPSE, price).revenue_rate
        intervals = [simulate(COLLAPSE, price, 10**7, seed).interval for seed in range(20)]
        assert sum(low <= truth <= high for low, high in intervals) >= 17

    @pytest.mark.thorough
    def test_an_agents_intervals_cover(self):
        envs, truth = gym.make_vec(IDS[0], 64, scenario=COLLAPSE), evaluate(COLLAPSE, 4.56)
        options = {"batched": True, "simulate": True, "precision": 0.05}
        scores = [
            evaluate_agent(envs, lambda seen: np.full(len(seen), 4.56), seed=seed, **options)
            for seed in range(6)
        ]
        assert sum(s.interval[0] <= truth.revenue_rate <= s.interval[1] for s in scores) >= 5


@pytest.mark.parametrize("name", ["llm-batch", "random-llm-batch-1001"])
def test_no_nearby_fixed_prices_beat_those_that_the_search_finds(name):
    best, steps = best_uniform(name), [0.99, 1, 1.01]
    nearby = [uniform(name, best.price * each) for each in itertools.product(steps, repeat=3)]
    assert max(each.revenue_rate for each in nearby) <= best.revenue_rate * (1 + 1e-6)


def test_the_guide_of_that_search_has_the_true_revenue_and_slope():
    model, prices = exact_model(Scenario.load("llm-batch")), np.array([0.9, 2.4, 50.0])
    rows = prices * (1 + 1e-5 * np.vstack([np.zeros(3), np.eye(3)]))
    guessed, true = model.revenue_near(prices)(rows), model.fixed(rows).revenue_rate
    assert guessed[0] == pytest.approx(true[0], rel=1e-9)
    assert guessed[1:] - guessed[0] == pytest.approx(true[1:] - true[0], rel=2e-3)
