"""The estimators and the learners, against exact values."""

from dataclasses import replace

import numpy as np
import pytest

from farmenv import InputError, Scenario
from farmenv._plumbing.errors import ScoreWarning
from farmenv.agents._benchmark.offline_policies import SuitePolicies
from farmenv.agents._offline.estimators import ESTIMATORS
from farmenv.agents._offline.grid_farm import GridFarm
from farmenv.agents._offline.learners import LEARNERS
from farmenv.agents.offline import collect, estimate, learn, load_dataset, true_value
from farmenv.baselines import solve
from support import PAPER, birth_death, job_class

TWO_PRICES = [1.0, 1.5]
COIN, CHEAP, DEAR = (np.tile(chances, (6, 1)) for chances in ([0.5, 0.5], [1, 0], [0, 1]))
SOUND = [method for method in ESTIMATORS if method != "naive"]
each_estimator = pytest.mark.parametrize("method", ESTIMATORS)


@pytest.fixture(scope="module")
def ab_test():
    return collect("paper", COIN, 200_000, grid=TWO_PRICES, seed=1)


def holds(found, truth, widening=1.0):
    low, high = widening * (np.array(found.interval) - found.value)
    return found.covered and low <= truth - found.value <= high


def test_the_naive_estimate_is_the_ab_tests_and_has_the_wrong_sign(ab_test):
    has_room = 1 - birth_death([(np.exp(-1) + np.exp(-1.5)) / 2] * 5, load=12.5)[5]
    cheap, dear = (estimate("naive", ab_test, policy) for policy in (CHEAP, DEAR))
    assert holds(cheap, has_room * np.exp(-1), 1.5)
    assert holds(dear, has_room * 1.5 * np.exp(-1.5), 1.5)
    assert dear.interval[1] < cheap.interval[0]


@pytest.mark.parametrize("method", SOUND)
def test_the_others_get_the_ab_test_right(method, ab_test):
    cheap, dear = (estimate(method, ab_test, policy) for policy in (CHEAP, DEAR))
    assert holds(cheap, true_value("paper", CHEAP, grid=TWO_PRICES), 1.5)
    assert holds(dear, true_value("paper", DEAR, grid=TWO_PRICES), 1.5)
    assert cheap.interval[1] < dear.interval[0]


@pytest.mark.parametrize(
    "farm",
    [
        *("bursty", "rush-hour", "access-control", "waiting-room", "shared-cpu", "big-jobs"),
        pytest.param(PAPER.replace(billing="per-time"), id="billed by time"),
        pytest.param(Scenario.load("waiting-room").replace(billing="per-time"), id="and a queue"),
    ],
)
def test_each_kind_of_farm_is_estimated_and_learned(farm):
    known = GridFarm(farm, 41)
    policies, best = (
        SuitePolicies(known, 41),
        solve(farm).revenue_rate / known.scenario.arrival_rate,
    )
    data, target = (
        collect(farm, policies.logging["near-optimal"], 100_000),
        policies.targets["optimal"],
    )
    for method in SOUND:
        found = estimate(method, data, target)
        assert holds(found, known.value(target), 1.5), method
        assert found.interval[1] - found.interval[0] < 0.5 * best
    logged = known.value(policies.logging["near-optimal"])
    assert known.value(learn("behaviour-cloning", data)) == pytest.approx(logged, rel=0.02)
    assert known.value(learn("pessimistic", data)) > max(logged, 0.9 * best)
    assert known.value(learn("model-based", data)) > 0.97 * best


@pytest.mark.thorough
@pytest.mark.parametrize("method", SOUND)
def test_an_interval_holds_the_truth_90_to_98_times_in_100(method):
    grid, target = np.linspace(0.5, 2.5, 5), np.eye(5)[[1, 1, 2, 2, 3, 0]]
    logs = (collect("paper", np.full((6, 5), 0.2), 20_000, grid=grid, seed=n) for n in range(200))
    truth = true_value("paper", target, grid=grid)
    assert 180 <= sum(holds(estimate(method, data, target), truth) for data in logs) <= 196


def test_doubly_robust_survives_wrong_propensities_and_the_stationary_ratio_does_not(ab_test):
    wrong = replace(ab_test, propensities=np.where(ab_test.actions, 0.9, 0.1))
    truth = true_value("paper", COIN, grid=TWO_PRICES)
    assert holds(estimate("doubly-robust", wrong, COIN), truth, 1.5)
    assert not holds(estimate("stationary-ratio", wrong, COIN), truth, 3)


