import numpy as np
import pytest
from scipy import optimize, special, stats

from farmenv import ConvergenceError, InputError, NoOptimumError, NotExactError, Scenario
from farmenv.baselines import best_uniform, evaluate, solve
from support import LAWS, OPTIMA, PAPER, birth_death, constant

#: An exponential law that the solver does not recognise as one.
DISGUISED = {"law": "gamma", "mean": 1, "cv": 1}


def value_iteration(staying, rate, sweeps):
    """θ* and the prices for Exp(1) valuations, from the chance that j of k jobs outlast a gap."""
    values = np.zeros(len(staying))
    for _ in range(sweeps):
        after = staying @ values
        costs = -np.diff(after)
        values = after + np.append(np.exp(-costs - 1), 0)
        gain, values = values[0], values - values[0]
    return rate * gain, costs + 1


def binomial_table(servers, chance):
    count = np.arange(servers + 1)
    return stats.binom.pmf(count, count[:, None], chance)


@pytest.mark.parametrize("name", OPTIMA)
def test_the_reference_optima_are_matched_and_proved(name):
    case = OPTIMA[name]
    solution, uniform = solve(case["scenario"]), best_uniform(case["scenario"])
    low, high = solution.bounds
    assert solution.revenue_rate == pytest.approx(case["revenue_rate"], rel=1e-8)
    assert low <= solution.revenue_rate <= high <= low * (1 + 1e-9)
    assert uniform.revenue_rate == pytest.approx(case["uniform_revenue_rate"], rel=1e-8)
    assert uniform.price == pytest.approx(case["uniform_price"], abs=1e-4)
    # The reference's top five prices for this farm are one improvement short of optimal: they
    # matter too little to move its revenue rate. The next test covers them.
    states = slice(-5 if name == "hundred-constant" else None)
    assert solution.prices[states] == pytest.approx(case["prices"][states], abs=1e-4)


def test_prices_are_right_in_states_that_are_almost_never_visited():
    solution = solve(OPTIMA["hundred-constant"]["scenario"])
    _, prices = value_iteration(binomial_table(100, np.exp(-0.01)), 200, 6000)
    assert solution.blocking < 1e-20
    assert solution.prices == pytest.approx(prices, abs=1e-9)


def test_batches_match_value_iteration():
    batches = {"law": "discrete", "values": [0, 0.2], "weights": [0.8, 0.2]}
    rate, prices = value_iteration(
        0.8 * np.eye(6) + 0.2 * binomial_table(5, np.exp(-0.4)), 25, 2000
    )
    solution = solve(PAPER.replace(arrivals=batches))
    assert solution.revenue_rate == pytest.approx(rate, rel=1e-10)
    assert solution.prices == pytest.approx(prices, abs=1e-9)


@pytest.mark.parametrize("load", [1e-3, 12.5, 1e9])
@pytest.mark.parametrize("gaps", [LAWS["exponential"], DISGUISED])
def test_one_server_has_lamberts_closed_form(load, gaps):
    solution = solve(PAPER.replace(servers=1, arrivals=gaps, arrival_rate=2 * load))
    cost = special.lambertw(load / np.e).real
    assert solution.revenue_rate == pytest.approx(2 * cost, rel=1e-10)
    assert solution.opportunity_costs == pytest.approx([cost], rel=1e-9)


@pytest.mark.parametrize(("servers", "rate"), [(5, 25), (300, 3000), (300, 100), (50, 1e8)])
@pytest.mark.parametrize("place", ["arrivals", "valuation"])
def test_exponential_laws_give_the_same_answer_by_the_general_path(servers, rate, place):
    plain = PAPER.replace(servers=servers, arrival_rate=rate)
    general = plain.replace(**{place: DISGUISED}, arrival_rate=rate)
    expected, found = solve(plain), solve(general)
    assert found.revenue_rate == pytest.approx(expected.revenue_rate, rel=1e-10)
    assert found.prices == pytest.approx(expected.prices, rel=1e-8)
    assert found.occupancy == pytest.approx(expected.occupancy, abs=1e-9)
    uniform = best_uniform(plain).revenue_rate
    assert best_uniform(general).revenue_rate == pytest.approx(uniform, rel=1e-10)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("load", [0.1, 2.5, 1e4])
