"""The optima of classes, queues and cycles, each held to a second method."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from farmenv import InputError, NotExactError, Scenario, simulate
from farmenv._model.prices import demands_of
from farmenv.baselines import (
    best_two_price,
    best_uniform,
    evaluate,
    fluid,
    solve,
    uniform,
    uniform_bounds,
)
from farmenv.baselines._solvers.solve import new_model
from strategies import POISSON, farms_with_classes, scenarios, simple_laws, sizes
from support import EXTENDED, LAWS, PAPER, constant, cycle, job_class

BIG_JOBS = Scenario.load("big-jobs")


@pytest.mark.parametrize("name", EXTENDED)
def test_the_reference_optima_are_met_and_proved(name):
    case = EXTENDED[name]
    farm = Scenario.from_dict(case["scenario"])
    assert name == "naor" or Scenario.load(name) == farm
    best = solve(farm)
    assert best.revenue_rate == pytest.approx(case["revenue_rate"], rel=1e-7)
    low, high = best.bounds
    assert low <= evaluate(farm, best.prices).revenue_rate <= high <= low * (1 + 1e-7)
    assert "states" not in case or len(best.states) == case["states"]
    if "uniform_revenue_rate" in case:
        fixed = best_uniform(farm).revenue_rate
        assert fixed == pytest.approx(case["uniform_revenue_rate"], rel=1e-7)


def test_the_optimum_for_steady_demand_loses_on_the_daily_cycle():
    farm = Scenario.load("daily-cycle")
    steady = solve(farm.replace(arrivals={"law": "exponential", "rate": farm.arrival_rate}))
    expected = EXTENDED["daily-cycle"]["rate_of_steady_optimum"]
    assert evaluate(farm, steady.prices).revenue_rate == pytest.approx(expected, rel=1e-7)


def test_one_price_in_a_queue_earns_naors_closed_form():
    def revenue(threshold):
        joining = 0.9 * (1 - 0.9**threshold) / (1 - 0.9 ** (threshold + 1))
        return joining * (10 - (threshold - 1))

    best = best_uniform(EXTENDED["naor"]["scenario"])
    assert best.revenue_rate == pytest.approx(max(map(revenue, range(1, 11))), rel=1e-12)


@settings(max_examples=15)
@given(scenarios(POISSON | simple_laws, most=8))
def test_one_class_a_queue_of_none_and_classes_that_are_all_alike_change_nothing(farm):
    best, fixed = solve(farm), best_uniform(farm).revenue_rate
    one = {"name": "all", "share": 2, "service": farm.service, "valuation": farm.valuation}
    same = [farm.replace(classes=[one]), farm.replace(queue=0, waiting_cost=3)]
    for other in [*same, farm.replace(classes=[one, one | {"name": "again", "share": 5}])]:
        assert solve(other).revenue_rate == pytest.approx(best.revenue_rate, rel=1e-9)
        assert solve(other).occupancy == pytest.approx(best.occupancy, abs=1e-6)
    for other in same:
        assert best_uniform(other).revenue_rate == pytest.approx(fixed, rel=1e-9)
        assert other.price_bound == farm.price_bound


@settings(max_examples=15)
@given(scenarios(POISSON, most=8), sizes, st.integers(1, 4))
def test_a_flat_cycle_and_one_class_of_double_size_equal_the_plain_farm(farm, period, slots):
    flat = farm.replace(arrivals=cycle(period, *[farm.arrival_rate] * slots))
    wide = {
        "name": "a",
        "share": 1,
        "size": 2,
        "service": farm.service,
        "valuation": farm.valuation,
    }
    doubled = farm.replace(servers=2 * farm.servers + 1, classes=[wide])
    expected = solve(farm).revenue_rate, best_uniform(farm).revenue_rate
    for other in (flat, doubled):
        found = solve(other).revenue_rate, best_uniform(other).revenue_rate
        assert found == pytest.approx(expected, rel=1e-7)


def dense_chain(farm, states, prices):
    """The generator and each state's income, written out from the model's definition."""
    number = {tuple(state): n for n, state in enumerate(states.tolist())}
    generator, income = np.zeros((len(states),) * 2), np.zeros(len(states))
    total = sum(each.share for each in farm.classes)
    for (c, each), (state, n) in itertools.product(enumerate(farm.classes), number.items()):
        above = number.get((*state[:c], state[c] + 1, *state[c + 1 :]))
        if above is not None:
            chance = each.valuation.survival(prices[c, n : n + 1])[0]
            generator[n, above] = rate = farm.arrival_rate * each.share / total * chance
            generator[above, n] = (state[c] + 1) / each.service.expectation
            units = each.service.expectation if farm.billing == "per-time" else 1
            income[n] += rate * prices[c, n] * units
    return generator - np.diag(generator.sum(axis=1)), income


@settings(max_examples=25)
@given(farms_with_classes())
def test_a_dense_chain_confirms_the_optimum_and_no_change_of_price_beats_it(farm):
    best = solve(farm)
    assume(best.states is not None)
    generator, income = dense_chain(farm, best.states, best.prices)
    # The first relative value is 0, so its place holds the gain.
    gain = np.linalg.solve(np.column_stack([np.ones(len(income)), -generator[:, 1:]]), income)[0]
    assert gain == pytest.approx(best.revenue_rate, rel=1e-7)
    rng = np.random.default_rng(0)
    for spread in (0.01, 0.3):
        other = best.prices * np.exp(spread * rng.standard_normal(best.prices.shape))
        assert evaluate(farm, other).revenue_rate <= best.bounds[1]
    within_bounds = np.minimum(best.prices, np.array(farm.price_bounds)[:, None])
    assert evaluate(farm, within_bounds).ratio == pytest.approx(1, abs=1e-6)


@settings(max_examples=25)
@given(farms_with_classes(most=4), st.floats(0.05, 0.6))
def test_fixed_prices_agree_with_kaufman_and_roberts_recursion(farm, share):
    prices = [share * each.valuation.expectation for each in farm.classes]
    by_chain, by_recursion = evaluate(farm, prices), uniform(farm, prices)
    assert by_chain.revenue_rate == pytest.approx(by_recursion.revenue_rate, rel=1e-8)
    assert by_chain.blocking == pytest.approx(by_recursion.blocking, abs=1e-9)
    assert by_chain.revenue_rate <= best_uniform(farm).revenue_rate * (1 + 1e-9)


@settings(max_examples=15)
@given(
    farms_with_classes(
        st.builds(dict, law=st.just("discrete"), values=st.lists(sizes, min_size=1, max_size=3)), 4
    )
)
def test_the_best_fixed_prices_are_the_best_of_all_combinations_of_tiers(farm):
    menus = [[*each.valuation.values, 2 * max(each.valuation.values)] for each in farm.classes]
    best = max(uniform(farm, prices).revenue_rate for prices in itertools.product(*menus))
    assert best_uniform(farm).revenue_rate == pytest.approx(best, rel=1e-9)


@settings(max_examples=20)
@given(scenarios(POISSON, most=4), st.integers(1, 6), st.floats(0, 3), st.none() | st.just(7))
def test_no_price_on_a_fine_scan_beats_the_optimum_of_a_queue(farm, queue, cost, grid):
    farm = farm.replace(queue=queue, waiting_cost=cost)
    best = solve(farm, grid=grid)
    scan = np.linspace(0, farm.price_bound, 7 if grid else 3001)[:, None]
    waits = np.maximum(np.arange(farm.servers + queue) - farm.servers + 1, 0)
    charges = cost * (waits / (farm.servers * farm.service_rate))
    margins = (scan - best.opportunity_costs) * farm.valuation.survival(scan + charges)
    ours = (best.prices - best.opportunity_costs) * farm.valuation.survival(best.prices + charges)
    if not (grid and len(farm.valuation.atoms()[0])):  # Atoms move the points of a grid.
        assert (margins <= ours + 1e-9 * farm.price_bound).all()
    assert 0 <= best.prices.min() <= best.prices.max() <= (farm.max_price or np.inf)
    playable = evaluate(farm, np.minimum(best.prices, farm.price_bound))
    assert playable.revenue_rate == pytest.approx(best.revenue_rate, rel=1e-7)


@pytest.mark.parametrize(
    "valuation",
    [{"law": "discrete", "values": [1, 5], "weights": [49, 1]}, LAWS["pareto"] | {"shape": 1.1}],
)
def test_the_bound_allows_for_what_a_job_costs_when_a_queue_keeps_the_server_busy(valuation):
    for load, cost in ((20, 0), (5.8, 3)):
        farm = Scenario(1, None, None, valuation, arrival_rate=load, service_rate=2, queue=3)
        farm = farm.replace(waiting_cost=cost)
        assert solve(farm).prices.max() <= farm.price_bound


def test_a_rush_among_short_jobs_is_solved_and_its_table_is_the_lower_bound():
    farm = PAPER.replace(servers=3, arrivals=cycle(86_400, *[0.1] * 20, 400))
    quiet, rush = (solve(PAPER.replace(servers=3, arrival_rate=rate)) for rate in (0.1, 400))
    best = solve(farm)
    assert best.revenue_rate == pytest.approx(
        (20 * quiet.revenue_rate + rush.revenue_rate) / 21, 2e-4
    )
    assert best.bounds[1] == pytest.approx(best.revenue_rate, rel=1e-7)
    assert best.bounds[0] == pytest.approx(evaluate(farm, best.prices).revenue_rate, rel=1e-9)


def test_a_simulation_covers_whole_periods_or_is_refused():
    farm = PAPER.replace(servers=3, arrivals=cycle(4000, 1, 50))
    estimate, exact = simulate(farm, 1.3, 10**4), uniform(farm, 1.3).revenue_rate
    assert estimate.arrivals == 20 * 102_000
    assert abs(estimate.revenue_rate - exact) < np.ptp(estimate.interval) < 0.02 * exact
    with pytest.raises(InputError, match="must be at least 308,448,000"):
        simulate(farm.replace(arrivals=cycle(604_800, 1, 50)), 1.3)


@pytest.mark.parametrize("arrivals", [2000, 20_000, 200_000])
def test_the_interval_allows_for_quiet_spells_that_a_simulation_missed(arrivals):
    regimes = {"law": "regimes", "rates": [5, 400], "switching": [[0, 0.01], [0.01, 0]]}
    farm = PAPER.replace(arrivals=regimes)
    truth = uniform(farm, 1.3).revenue_rate
    intervals = [simulate(farm, 1.3, arrivals, seed).interval for seed in range(20)]
    assert sum(low <= truth <= high for low, high in intervals) >= 18


def integrated_backwards(farm, best_margin, periods):
    """θ* from the Hamilton-Jacobi-Bellman equation, by a general integrator."""
    rates, period = farm.arrivals.rates, farm.arrivals.period
    present = np.arange(farm.servers + farm.queue + 1)
    leaving = np.minimum(present, farm.servers) * farm.service_rate
    waits = np.maximum(present[:-1] - farm.servers + 1, 0) / (farm.servers * farm.service_rate)

    def slope(_, values, rate):
        costs = -np.diff(values)
        selling = rate * best_margin(costs + farm.waiting_cost * waits)
        return np.append(selling, 0) + leaving * np.insert(costs, 0, 0)

    values = np.zeros(len(present))
    for _ in range(periods):
        values -= values[0]
        for rate in reversed(rates):
            span = 0, period / len(rates)
            values = solve_ivp(slope, span, values, "LSODA", args=[rate], rtol=1e-11, atol=1e-11).y[
                :, -1
            ]
    return values[0] / period


@pytest.mark.parametrize(
    ("farm", "periods"),
    [
        (PAPER.replace(arrivals=cycle(3, 0, 60, 5)), 6),
        (PAPER.replace(arrivals=cycle(0.4, 0, 60), servers=2), 30),
        (PAPER.replace(arrivals=cycle(20_000, 3, 40), servers=2), 2),
        (PAPER.replace(arrivals=cycle(6, 50, 1), servers=2, queue=3, waiting_cost=0.5), 5),
        (
            PAPER.replace(
                arrivals=cycle(5, 30, 2), valuation={"law": "discrete", "values": [1, 2]}
            ),
            5,
        ),
    ],
)
def test_a_cycles_bracket_holds_what_an_integrator_finds(farm, periods):
    def best_margin(costs):
        if farm.valuation.name == "discrete":
            return np.maximum(np.maximum(1 - costs, (2 - costs) / 2), 0)
        return np.exp(-1 - costs)

    low, high = solve(farm).bounds
    assert low * (1 - 2e-9) <= integrated_backwards(farm, best_margin, periods) <= high * (1 + 2e-9)
    assert high <= low * (1 + 1e-6)


def test_a_table_may_cut_a_cycle_anywhere():
    farm, rows = PAPER.replace(arrivals=cycle(6, 5, 50, 20)), [[1.0] * 5, [2.0] * 5]
    expected = evaluate(farm, np.repeat(rows, 3, axis=0))
    assert evaluate(farm, rows).revenue_rate == pytest.approx(expected.revenue_rate, rel=1e-11)
    assert simulate(farm, rows, 10**6).occupancy == pytest.approx(expected.occupancy, abs=3e-3)


def test_a_farm_so_overloaded_that_a_mix_of_jobs_can_last_for_ages_is_solved():
    classes = [
        job_class("a", 44, 2, 1, {"law": "uniform", "low": 5.5, "high": 27}),
        job_class("b", 110, 6, 5, {"law": "uniform", "low": 0.5, "high": 2.3}),
        job_class("c", 0.6, 5, 1, constant(108)),
    ]
    farm = Scenario(24, arrival_rate=18_500, classes=classes)
    best = solve(farm)
    generator, income = dense_chain(farm, best.states, best.prices)
    gain = np.linalg.solve(np.column_stack([np.ones(len(income)), -generator[:, 1:]]), income)[0]
    assert gain == pytest.approx(best.revenue_rate, rel=1e-7)


def test_a_class_can_be_shut_out_where_an_atom_lies_beyond_its_continuous_tail():
    parts = [constant(8), {"law": "weibull", "mean": 1, "shape": 7}]
    poor = job_class("poor", 1, 2, 1, {"law": "mixture", "weights": [1, 1], "components": parts})
    rich = job_class("rich", 1, 1, 1, constant(100))
    both, alone = (Scenario(2, arrival_rate=5 * len(c), classes=c) for c in ([poor, rich], [rich]))
    assert solve(both).revenue_rate == pytest.approx(solve(alone).revenue_rate)
    assert best_uniform(both).revenue_rate == pytest.approx(solve(alone).revenue_rate)


def test_on_an_infinite_farm_each_class_gets_its_own_best_price():
    classes = [job_class("a", 1, 3, 2, constant(4)), job_class("b", 3, 1, 4, LAWS["exponential"])]
    farm = Scenario("inf", cycle(2, 0, 16), classes=classes, billing="per-time")
    expected = 2 * 4 / 2 + 6 / np.e / 4
    assert solve(farm).revenue_rate == pytest.approx(expected)
    assert best_uniform(farm).prices == pytest.approx([4, 1])
    assert simulate(farm, [4, 1], 10**6).revenue_rate == pytest.approx(expected, rel=0.01)


def test_a_long_solve_reports_a_narrowing_bracket():
    widths = []
    solve("gpu-pool", progress=widths.append)
    assert widths[0] > 0.1 > 1e-9 > widths[-1]


@pytest.mark.parametrize(
    ("farm", "cause"),
    [
        (BIG_JOBS.replace(arrivals=LAWS["gamma"]), "with classes"),
        (BIG_JOBS.replace(arrivals=cycle(1, 50, 5)), "with classes"),
        (PAPER.replace(queue=2, service=LAWS["uniform"]), "with a queue"),
        (PAPER.replace(queue=2, arrivals=LAWS["uniform"]), "with a queue"),
        (PAPER.replace(arrivals=cycle(1, 50, 5), service=LAWS["uniform"]), "with a cycle"),
    ],
)
def test_a_farm_with_no_exact_answer_says_so_and_can_be_simulated(farm, cause):
    with pytest.raises(NotExactError, match=f"no exact answer .*{cause}.*simulate"):
        solve(farm)
    assert simulate(farm, 0.9, 10**4).revenue_rate > 0


@pytest.mark.parametrize(
    "call", [best_two_price, fluid, uniform_bounds, lambda s: solve(s, method="algorithm-1")]
)
@pytest.mark.parametrize("name", ["big-jobs", "waiting-room", "daily-cycle"])
def test_the_papers_own_results_refuse_an_extended_farm(call, name):
    with pytest.raises(NotExactError, match="not defined for a farm with"):
        call(name)


def test_a_lattice_past_the_limit_is_counted_refused_and_still_simulated():
    farm = Scenario.load("many-classes").replace(servers=1000, arrival_rate=2000)
    with pytest.raises(InputError, match=r"e\+\d+ states|,\d{3} states"):
        solve(farm)
    assert simulate(farm, [1e3] * 7 + [0], 10**4).revenue_rate == 0


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ([1, 2, 3], "one for each of the 2 classes"),
        (np.ones((2, 16)), r"shape \(2, 22\)"),
        (lambda busy: [1, 2, 3], r"one for each class \(2\)"),
    ],
)
def test_prices_of_the_wrong_shape_are_refused(prices, message):
    with pytest.raises(InputError, match=message):
        evaluate(BIG_JOBS, prices)


def test_a_cycle_far_shorter_than_a_job_earns_what_its_mean_rate_does():
    flickering = Scenario(300, cycle(1e-5, 0, 1500), service_rate=1, mean_valuation=1)
    steady = Scenario(300, arrival_rate=750, service_rate=1, mean_valuation=1)
    assert solve(flickering).revenue_rate == pytest.approx(solve(steady).revenue_rate, rel=1e-6)


def test_a_cycle_with_no_room_for_a_fine_proof_gets_wider_bounds_that_hold(monkeypatch):
    best = solve("daily-cycle").revenue_rate
    monkeypatch.setattr("farmenv.baselines._solvers.cycle._MOST_IN_PROOF", 1000)
    monkeypatch.setattr("farmenv.baselines._solvers.cycle._MOST_IN_TABLE", 1000)
    rough = new_model(farm := Scenario.load("daily-cycle")).solve(demands_of(farm))
    low, high = rough.bounds
    assert low <= rough.revenue_rate <= best < high
    assert 1e-6 < 1 - low / high < 1e-2