def assert_declines(method, data, policy, why):
    with pytest.warns(ScoreWarning, match=f"does not cover this policy: .*{why}.* only a guess"):
        found = estimate(method, data, policy)
    assert (found.covered, found.interval, np.isfinite(found.value)) == (False, (0, np.inf), True)


@each_estimator
@pytest.mark.parametrize("target", [DEAR, COIN, np.vstack([CHEAP[:2], DEAR[2:3], CHEAP[3:]])])
def test_a_price_that_was_never_logged_is_not_covered(method, target):
    assert_declines(method, collect("paper", CHEAP, 20_000, grid=TWO_PRICES), target, "never tried")


@each_estimator
def test_a_price_that_was_seldom_logged_is_not_covered(method):
    data = collect("paper", [[0.999, 0.001]] * 6, 50_000, grid=TWO_PRICES)
    assert_declines(method, data, DEAR, "(sample size|never tried)")


@each_estimator
def test_a_farm_that_could_collapse_beyond_the_log_is_not_covered(method):
    """Only 24 jobs or more slow each other, and the log has hardly so many."""
    slowdown = {"jobs": [24, 28], "factor": [1, 10]}
    farm = Scenario(40, arrival_rate=20, service_rate=1, mean_valuation=1, slowdown=slowdown)
    grid, target = [0.45, 1.0], np.tile([1, 0], (41, 1))
    assert true_value(farm, target, grid=grid) < 0.4 * 0.45 * np.exp(-0.45)
    for seed in range(3):
        data = collect(farm, np.tile([0.6, 0.4], (41, 1)), 10_000, grid=grid, seed=seed)
        assert_declines(method, data, target, "")


@each_estimator
def test_a_log_in_which_throughput_falls_and_no_jam_clears_covers_nothing(method):
    """The fixed price runs well for a long time, at about 1.4, and then jams for good."""
    policies = SuitePolicies(GridFarm("collapse", 41), 41)
    data = collect("collapse", policies.logging["near-optimal"], 50_000, seed=1)
    assert true_value("collapse", policies.targets["fixed"]) < 0.9
    assert_declines(method, data, policies.targets["fixed"], "throughput may fall")


@pytest.mark.parametrize("method", SOUND)
def test_a_price_that_was_quoted_only_with_a_wait_is_not_covered_without_one(method):
    farm, grid = PAPER.replace(queue=10, waiting_cost=3), [0.5, 1.5]
    data = collect(farm, np.eye(2)[[0] * 5 + [1] * 11], 20_000, grid=grid)
    assert_declines(method, data, np.tile([0, 1], (16, 1)), "never tried")


@each_estimator
def test_a_log_with_few_changes_of_regime_covers_nothing(method):
    arrivals = {"law": "regimes", "rates": [5, 200], "switching": [[0, 0.001], [0.01, 0]]}
    farm = PAPER.replace(arrivals=arrivals, observe="regime")
    data = collect(farm, np.full((12, 2), 0.5), 50_000, grid=TWO_PRICES)
    assert_declines(method, data, np.tile([0, 1], (12, 1)), "")


def test_a_state_that_the_log_seldom_saw_does_not_upset_doubly_robust():
    grid, target = [0.5, 1, 1.5, 2.5], np.tile([0, 0, 1, 0], (21, 1))
    found = estimate(
        "doubly-robust", collect("bursty", np.full((21, 4), 0.25), 50_000, grid=grid), target
    )
    truth = true_value("bursty", target, grid=grid)
    assert (holds(found, truth), found.value) == (True, pytest.approx(truth, rel=0.1))


@pytest.mark.parametrize(("factor", "cost"), [(100, 0), (1, 0.5)])
def test_the_models_form_is_refused_for_rewards_that_are_not_payments(ab_test, factor, cost):
    edited = replace(ab_test, rewards=factor * ab_test.rewards - cost * ab_test.accepted)
    with pytest.raises(InputError, match="not the prices paid"):
        estimate("model-form", edited, DEAR)


@each_estimator
def test_a_small_gap_in_the_log_widens_the_interval(method):
    grid, target = [1.0, 9.0], np.tile([0.985, 0.015], (6, 1))
    data = collect("paper", CHEAP, 200_000, grid=grid)
    found, plain = estimate(method, data, target), estimate(method, data, CHEAP)
    assert holds(found, true_value("paper", target, grid=grid))
    assert np.ptp(found.interval) > 1.5 * np.ptp(plain.interval)


