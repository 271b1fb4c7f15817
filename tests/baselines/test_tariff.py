"""The tariff, the sign, their gains, and the verdict."""

import heapq
from functools import cache

import numpy as np
import polars as pl
import pytest

from farmenv import InputError, Scenario, read_log
from farmenv._logs.pricing.tariff import planned
from farmenv._model.layout import layout_of
from farmenv.baselines import evaluate, fit, replay, solve
from simulated_logs import BUSY_HOURS, DAY, EXPONENTIAL, HOUR, WEEK, hourly, weeks
from support import PAPER, ROOT

LOGS = ROOT.parent / "shared" / "logs"


def with_values(log, seed=1):
    return log.with_columns(value=np.random.default_rng(seed).exponential(1, len(log)))


def test_the_planner_finds_the_exact_prices_of_a_steady_farm():
    found = planned(PAPER, np.array([PAPER.arrival_rate]), None).prices
    assert found == pytest.approx(solve(PAPER).prices, rel=1e-4)


@pytest.mark.parametrize("name", ["spot", "gpu-pool", "big-jobs"])
def test_the_planner_closes_most_of_the_gap_with_classes_from_the_busy_count_alone(name):
    farm = Scenario.load(name)
    table = planned(farm, np.array([farm.arrival_rate]), None).table[0]
    assert evaluate(farm, table[:, layout_of(farm).space.busy]).gap_closed > 0.8


def test_a_large_farm_is_planned_in_units_of_several_servers():
    farm = PAPER.replace(servers=3000, arrival_rate=24_000)
    assert evaluate(farm, planned(farm, np.array([24_000.0]), None).prices).ratio > 0.998


@pytest.mark.xdist_group("daily")
@pytest.mark.thorough
class TestOnADailyCycle:
    @pytest.fixture(scope="class")
    @staticmethod
    def fitted():
        return fit(hourly(np.tile(BUSY_HOURS, 14)), 10, valuation=EXPONENTIAL)

    def test_the_tariff_closes_the_gap(self, fitted):
        assert evaluate("daily-cycle", fitted.tariff.prices).gap_closed > 0.97
        assert fitted.verdict[0].startswith("Use the tariff")

    def test_the_money_and_the_gain_are_those_of_the_true_farm(self, fitted):
        tariff, one = (
            evaluate("daily-cycle", prices).revenue_rate
            for prices in (fitted.tariff.prices, fitted.recommended.uniform_price)
        )
        assert fitted.tariff.revenue_per_day == pytest.approx(24 * tariff, rel=0.03)
        assert fitted.tariff.gain_interval[0] < tariff / one - 1 < fitted.tariff.gain_interval[1]

    def test_the_sign_has_a_few_bands_and_keeps_its_share_of_the_gain(self, fitted):
        prices = fitted.sign.prices
        assert np.ptp(prices, axis=1).max() == 0
        assert 2 <= np.count_nonzero(prices[:, 0] != np.roll(prices[:, 0], 1)) <= 4
        kept = fitted.sign.gain / fitted.tariff.gain
        assert kept == pytest.approx(evaluate("daily-cycle", prices).gap_closed, abs=0.08)

    def test_the_scenario_is_still_the_steady_one(self, fitted):
        assert fitted.recommended.prices.tolist() == solve(fitted.scenario).prices.tolist()
        assert fitted.recommended.prices.shape == (10,)


