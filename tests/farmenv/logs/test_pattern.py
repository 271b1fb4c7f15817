"""A log's cycle, holes and recent level."""

import numpy as np
import polars as pl
import pytest

from farmenv import JobLog, Scenario, read_log
from farmenv._logs.estimating.classes import class_sizes
from farmenv._logs.estimating.pattern import fit_pattern
from simulated_logs import BUSY_HOURS, DAY, HOUR, hourly, weeks


def pattern_of(rates, seed=0):
    return fit_pattern(read_log(hourly(rates, seed)))


@pytest.mark.parametrize("name", ["paper", "bursty"])
@pytest.mark.parametrize(("days", "jobs"), [(3, 20_000), (30, 1500), (200, 30_000)])
def test_steady_demand_has_no_cycle(name, days, jobs):
    for seed in range(5):
        times = np.cumsum(Scenario.load(name).arrivals.sample(np.random.default_rng(seed), jobs))
        times = (times - times[0]) * days * DAY / times[-1]
        assert fit_pattern(JobLog(times, None, np.zeros(jobs, dtype=bool))).shape.name == "steady"


@pytest.mark.parametrize(
    ("rates", "name", "hours"), [(np.tile(BUSY_HOURS, 28), "daily", 24), (weeks(8), "weekly", 168)]
)
def test_a_cycle_is_found_with_its_rates_and_neither_holes_nor_drift(rates, name, hours):
    pattern = pattern_of(rates)
    error = np.abs(pattern.rates * HOUR - rates[:hours]).sum() / rates[:hours].sum()
    assert (pattern.shape.name, len(pattern.calendar.holes), pattern.earlier_rate) == (
        name,
        0,
        None,
    )
    assert error < 0.08


def test_smoothing_beats_the_raw_counts_of_a_short_log():
    rates = weeks(3, scale=0.1)
    log = read_log(hourly(rates))
    raw = (
        np.bincount(((log.arrivals + log.time_of_day) // HOUR % 168).astype(int), minlength=168) / 3
    )
    errors = [((each - rates[:168]) ** 2).sum() for each in (fit_pattern(log).rates * HOUR, raw)]
    assert errors[0] < errors[1] / 2


def test_the_week_is_that_of_the_local_clock():
    """Monday 09:00 in Auckland is still Sunday in UTC."""
    local = hourly(weeks(4, weekend=0))
    utc = pl.col("arrival").dt.replace_time_zone("Pacific/Auckland").dt.convert_time_zone("UTC")
    rates = fit_pattern(read_log(local.with_columns(utc), timezone="Pacific/Auckland")).rates
    assert (rates[:24].argmax(), rates[120:].sum() < 0.01 * rates.sum()) == (9, True)


@pytest.mark.parametrize("days", [2, 40])
def test_a_hole_is_left_out_and_closed_weekends_are_not_holes(days):
    rates = weeks(16, weekend=0)
    usual = rates.mean() / HOUR
    rates[24 * 15 : 24 * (15 + days)] = 0
    pattern = pattern_of(rates)
    assert np.diff(pattern.calendar.holes).ravel() / DAY == pytest.approx([days], abs=2.5)
    assert pattern.rate == pytest.approx(usual, rel=0.03)


def test_the_level_is_the_recent_one():
    pattern = pattern_of(np.append(weeks(12), weeks(5, scale=0.08)))
    assert pattern.rate == pytest.approx(weeks(1, scale=0.08).mean() / HOUR, rel=0.06)
    assert pattern.earlier_rate > 2 * pattern.rate


@pytest.mark.parametrize("days", [3, 9])
def test_a_collapse_is_followed_once_it_has_lasted_a_week_and_is_noticed_before(days):
    pattern = pattern_of(np.repeat([10, 1], [24 * 90, 24 * days]))
    after = pattern.latest if days < 7 else pattern.recent
    assert (after.rate * HOUR, after.since / DAY) == pytest.approx((1, 90), rel=0.3, abs=0.3)
    assert after.since / DAY == pytest.approx(90, abs=0.1)


def test_a_closed_friday_costs_no_more_than_its_own_demand():
    rates = weeks(8, weekend=0)
    rates[24 * 18 : 24 * 19] = 0
    assert pattern_of(rates).seconds_missed(0, 56 * DAY) / DAY == pytest.approx(7 / 5, rel=0.15)


@pytest.mark.parametrize(
    ("times", "rate"),
    [
        (np.repeat([0.0, 30.5 * DAY], 500), 1000 / 30),
        (np.append(np.arange(999) * 864.0, 9e10), 100),
    ],
)
def test_two_clumps_or_one_wrong_date_still_give_a_level(times, rate):
    pattern = fit_pattern(JobLog(times, None, np.zeros(len(times), dtype=bool)))
    assert pattern.rate * DAY == pytest.approx(rate, rel=0.51 if times[1] == 0 else 0.02)


def test_whole_days_have_a_week_and_no_hours():
    log = read_log(hourly(weeks(8)).with_columns(pl.col("arrival").dt.date()))
    by_day = fit_pattern(log).rates.reshape(7, 24)
    assert np.ptp(by_day, axis=1).max() == 0
    assert by_day[5, 0] / by_day[0, 0] == pytest.approx(0.3, abs=0.04)


def test_many_sizes_become_a_few_classes_that_keep_the_load():
    sizes = np.repeat([1, 7, 8, 9, 60, 68, 512], [900, 30, 200, 30, 10, 10, 2])
    assert class_sizes(sizes, np.ones(len(sizes))) == [1, 8, 64, 512]
