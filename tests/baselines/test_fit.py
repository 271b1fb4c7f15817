import gymnasium as gym
import numpy as np
import polars as pl
import pytest
from gymnasium.utils.env_checker import check_env

from farmenv import InputError, Scenario, read_log
from farmenv.baselines import evaluate, fit, replay
from support import LAWS, OPTIMA, PAPER, ROOT, constant

LOGS = ROOT.parent / "shared" / "logs"
REPLAY = "farmenv/ServerFarmReplay-v0"


def simulated(scenario, jobs=100_000, seed=0, values=False):
    rng = np.random.default_rng(seed)
    gaps, durations, worth = (
        law.sample(rng, jobs) for law in (scenario.arrivals, scenario.service, scenario.valuation)
    )
    prices = rng.uniform(0.05, 0.75, jobs) * scenario.price_bound
    answers = {"value": worth} if values else {"price": prices, "accepted": worth >= prices}
    return pl.DataFrame({"arrival": np.cumsum(gaps), "duration": durations, **answers})


@pytest.mark.thorough
@pytest.mark.parametrize("values", [False, True])
@pytest.mark.parametrize("name", ["paper", "paper-constant", "bursty", "two-segment", "heavy-tail"])
def test_prices_from_a_simulated_log_close_the_gap(name, values, tmp_path):
    truth = Scenario.load(name)
    fitted = fit(simulated(truth, values=values), truth.servers)
    assert evaluate(truth, fitted.recommended.prices).gap_closed > 0.9
    assert fitted.warnings == []
    fitted.scenario.save(tmp_path / "farm.toml")
    assert (tmp_path / "farm.toml").stat().st_size < 30_000


def test_tiers_of_values_are_kept_exactly():
    truth = Scenario.load(OPTIMA["three-tiers"]["scenario"])
    fitted = fit(simulated(truth, values=True), truth.servers)
    assert fitted.recommended.prices.tolist() == OPTIMA["three-tiers"]["prices"]


@pytest.mark.thorough
def test_the_interval_on_the_gain_usually_holds_the_true_gain():
    covered = []
    for seed in range(20):
        best = fit(simulated(PAPER, 3000, seed), 5).recommended
        many, one = (evaluate(PAPER, p).revenue_rate for p in (best.prices, best.uniform_price))
        covered.append(best.gain_interval[0] <= many / one - 1 <= best.gain_interval[1])
    assert sum(covered) >= 17


@pytest.mark.thorough
@pytest.mark.parametrize("values", [False, True])
@pytest.mark.parametrize(
    "truth", [PAPER.replace(service=LAWS["lognormal"]), Scenario.load("bursty")]
)
def test_replay_agrees_with_evaluate(truth, values):
    result = replay(simulated(truth, 300_000, values=values), truth.servers, prices=0.8)
    assert (list(result.policies)[:3], result.jobs) == (["recommended", "uniform", "own"], 90_000)
    for policy in (each for name, each in result.policies.items() if name != "current"):
        exact = evaluate(truth, policy.prices).revenue_rate
        assert (policy.revenue_rate, policy.predicted) == pytest.approx((exact, exact), rel=0.035)


def test_jobs_still_running_are_neither_short_nor_absent():
    log = simulated(PAPER.replace(arrival_rate=100, service_rate=0.01), 20_000)
    ends = pl.col("arrival") + pl.col("duration")
    log = log.select("arrival", end=pl.when(ends < pl.col("arrival").max()).then(ends))
    fitted = fit(log, 5)
    assert fitted.diagnostics["still_running"] > 8000
    assert fitted.mean_duration == pytest.approx(100, rel=0.03)
    assert any("extrapolated" in warning for warning in fitted.warnings)


def test_a_daily_cycle_and_durations_that_are_not_exponential_are_measured():
    times = np.random.default_rng(0).uniform(0, 5 * 86400, 60_000)
    busy_hours = times[times % 86400 < 6 * 3600]
    fitted = fit(pl.DataFrame({"arrival": busy_hours, "duration": 3.0}), 2)
    assert fitted.diagnostics["daily_cycle"] == pytest.approx(4.25 / 1.25, rel=0.08)
    assert fitted.diagnostics["distance_from_exponential"] == pytest.approx(1 - 1 / np.e)
    assert fitted.model == "renewal"
    for words in ("daily cycle", "durations to be exponential"):
        assert any(words in warning for warning in fitted.warnings)