def test_a_large_farm_is_solved_to_nine_digits_for_every_law(law, load):
    scenario = Scenario(20_000, arrival_rate=20_000 * load, service_rate=1, valuation=LAWS[law])
    solution = solve(scenario)
    low, high = solution.bounds
    assert low <= evaluate(scenario, solution.prices).revenue_rate <= high <= low * (1 + 1e-9)
    assert best_uniform(scenario).revenue_rate <= high


@pytest.mark.parametrize("name", ["paper", "bursty", "two-segment", "three-tiers"])
@pytest.mark.parametrize(("time", "money"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1e6, 1e-6)])
def test_units_change_nothing_but_units(name, time, money):
    old = Scenario.load(OPTIMA[name]["scenario"])
    new = old.replace(
        arrival_rate=old.arrival_rate * time,
        service_rate=old.service_rate * time,
        mean_valuation=old.valuation.expectation * money,
    )
    for method, precision in ((solve, 1e-9), (best_uniform, 1e-6)):
        before, after = method(old), method(new)
        assert after.revenue_rate / (time * money) == pytest.approx(before.revenue_rate, rel=1e-11)
        assert after.prices / money == pytest.approx(before.prices, rel=precision)


def test_the_optimum_respects_a_given_max_price():
    def loss(prices):
        return -25 * birth_death(np.exp(-prices), 12.5)[:-1] @ (prices * np.exp(-prices))

    direct = optimize.minimize(loss, np.ones(5), bounds=[(0, 1.35)] * 5, tol=1e-14)
    solution = solve(PAPER.replace(max_price=1.35))
    assert solution.revenue_rate == pytest.approx(-direct.fun, rel=1e-9)
    assert solution.prices.max() == best_uniform(PAPER.replace(max_price=1.35)).price == 1.35


def test_the_optimum_on_a_grid_is_the_best_of_all_its_policies():
    grid = [0.9, 1.3, 1.9]
    scenario = Scenario.load("paper-uniform").replace(servers=4)
    rates = [evaluate(scenario, np.take(grid, p)).revenue_rate for p in np.ndindex(3, 3, 3, 3)]
    assert solve(scenario, grid=grid).revenue_rate == pytest.approx(max(rates), rel=1e-12)


def test_an_infinite_farm_has_one_price_whatever_its_laws():
    solution = solve(Scenario("inf", constant(0.04), LAWS["gamma"], LAWS["exponential"]))
    assert (solution.revenue_rate, solution.blocking) == (pytest.approx(25 / np.e), 0)
    assert solution.prices.tolist() == [1]


def test_general_service_gives_the_best_policy_of_the_busy_count_and_says_so():
    solution = solve(PAPER.replace(service=constant(0.5)))
    assert solution.revenue_rate == pytest.approx(7.7261906692)
    assert solution.optimal_among == "policies of the busy count"
    assert solve(PAPER).optimal_among == "all policies"


@pytest.mark.parametrize("method", [solve, best_uniform, lambda scenario: evaluate(scenario, 1)])
def test_where_nothing_is_exact_simulation_is_offered(method):
    with pytest.raises(NotExactError, match="simulate"):
        method(PAPER.replace(arrivals=constant(0.04), service=constant(0.5)))


@pytest.mark.parametrize("shape", [0.8, 1])
def test_too_heavy_a_tail_has_no_optimum_but_can_be_evaluated(shape):
    scenario = PAPER.replace(valuation={"law": "pareto", "scale": 1, "shape": shape})
    with pytest.raises(NoOptimumError, match="max_price"):
        solve(scenario)
    score = evaluate(scenario, 4)
    accept = 4.0**-shape
    assert score.revenue_rate == pytest.approx(
        100 * accept * birth_death([accept] * 5, 12.5)[:5].sum()
    )
    assert (score.ratio, score.gap_closed) == (None, None)
    assert solve(scenario.replace(max_price=50)).prices[-1] == 50


@pytest.mark.parametrize(("name", "servers"), [("paper", 5_000_001), ("bursty", 4_001)])
def test_a_farm_past_the_limit_is_refused(name, servers):
    with pytest.raises(InputError, match=f"at most {servers - 1:,}"):
        solve(Scenario.load(name).replace(servers=servers))


def test_a_solver_that_has_not_converged_raises(monkeypatch):
    monkeypatch.setattr("farmenv.baselines._solvers.model._MOST_SWEEPS", 1)
    with pytest.raises(ConvergenceError, match="did not converge"):
        solve(PAPER)
