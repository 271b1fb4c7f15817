"""Advice from logs that hold only those who paid."""

from functools import cache

import numpy as np
import polars as pl
import pytest

from farmenv import InputError, read_log
from farmenv.baselines import best_uniform, fit, replay
from simulated_logs import (
    BUSY_HOURS,
    DAY,
    SHAPES,
    TRIED,
    arrivals_at,
    farm_with,
    in_random_order,
    sales_at,
    true_per_day,
)
from support import DATA

LOGS = DATA / "logs"
VALUATION = SHAPES["exponential"]
FARM = farm_with(VALUATION)
ONE_PRICE = [5] * 28
AT_RANDOM = {"randomised": True, "usual_price": 5}


@cache
def at_four_prices():
    return sales_at(FARM, in_random_order(TRIED))


def said(result):
    return " ".join(result.verdict)


class TestTheKind:
    everyone = arrivals_at(FARM, [5] * 7)

    @pytest.mark.parametrize(
        ("rows", "columns", "kind", "because"),
        [
            ("accepted", ["price"], "sales", "prices and no refusals"),
            ("accepted", ["price", "accepted"], "sales", "prices and no refusals"),
            ("accepted", [], "sales", "no job came while the busy count was 10"),
            (True, [], "arrivals", "does not stop at a full farm"),
        ],
    )
    def test_it_is_recognised_and_said(self, rows, columns, kind, because):
        fitted = fit(self.everyone.filter(rows).select("arrival", "duration", *columns), 10)
        assert fitted.kind == kind
        assert because in said(fitted)

    def test_a_flag_overrules_it(self):
        log = self.everyone.filter("accepted").select("arrival", "duration")
        fitted = fit(log, 10, kind="arrivals")
        assert fitted.kind == "arrivals"
        assert fitted.arrival_rate * DAY == pytest.approx(len(log) / 7, rel=0.05)

    def test_those_who_found_no_room_are_added_to_a_log_that_has_refusals(self):
        log = arrivals_at(FARM, in_random_order(TRIED, 28)).filter("room").drop("room")
        fitted = fit(log, 10)
        assert fitted.kind == "sales"
        assert fitted.arrival_rate == pytest.approx(FARM.arrival_rate, rel=0.04)


@pytest.mark.parametrize(
    ("name", "options", "servers", "per_day"),
    [
        ("price_changed.csv", {"price": "price"}, 10, 92),
        ("price_changed_yes.csv", {}, 10, 92),
        ("fare_paid.csv", {"value": "fare_amount"}, 5, 282),
        ("nightly_rate.csv", {"value": "avg_price_per_room"}, 30, 12_500 / 20),
    ],
)
def test_a_short_log_of_sales_gives_its_takings_and_no_prices(name, options, servers, per_day):
    fitted = fit(read_log(LOGS / name, **options), servers)
    assert (fitted.kind, fitted.tariff, fitted.scenario) == ("sales", None, None)
    assert fitted.current.revenue_per_day == pytest.approx(per_day, rel=0.03)
    assert ("only a floor" in said(fitted)) == ("value" in options)


@pytest.mark.usefixtures("no_pictures")
def test_the_command_shows_the_sales_at_each_price_and_writes_the_experiment(cli, tmp_path):
    out = cli("fit", LOGS / "price_changed.csv", "--servers", 10, "--out", "farm.toml").out
    rows = out.partition("The sales at each price\n")[2].splitlines()[2:6]
    assert [float(row.split()[2]) for row in rows] == [24, 16, 12, 8]
    assert "taken to hold sales alone" in " ".join(out.split())
    schedule = pl.read_csv(tmp_path / "farm-experiment.csv")
    assert schedule.group_by("weekday", "price").len()["len"].unique().to_list() == [6]
    assert not (tmp_path / "farm-tariff.csv").exists()


@pytest.mark.thorough
def test_with_a_named_valuation_one_price_tells_who_came():
    log = sales_at(FARM, [5] * 56)
    result = replay(log, 10, valuation=VALUATION, prices=5, split=0)
    current, own, tariff = (result.policies[key] for key in ("current", "own", "tariff"))
    assert current.revenue_per_day == pytest.approx(log["price"].sum() / 56, rel=0.01)
    assert own.revenue_per_day == pytest.approx(current.revenue_per_day, rel=0.03)
    assert current.blocking == pytest.approx(
        1 - arrivals_at(FARM, [5] * 56)["room"].mean(), abs=0.02
    )
    assert result.fit.arrival_rate == pytest.approx(FARM.arrival_rate, rel=0.05)
    assert tariff.revenue_per_day == pytest.approx(true_per_day(FARM, tariff.prices), rel=0.05)
    assert f"The gain is {tariff.gain_over_current:+.1%}" in said(result)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", SHAPES)
def test_four_prices_give_a_tariff_that_keeps_its_promise(shape):
    farm = farm_with(SHAPES[shape])
    fitted = fit(sales_at(farm, in_random_order(TRIED)), 10, **AT_RANDOM)
    earned = true_per_day(farm, fitted.tariff.prices)
    assert fitted.verdict[0].startswith("Use the tariff")
    assert earned > 1.02 * best_uniform(farm).revenue_rate * DAY
    assert fitted.tariff.revenue_per_day == pytest.approx(earned, rel=0.1)
    assert {*fitted.tariff.prices.flat, *fitted.sign.prices.flat} <= set(TRIED)


@pytest.mark.thorough
def test_the_interval_usually_holds_the_true_gain_over_the_usual_price():
    current, covered = true_per_day(FARM, 5), 0
    for seed in range(1, 11):
        tariff = fit(
            sales_at(FARM, in_random_order(TRIED, seed=seed), seed), 10, **AT_RANDOM
        ).tariff
        low, high = tariff.gain_over_current_interval
        covered += low <= true_per_day(FARM, tariff.prices) / current - 1 <= high < low + 0.3
    assert covered >= 8


