"""Small files in the shapes of real exports, with rows that are easy to misread."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from farmenv import InputError, read_log
from farmenv._logs.estimating.pattern import fit_pattern
from farmenv.baselines import fit
from simulated_logs import DAY, WEEK, hourly, weeks
from support import DATA

LOGS = DATA / "logs"


@pytest.mark.parametrize(
    ("name", "columns", "jobs", "unserved", "mean"),
    [
        ("abandoned_calls.txt", {"arrival": "vru_entry", "duration": "ser_time"}, 20, 5, 259.47),
        ("stale_state.csv", {}, 30, 0, 600),
        ("swapped_dates.csv", {"arrival": "D.O.A", "end": "D.O.D"}, 40, 0, 4.025 * DAY),
        ("swapped_dates.csv", {"arrival": "D.O.A"}, 40, 0, 4.025 * DAY),
        ("drop_timestamp.csv", {"end": "Drop timestamp"}, 12, 6, 2240),
        ("drop_timestamp.csv", {}, 12, 6, 2240),
    ],
)
def test_only_jobs_that_ran_make_the_mean_duration(name, columns, jobs, unserved, mean):
    fitted = fit(read_log(LOGS / name, **columns), 10)
    assert (fitted.jobs, fitted.diagnostics["still_running"]) == (jobs, 0)
    assert fitted.diagnostics["unknown_durations"] == unserved
    assert fitted.mean_duration == pytest.approx(mean, abs=0.01)


def test_a_swap_of_days_and_months_is_named():
    log = read_log(LOGS / "swapped_dates.csv", arrival="D.O.A", end="D.O.D")
    assert any("spreadsheet" in warning for warning in log.warnings)


def test_a_swap_that_shows_only_as_holes_is_undone():
    days = [date(2024, 3, 1) + timedelta(n) for n in range(122) for _ in range(30)]
    swapped = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]
    log = read_log(pl.DataFrame({"arrival": swapped, "duration": 60}))
    assert log.arrivals[-1] == 121 * DAY
    assert any("spreadsheet" in warning for warning in log.warnings)
    assert not any("swap" in w for w in read_log(pl.DataFrame({"arrival": days})).warnings)


def test_a_few_stray_rows_do_not_set_the_level():
    log = read_log(LOGS / "stray_rows.csv")
    assert (len(log), sum(log.left_out.values())) == (57, 3)
    assert log.arrivals[-1] < DAY


def test_a_log_with_no_durations_names_the_columns_that_might_hold_them():
    log = hourly([9] * 8).select(
        "arrival", busy="duration", zzz=pl.col("arrival").dt.offset_by("1h")
    )
    with pytest.raises(
        InputError, match=r"no durations.*'zzz'.*'busy'|no durations.*'busy'.*'zzz'"
    ):
        fit(log, 2)


def test_a_closure_in_every_week_is_part_of_the_cycle():
    rates = weeks(3, weekend=1, scale=1).reshape(3, 7, 24)
    rates[:, 2] = 0
    pattern = fit_pattern(read_log(hourly(rates.ravel())))
    assert (len(pattern.calendar.holes), pattern.shape.period) == (0, WEEK)
    by_day = pattern.rates.reshape(7, 24).sum(axis=1) * 3600
    assert by_day == pytest.approx(rates[0].sum(axis=1), rel=0.05, abs=1)
    assert np.count_nonzero(by_day) == 6