@each_estimator
def test_what_a_policy_quotes_to_a_full_farm_does_not_matter(method):
    data = collect("paper", CHEAP, 5000, grid=TWO_PRICES)
    other = np.vstack([CHEAP[:5], DEAR[5:]])
    assert estimate(method, data, other) == estimate(method, data, CHEAP)


@each_estimator
def test_a_price_that_sold_nothing_in_the_log_may_still_sell(method):
    grid = [3.0, 9.0]
    data = collect("paper", COIN, 3000, grid=grid, seed=1)
    assert not data.rewards[data.actions == 1].any()
    assert holds(estimate(method, data, DEAR), true_value("paper", DEAR, grid=grid))


@each_estimator
def test_the_unit_of_money_changes_nothing(method):
    data = collect("paper", COIN, 5000, grid=TWO_PRICES)
    in_cents = replace(data, rewards=data.rewards * 1e-6, prices=data.prices * 1e-6)
    expected = 1e-6 * np.array(estimate(method, data, DEAR).interval)
    assert estimate(method, in_cents, DEAR).interval == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore:the log does not cover")
@pytest.mark.filterwarnings("ignore:the log cannot show")
@pytest.mark.parametrize("farm", ["paper", "gpu-pool", "collapse"])
@pytest.mark.parametrize("action", [0, 20, 40])
def test_the_shortest_and_dullest_logs_give_policies_and_cover_nothing(farm, action):
    shape = GridFarm(farm, 41).shape
    data = collect(farm, np.eye(41)[np.full(shape[0], action)], 100)
    for method in [*ESTIMATORS, *LEARNERS]:
        if method in ("model-form", "model-based") and not data.accepted.any():
            continue
        if method in LEARNERS:
            assert learn(method, data).sum(axis=1) == pytest.approx(1)
        else:
            assert not estimate(method, data, np.full(shape, 1 / 41)).covered


@pytest.mark.filterwarnings("ignore:the log cannot show")
def test_pessimism_avoids_a_price_that_was_lucky():
    """The price 2.5 is quoted about twenty times, and is too high in every state."""
    policy, grid = [[0.996, 0.004]] * 6, [1.4, 2.5]
    logs = [collect("paper", policy, 5000, grid=grid, seed=seed) for seed in range(20)]
    bold, wary = (
        sum(learn("pessimistic", data, **settings)[:4, 1].any() for data in logs)
        for settings in ({"pessimism": 0}, {})
    )
    assert bold >= 10
    assert wary <= 1


def test_bad_arguments_are_refused(ab_test):
    with pytest.raises(InputError, match="did you mean 'doubly-robust'"):
        estimate("doubly_robust", ab_test, DEAR)
    with pytest.raises(InputError, match="collect or load_dataset"):
        learn("pessimistic", "log.npz")
    with pytest.raises(InputError, match="no setting 'pesimism'; it has pessimism"):
        learn("pessimistic", ab_test, pesimism=1)
    with pytest.raises(InputError, match="no setting 'pessimism'; it has none"):
        learn("model-based", ab_test, pessimism=1)
    with pytest.raises(InputError, match="pessimism must"):
        learn("pessimistic", ab_test, pessimism=-1)
    with pytest.raises(InputError, match=r"the shape \(6, 2\)"):
        estimate("model", ab_test, np.full((6, 41), 1 / 41))
    with pytest.raises(InputError, match="at least 100 arrivals"):
        estimate("model", collect("paper", COIN, 99, grid=TWO_PRICES), DEAR)
    with pytest.raises(InputError, match="no job joins"):
        learn("model-based", collect("paper", COIN, 100, grid=[50, 60]))


def test_a_policy_is_not_estimated_on_the_log_that_taught_it(ab_test):
    first, second = ab_test[:100_000], ab_test[100_000:]
    policy = learn("pessimistic", first)
    with pytest.raises(InputError, match="learned from this data set"):
        estimate("doubly-robust", first, policy)
    truth = true_value("paper", policy, grid=TWO_PRICES)
    assert holds(estimate("doubly-robust", second, policy), truth, widening=1.5)