def dear_on_busy_days():
    levels = np.random.default_rng(0).choice([0.1, 0.6], 56)
    return sales_at(FARM, np.where(levels > 0.5, 6, 5), levels=levels)


@pytest.mark.parametrize(
    ("log", "reason"),
    [
        (lambda: sales_at(FARM, ONE_PRICE), "one price"),
        (lambda: sales_at(FARM, [np.where(BUSY_HOURS > 60, 9, 5)] * 28), "set at random"),
        (lambda: sales_at(FARM, np.resize([5, 5, 5, 5, 5, 9, 9], 56)), "set at random"),
        (lambda: sales_at(FARM, [5] * 28 + [6.5] * 28), "set at random"),
        (dear_on_busy_days, "set at random"),
    ],
)
def test_a_log_that_cannot_tell_gets_an_experiment_and_no_tariff(log, reason):
    result = replay(log(), 10, prices=5)
    assert (list(result.policies), result.scenario, result.fit.tariff) == (["current"], None, None)
    assert reason in result.verdict[0]
    assert len(set(result.fit.experiment.prices)) == 4


@pytest.mark.thorough
def test_the_whole_loop_from_sales_through_an_experiment_to_a_tariff(tmp_path):
    plan = fit(sales_at(FARM, ONE_PRICE), 10).experiment
    plan.save_prices(tmp_path / "plan.csv")
    prices = pl.read_csv(tmp_path / "plan.csv")["price"].to_numpy()
    new_sales, before = sales_at(FARM, prices, seed=1), true_per_day(FARM, 5)
    assert len(prices) * before - new_sales["price"].sum() < plan.most_cost
    assert plan.most_cost == pytest.approx(0.75 * len(prices) * before, rel=0.05)
    earned = true_per_day(FARM, fit(new_sales, 10).tariff.prices)
    assert earned > max(1.2 * before, best_uniform(FARM).revenue_rate * DAY)


@pytest.mark.parametrize(
    ("servers", "options", "cause"),
    [
        (6, {}, "stops at 10 busy servers"),
        (20, {}, "stops at 10 busy servers"),
        (10, {"valuation": {"law": "exponential", "mean": 40}}, "otherwise than the log's"),
        (10, {"service": {"law": "exponential", "mean": 20_000}}, "the log took"),
    ],
)
def test_a_model_that_misses_the_takings_gives_no_advice(servers, options, cause):
    fitted = fit(at_four_prices(), servers, **options, **AT_RANDOM)
    assert (fitted.tariff, fitted.scenario, fitted.experiment) == (None, None, None)
    assert fitted.verdict[0].startswith("There is no advice")
    assert cause in fitted.verdict[0]


@pytest.mark.thorough
def test_a_valuation_that_contradicts_a_log_of_arrivals_gives_no_advice():
    fitted = fit("synthetic", 6, valuation={"law": "exponential", "mean": 1000})
    assert "do not agree with the log's answers" in fitted.verdict[0]
    assert fitted.recommended.prices.min() > 1000


@pytest.mark.thorough
def test_a_price_that_was_never_tried_is_not_scored():
    with pytest.raises(InputError, match=r"only of prices from 5\.00 to 12\.00"):
        replay(at_four_prices(), 10, prices=3, split=0, **AT_RANDOM)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("share", "paid", "warning"),
    [
        (0.01, pl.lit(25.0), "not at the price then posted"),
        (0.15, 0.8 * pl.col("price"), "not at the price then posted"),
        (0.1, pl.lit(None), "have no price"),
    ],
)
def test_a_penalty_a_discount_or_a_blank_is_no_price_tried_and_no_gain(share, paid, warning):
    clean = at_four_prices()
    is_odd = pl.Series(np.random.default_rng(0).random(len(clean)) < share)
    fitted = fit(
        clean.with_columns(price=pl.when(is_odd).then(paid).otherwise("price")), 10, **AT_RANDOM
    )
    current = true_per_day(FARM, 5)
    assert set(fitted.tariff.prices.flat) <= set(TRIED)
    truth = true_per_day(FARM, fitted.tariff.prices) / current - 1
    assert fitted.tariff.gain_over_current == pytest.approx(truth, abs=0.04)
    assert warning in " ".join(fitted.warnings)


def test_dates_that_hide_when_the_farm_filled_give_the_takings_and_no_advice():
    sales = at_four_prices()
    day = pl.col("arrival").dt.truncate("1d")
    ends = (pl.col("arrival") + pl.duration(seconds="duration")).dt.truncate("1d")
    car_park = sales.select("price", arrival=day, end=ends)
    first_ten = sales.filter(pl.int_range(pl.len()).over(day) < 10)
    hotel = first_ten.select(arrival=day.dt.offset_by("15h"), hours=20, nightly_rate="price")
    for log, paid in ((car_park, sales), (hotel, first_ten)):
        fitted = fit(log, 10)
        assert "Log the true time of each sale" in fitted.verdict[0]
        assert fitted.current.revenue_per_day == pytest.approx(paid["price"].sum() / 56, rel=0.03)


def test_jobs_that_come_one_after_another_are_no_full_farm():
    assert fit(LOGS / "stale_state.csv", 8).kind == "arrivals"


def test_a_column_that_may_hold_prices_is_named():
    fitted = fit(at_four_prices().rename({"price": "total_amount"}), 10)
    assert "If 'total_amount' holds prices" in " ".join(fitted.warnings)