def test_valuations_and_durations_are_never_invented():
    log = simulated(PAPER, 500)
    fitted = fit(log.select("arrival", "duration"), 5)
    assert (fitted.scenario, fitted.recommended) == (None, None)
    assert "--valuation" in fitted.warnings[-1]
    with pytest.raises(InputError, match="--valuation"):
        replay(log.select("arrival", "duration"), 5)
    with pytest.raises(InputError, match="--service"):
        fit(log.drop("duration"), 5)
    with pytest.raises(InputError, match="two different prices"):
        fit(log.with_columns(price=1.0), 5)


def test_a_price_beyond_those_ever_quoted_is_flagged():
    survey = simulated(PAPER, 5000).filter(pl.col("price") < 0.9).select("price", "accepted")
    log = read_log(simulated(PAPER, 5000).select("arrival", "duration"), quotes=survey)
    assert "outside the prices ever quoted" in fit(log, 5).warnings[-1]


def test_the_replay_environment_plays_the_logs_own_jobs_and_truncates_at_its_end():
    jobs = {"arrival": [0, 1, 2, 5, 6], "duration": [5, 9, 9, 2, 2], "value": [3, 3, 3, 1, 3]}
    farm = PAPER.replace(servers=1, max_price=5)
    env = gym.make(REPLAY, log=pl.DataFrame(jobs), scenario=farm)
    envs = gym.make_vec(REPLAY, 2, log=pl.DataFrame(jobs), scenario=farm)
    env.reset(seed=0), envs.reset(seed=0)
    steps = [env.step(2.0) for _ in range(5)]
    assert [step[1] for step in steps] == [2, 0, 0, 0, 2]
    assert [step[4]["blocked"] for step in steps] == [False, True, True, False, False]
    assert [step[3] for step in steps] == [False] * 4 + [True]
    assert [envs.step([2.0, 2.0])[1][1] for _ in range(5)] == [2, 0, 0, 0, 2]
    result = replay(pl.DataFrame(jobs), scenario=farm, prices=2.0)
    assert result.policies["own"].revenue_rate == pytest.approx(4 / steps[-1][4]["time"])


def test_the_replay_environment_passes_the_checker_and_needs_a_scenario_for_a_users_log():
    check_env(gym.make(REPLAY, encoding="scaled"), skip_render_check=True)
    with pytest.raises(InputError, match="scenario is needed"):
        gym.make(REPLAY, log="jobs.csv")


@pytest.mark.skipif(not LOGS.exists(), reason="the public logs are not beside the project")
@pytest.mark.parametrize(
    ("name", "jobs", "left_out", "expected"),
    [
        ("azure_llm_conv", 19_366, 0, {"mean_gap": 0.1808, "gap_cv": 1.09}),
        ("azure_llm_code", 8_819, 0, {"mean_gap": 0.3897, "gap_cv": 13.2}),
        # 28.70 s is the mean without the 30 jobs that took no time, and they count here.
        ("alibaba_genai", 26_823, 0, {"mean_gap": 74.17, "mean_duration": 28.70 * 26_793 / 26_823}),
        ("alibaba_dlrm", 16_591, 7_280, {}),
    ],
)
def test_public_logs_give_their_known_counts_and_means(name, jobs, left_out, expected):
    log = read_log(LOGS / f"{name}.csv", quotes=LOGS / "NaturalPark.csv")
    fitted = fit(log, 4, service=constant(3) if "azure" in name else None)
    assert (len(log), sum(log.left_out.values()), len(log.survey.prices)) == (jobs, left_out, 312)
    found = fitted.diagnostics | {"mean_duration": fitted.mean_duration}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.004)
    assert "outside the prices ever quoted (6 to 48)" in fitted.warnings[-1]


def test_a_named_law_overrules_the_log_in_a_replay_too():
    dear = {"law": "exponential", "mean": 100}
    policy = replay(simulated(PAPER, values=True), 5, valuation=dear).policies["recommended"]
    assert policy.revenue_rate == pytest.approx(772.6, rel=0.03)
