"""Prices as they are posted at a counter: for a unit of time, in round steps, one at a time."""

from datetime import UTC, datetime
from functools import cache

import numpy as np
import polars as pl
import pytest

from farmenv import InputError, read_log
from farmenv.baselines import evaluate, fit, replay
from simulated_logs import DAY, HOUR, SHAPES, farm_with, hourly, sales_at, weeks

VALUATION = SHAPES["exponential"]
FARM = farm_with(VALUATION)


@cache
def by_the_hour():
    return fit(sales_at(FARM, [5] * 28), 10, valuation=VALUATION, per="hour", round=0.5)


@pytest.mark.thorough
@pytest.mark.xdist_group("by the hour")
class TestRoundPricesByTheHour:
    def test_the_takings_are_for_the_hours_used(self):
        log = sales_at(FARM, [5] * 28)
        paid = 5 * log["duration"].sum() / HOUR / 28
        assert by_the_hour().current.revenue_per_day == pytest.approx(paid, rel=0.02)

    def test_the_rounded_prices_are_the_ones_scored(self):
        fitted, truth = by_the_hour(), FARM.replace(billing="per-time")
        for policy in (fitted.tariff, fitted.sign):
            assert not (policy.prices % 0.5).any()
            earned = evaluate(truth, policy.prices).revenue_rate * DAY / HOUR
            assert policy.revenue_per_day == pytest.approx(earned, rel=0.06)

    def test_the_scenario_is_per_second(self):
        fitted = by_the_hour()
        exact = evaluate(fitted.scenario, fitted.recommended.prices / HOUR).revenue_rate
        assert fitted.recommended.revenue_rate == pytest.approx(exact)

    def test_the_scenario_and_the_prices_replay_with_the_same_unit(self, tmp_path):
        fitted = by_the_hour()
        fitted.tariff.save_prices(tmp_path / "p.csv")
        again = replay(fitted.log, scenario=fitted.scenario, prices=tmp_path / "p.csv", per="hour")
        expected = pytest.approx(fitted.tariff.revenue_per_day, rel=0.03)
        assert again.policies["own"].revenue_per_day == expected

    def test_one_call_gives_the_price_for_a_time_and_a_busy_count(self):
        tariff = by_the_hour().tariff
        assert tariff.price_at("2030-01-01 09:59", 7) == tariff.prices[9, 7] > tariff.prices[2, 0]
        assert tariff.price_at(datetime(2030, 1, 1, 2), 0) == tariff.prices[2, 0]
        assert tariff.price_at("2030-01-01 09:59", 10) is None
        for time, busy, message in (("nine", 0, "datetime"), ("2030-01-01", 11, "at most 10")):
            with pytest.raises(InputError, match=message):
                tariff.price_at(time, busy)


@pytest.mark.thorough
def test_a_time_with_a_zone_is_moved_to_the_logs():
    log = read_log(hourly(weeks(4)), timezone="Asia/Tokyo")
    tariff = fit(log, 3, valuation=VALUATION).tariff
    assert tariff.price_at(datetime(2030, 1, 8, 0, 30, tzinfo=UTC), 2) == tariff.prices[24 + 9, 2]


def test_a_night_is_a_midnight_and_every_stay_has_one():
    starts = np.array([15, 40, 57]) * HOUR
    log = pl.DataFrame({"arrival": starts, "hours": [20, 43, 2], "price": 100})
    current = fit(log, 5, per="night").current
    assert current.revenue_rate * np.ptp(starts) * 3 / 2 == pytest.approx(100 * (1 + 2 + 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": "fortnight"}, "unknown per"),
        ({"per": "job", "billing": "per-time"}, "contradicts"),
        ({"round": 0}, "positive"),
        ({"round": 5, "max_price": 2}, "leaves no price"),
        ({"round": 1e6}, "leaves no price"),
        ({"kind": "till"}, "unknown kind"),
    ],
)
def test_terms_that_make_no_sense_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit("synthetic", 6, **options)