def by_hand(log, prices, servers, first):
    """Each job's payment from row `first` on, or NaN. The log begins on a Monday."""
    ends, paid = [], []
    for time, duration, value in zip(log.arrivals, log.durations, log.valuations, strict=True):
        while ends and ends[0] <= time:
            heapq.heappop(ends)
        row = np.atleast_2d(prices)
        row = row[int((time + log.time_of_day) // HOUR) % len(row)]
        joins = len(ends) < servers and value >= row[len(ends)]
        paid.append(row[len(ends)] if joins else np.nan)
        if joins:
            heapq.heappush(ends, time + duration)
    return np.array(paid[first:])


@cache
def weekly_replay():
    log = read_log(with_values(hourly(weeks(8))))
    return log, replay(log, 4, prices=1.5)


@pytest.mark.xdist_group("weekly")
class TestAReplay:
    def test_it_agrees_with_a_loop_by_hand(self):
        log, result = weekly_replay()
        first = len(log) - result.jobs
        one = np.nansum(by_hand(log, result.policies["uniform"].prices, 4, first))
        days = (log.arrivals[-1] - log.arrivals[first]) / DAY
        assert result.policies["tariff"].period == WEEK
        for policy in result.policies.values():
            paid = by_hand(log, policy.prices, 4, first)
            assert policy.gain == pytest.approx(np.nansum(paid) / one - 1, abs=1e-9)
            assert policy.turned_away == pytest.approx(np.isnan(paid).mean())
            assert policy.revenue_per_day == pytest.approx(np.nansum(paid) / days, rel=1e-3)

    def test_no_single_price_does_much_better_than_that_in_hindsight(self):
        log, result = weekly_replay()
        first = len(log) - result.jobs
        best = np.nansum(by_hand(log, result.policies["hindsight"].prices, 4, first))
        for price in np.linspace(1, 3, 9):
            assert np.nansum(by_hand(log, [price] * 4, 4, first)) < 1.002 * best

    @pytest.mark.parametrize("name", ["tariff", "sign"])
    def test_prices_load_back_from_their_file(self, name, tmp_path):
        log, result = weekly_replay()
        result.policies[name].save_prices(tmp_path / "prices.csv")
        again = replay(log, scenario=result.scenario, prices=tmp_path / "prices.csv", split=0.7)
        assert again.policies["own"].revenue_rate == result.policies[name].revenue_rate


@pytest.mark.thorough
def test_the_interval_usually_holds_the_true_gain_when_days_differ():
    def log_of(days, seed):
        levels = np.random.default_rng(seed).lognormal(0, 0.4, days)
        return with_values(hourly(np.outer(levels, BUSY_HOURS / 5).ravel(), seed), seed + 1)

    def gain(log):
        return replay(log, scenario=farm, prices=[1.2, 1.6, 2.6]).policies["own"]

    farm = fit(log_of(30, 0), 3, valuation=EXPONENTIAL).scenario
    truth = gain(log_of(5000, 1)).gain
    intervals = [gain(log_of(20, seed)).gain_interval for seed in range(2, 122, 2)]
    assert sum(low <= truth <= high for low, high in intervals) >= 52


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("rates", "duration", "servers", "reason"),
    [
        (weeks(3), 60, 30, "does not earn more|next to nothing"),
        (weeks(1)[:30], HOUR, 1, "too few"),
        (weeks(3), 20 * DAY, 50, "last too long"),
    ],
)
def test_the_verdict_keeps_one_price_where_a_tariff_is_not_shown_to_pay(
    rates, duration, servers, reason
):
    first = replay(hourly(rates, duration=duration), servers, valuation=EXPONENTIAL).verdict[0]
    assert first.startswith("Keep a fixed price")
    assert any(words in first for words in reason.split("|"))


@pytest.mark.thorough
def test_a_log_of_whole_days_gets_prices_by_the_day():
    log = hourly(weeks(30, weekend=4, scale=0.01), duration=DAY)
    fitted = fit(log.with_columns(pl.col("arrival").dt.date()), 5, valuation=EXPONENTIAL)
    assert fitted.tariff.prices.shape == (7, 5)
    assert fitted.tariff.prices[5, 0] > fitted.tariff.prices[1, 0]
    assert "by the day of the week" in fitted.verdict[0]


def test_holes_and_drift_get_warnings():
    rates = np.concatenate([weeks(5), np.zeros(24 * 21), weeks(3), weeks(5, scale=0.08)])
    warnings = " ".join(fit(hourly(rates), 4).warnings)
    assert "a hole of 21 days from 2024-02-04" in warnings
    assert "Demand drifts" in warnings


@pytest.mark.thorough
def test_the_model_of_a_cycle_gives_that_scenario():
    farm = fit(hourly(np.tile(BUSY_HOURS, 20)), 2, valuation=EXPONENTIAL, model="cycle").scenario
    assert farm.arrivals.period == DAY
    assert np.array(farm.arrivals.rates) * HOUR == pytest.approx(BUSY_HOURS, rel=0.1, abs=2.5)


def sized(jobs=12_000):
    """A log of the scenario big-jobs."""
    rng, (small, big) = np.random.default_rng(0), Scenario.load("big-jobs").classes
    is_big = rng.random(jobs) < big.share / (big.share + small.share)
    columns = {
        name: np.where(
            is_big, getattr(big, law).sample(rng, jobs), getattr(small, law).sample(rng, jobs)
        )
        for name, law in (("duration", "service"), ("value", "valuation"))
    }
    gaps = Scenario.load("big-jobs").arrivals.sample(rng, jobs)
    return pl.DataFrame(
        {"arrival": np.cumsum(gaps), "nodes": np.where(is_big, big.size, 1), **columns}
    )


@pytest.mark.thorough
def test_jobs_with_sizes_are_priced_and_replayed_as_classes():
    truth, log = Scenario.load("big-jobs"), read_log(sized(60_000), size="nodes")
    result = replay(log, truth.servers)
    assert [each.size for each in result.scenario.classes] == [each.size for each in truth.classes]
    recommended = result.policies["recommended"]
    exact = evaluate(truth, recommended.prices)
    assert exact.gap_closed > 0.8
    assert recommended.revenue_rate == pytest.approx(exact.revenue_rate, rel=0.06)
    assert result.policies["tariff"].prices.shape == (2, truth.servers)


def test_prices_for_other_groups_of_sizes_go_to_the_nearest_class(tmp_path):
    (tmp_path / "p.csv").write_text("class,price\nsizes 1-2,1\nsize 4,5\nsizes 8-16,90\n")
    result = replay(
        read_log(sized(300), size="nodes"), scenario="big-jobs", prices=str(tmp_path / "p.csv")
    )
    assert result.policies["own"].prices[:, 0].tolist() == [1, 90]


@pytest.mark.usefixtures("no_pictures")
def test_each_class_says_where_its_valuations_come_from(cli, tmp_path):
    rare = pl.when(pl.int_range(3000) < 5).then(4).when(pl.int_range(3000) < 7).then(99)
    sized(3000).with_columns(nodes=rare.otherwise("nodes")).write_csv(tmp_path / "log.csv")
    fitted = cli("fit", "log.csv", "--servers", 13, "--size", "nodes", "--json").json
    small, middle, big = (each["valuations"] for each in fitted["classes"])
    assert (small[:7], big[:7]) == ("its own", "its own")
    assert middle == "2,998 values, taken for one server and multiplied by 4"
    assert fitted["left_out"] == {"more servers than the farm has": 2}


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (None, {"scenario": "big-jobs"}, "--size"),
        ("nodes", {"scenario": "paper"}, "leave out --size"),
        ("nodes", {"servers": 16, "model": "renewal"}, "poisson or cycle"),
    ],
)
def test_sizes_and_classes_must_go_together(size, options, message):
    with pytest.raises(InputError, match=message):
        replay(read_log(sized(300), size=size), **options)


@pytest.mark.thorough
@pytest.mark.skipif(not LOGS.exists(), reason="the public logs are not beside the project")
@pytest.mark.parametrize(
    ("name", "servers", "least"),
    [("ev_jpl", 10, 0.04), ("ev_boulder", 3, 0), ("alibaba_genai", 2, 0)],
)
def test_the_tariff_beats_one_price_in_hindsight_on_public_logs(name, servers, least):
    policies = replay(LOGS / f"{name}.csv", servers, valuation=EXPONENTIAL).policies
    assert policies["tariff"].revenue_rate > (1 + least) * policies["hindsight"].revenue_rate