@pytest.mark.filterwarnings("ignore:the log")
@pytest.mark.parametrize(
    "copied",
    [
        np.array,
        np.ndarray.tolist,
        np.float32,
        lambda policy: 0.9 * policy + 0.1 / 41,
        lambda policy: np.eye(41)[policy.argmax(axis=1)],
    ],
)
def test_nor_is_a_copy_estimated_on_any_of_the_same_jobs(copied, tmp_path):
    uniform = np.full((6, 41), 1 / 41)
    log = collect("paper", uniform, 6000, seed=3)
    policy = copied(learn("pessimistic", log[1000:][:2000]))
    log[2999:].save(tmp_path / "later.npz")
    other_prices = collect("paper", np.eye(41)[[10] * 6], 1500, seed=3)
    for same_jobs in (log[1000:3000], log, load_dataset(tmp_path / "later.npz"), other_prices):
        with pytest.raises(InputError, match="learned from this data set's jobs"):
            estimate("model", same_jobs, policy)
    for other_jobs in (log[:1000], log[3000:], collect("paper", uniform, 6000, seed=4)):
        assert estimate("model", other_jobs, policy).value > 0


def test_a_fixed_price_that_happens_to_be_the_learned_one_is_estimated():
    log = collect("paper", COIN, 50_000, grid=[1.4, 3.0])
    learned = learn("model-based", log)
    assert np.array_equal(learned, CHEAP)
    assert estimate("model", log, CHEAP).covered
    with pytest.raises(InputError, match="learned from this data set"):
        estimate("model", log, learned)


def test_two_halves_that_teach_the_same_table_estimate_each_others():
    log = collect("paper", np.full((6, 4), 0.25), 100_000, grid=[0.8, 1.2, 1.6, 2], seed=10)
    halves = log[:50_000], log[50_000:]
    policies = [learn("model-based", half) for half in halves]
    assert np.array_equal(*policies)
    for half, policy in zip(halves, reversed(policies), strict=True):
        assert estimate("model", half, policy).value == pytest.approx(0.307, abs=0.015)


def test_a_learned_policy_is_refused_on_other_prices():
    grid, uniform = np.linspace(0, 8, 41), np.full((6, 41), 1 / 41)
    policy = learn("pessimistic", collect("paper", uniform, 20_000, grid=grid))
    assert true_value("paper", policy, grid=grid) > 0.25
    with pytest.raises(InputError, match="learned on another grid"):
        true_value("paper", policy)
    with pytest.raises(InputError, match="learned on another grid"):
        collect("paper", policy, 1000)
    with pytest.raises(InputError, match="learned on another grid"):
        estimate("model", collect("paper", uniform, 1000, seed=1), policy)


def test_an_ab_test_that_never_met_a_jam_is_not_answered():
    """The farm ran at about 1.4 in most of them, and in the long run earns 0.4."""
    coin, cheap = np.full((33, 2), 0.5), np.tile([1, 0], (33, 1))
    for seed in range(10):
        data = collect("collapse", coin, 3000, grid=[4.2, 4.3], seed=seed)
        assert_declines("doubly-robust", data, cheap, "")


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the log does not cover")
def test_one_in_which_many_jams_cleared_is_answered_rightly():
    coin, cheap, grid = np.full((33, 2), 0.5), np.tile([1, 0], (33, 1)), [4.4, 4.6]
    logs = (collect("collapse", coin, 3_000_000, grid=grid, seed=seed) for seed in range(10))
    found, truth = (
        [estimate("model", log, cheap) for log in logs],
        true_value("collapse", cheap, grid=grid),
    )
    assert sum(each.covered and holds(each, truth) for each in found) >= 8


@each_estimator
def test_a_log_that_lasts_few_lives_of_its_longest_jobs_covers_nothing(method):
    worth = {"law": "exponential", "mean": 1}
    classes = [job_class("short", 1, 1, 1, worth), job_class("long", 0.01, 2, 0.001, worth)]
    farm = Scenario(10, arrival_rate=10, classes=classes)
    coin = np.full(GridFarm(farm, TWO_PRICES).shape, 0.5)
    assert_declines(method, collect(farm, coin, 20_000, grid=TWO_PRICES), coin, "longest kind")


def test_learning_warns_of_a_jam_that_the_log_cannot_rule_out():
    logging = SuitePolicies(GridFarm("collapse", 41), 41).logging["near-optimal"]
    with pytest.warns(ScoreWarning, match="cannot show that this policy is safe.*jam"):
        learn("model-based", collect("collapse", logging, 50_000, seed=1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", LEARNERS)
def test_learning_from_a_full_log_gives_no_warning(method, ab_test):
    assert learn(method, ab_test).shape == COIN.shape


def test_an_empty_slice_is_refused(ab_test):
    with pytest.raises(InputError, match="holds none of the data set's 200,000 arrivals"):
        ab_test[10:10]
