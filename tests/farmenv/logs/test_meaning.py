"""Which column is which, in what unit, on which clock, and what a blank means."""

import numpy as np
import polars as pl
import pytest

from farmenv import InputError, read_log
from farmenv._logs.estimating.pattern import fit_pattern
from farmenv._logs.log import clock_of
from farmenv.baselines import fit
from support import DATA

A, B = "2024-03-01 08:00", "2024-03-01 10:00"
A_END, B_END = "2024-03-01 09:00", "2024-03-01 11:00"


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        *(("nights", 86_400), ("hours", 3600), ("Total Hours", 3600), ("number_of_nights", 86_400)),
        *(("tripduration_mins", 60), ("durationminutes", 60), ("chargeTimeHrs", 3600)),
        *(("Duration (sec.)", 1), ("duration in ms", 1e-3), ("duration_weeks", 604_800)),
    ],
)
def test_a_unit_in_a_columns_name_is_used(read, name, seconds):
    content = f"arrival,{name}\n{A},2\n{B},3\n"
    assert read(content).durations.tolist() == [2 * seconds, 3 * seconds]


def test_a_column_that_the_user_names_keeps_its_unit_wherever_the_name_has_it(read):
    content = f"arrival,hours_parked,stay\n{A},2,2\n{B},3,3\n"
    assert read(content, duration="hours_parked").durations[0] == 7200
    assert "--duration-unit" in read(content, duration="stay").warnings[0]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("start,end,duration", f"{A},2024-03-01 09:00,60", f"{B},2024-03-01 11:00,60"),
        ("start,end,duration", f"{A},2024-03-01 09:00,01:00", f"{B},2024-03-01 11:00,01:00"),
        ("submit,start,end,duration", "0,900,4500,4500", "7200,7300,10900,3700"),
        ("submit,wait,end", "0,900,4500", "7200,100,10900"),
        ("created,scheduled_time,deleted", "0,900,4500", "7200,7300,10900"),
        ("end_timestamp,duration", "3600,3600", "10800,3600"),
        ("Departure,Return", f"{A},2024-03-01 09:00", f"{B},2024-03-01 11:00"),
        (
            "Start_plugin,Start_plugin_hour,End_plugout",
            f"{A},8,2024-03-01 09:00",
            f"{B},10,2024-03-01 11:00",
        ),
        (
            "created,ended,startTime,endTime",
            f"{A},2024-03-01 09:00,8,9",
            f"{B},2024-03-01 11:00,10,11",
        ),
        ("start,duration,membership_end", f"{A},3600,2025-01-01", f"{B},3600,2026-01-01"),
        ("Day,Time In,Time Out", "2024-03-01,21:30,22:30", "2024-03-01,23:30,00:30"),
        ("date,start,end", "2024-03-01,9:00 PM,10:00 PM", "2024-03-01,11:00 PM,12:00 AM"),
        ("start,end", f"{A},09:00", f"{B},11:00"),
        ("start,end,Charging Duration (min)", f"{A},{A_END},20", f"{B},{B_END},50"),
        ("start,end,duration_s", f"{A},{A_END},3600", f"{B},{B_END},0"),
        ("start,end,status", f"{A},{A_END},Active", f"{B},{B_END},Pending"),
        ("start_utc,end", f"{A},{A_END}", f"{B},{B_END}"),
        ("created_at,start,end", f"2024-04-01 02:00,{A},{A_END}", f"2024-04-01 02:01,{B},{B_END}"),
        ("created_at,entry,exit", f"{A_END},{A},{A_END}", f"{B_END},{B},{B_END}"),
        ("Checkout Time,Checkin Time", f"{A},{A_END}", f"{B},{B_END}"),
        ("start,Duration (dd:hh:mm)", f"{A},00:01:00", f"{B},00:01:00"),
        ("start,duration,unit", f"{A},60,minutes", f"{B},1,h"),
        ("Date,Time In,Time Out", "2024-03-01,0830,0930", ",1030,1130"),
        ("Date,Time In,Time Out", "2024-03-01,08:30,09:30", ",10:30,11:30"),
        (
            "Start Date,Start Time,End Date,End Time",
            "1.3.2024,21:00,1.3.2024,22:00",
            "1.3.2024,23:00,1.3.2024,24:00",
        ),
    ],
)
def test_two_jobs_of_an_hour_that_come_two_hours_apart(read, header, first, second):
    log = read(f"{header}\n{first}\n{second}\n", date_order="dmy")
    assert (log.arrivals.tolist(), log.durations.tolist()) == ([0, 7200], [3600, 3600])


@pytest.mark.parametrize(
    "named",
    [
        {"arrival": "Start Date", "end": "End Date"},
        {"arrival": "Start Time", "end": "End Time"},
        {"arrival": "Start Date+Start Time", "end": "End Time+End Date"},
    ],
)
def test_a_date_is_never_used_without_its_clock(named):
    assert read_log(DATA / "logs/split_date_time.csv", **named).durations.tolist() == [3600] * 4


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Start Date,Start Time,Return Date,End Time", "{0},08:00,2024-03-05,09:30"),
        ("Start Date,Time,End Date,Time", "{0},08:00,2024-03-05,09:30"),
        ("Date,Time In,Departure Date,Time Out", "{0},08:00,2024-03-05,09:30"),
        ("start,Hours,Minutes", "{0} 08:00,{1},30"),
        ("start,end,duration", "{0} 08:00,2024-03-05 09:30,01:30:00"),
        ("Date,Start,End,Duration", "{0},08:00,09:30,{1}:30:00"),
    ],
)
def test_a_stay_keeps_its_whole_days(read, header, row):
    rows = [row.format("2024-03-01", 97), row.format("2024-03-05", 1)]
    assert (read("\n".join([header, *rows])).durations / 3600).tolist() == [97.5, 1.5]


def test_a_duration_that_is_shorter_than_the_stay_is_used_with_a_warning(read):
    content = f"start,end,duration_min\n{A},{A_END},20\n{B},{B_END},30\n"
    assert "mean of 1,500 seconds, and the starts and ends give 3,600" in read(content).warnings[0]
    assert read(content, duration="none").durations.tolist() == [3600, 3600]


def test_a_closing_row_with_dates_is_a_total_unless_jobs_have_that_name(read):
    rows = [f"Shell,2024-03-{day:02} 08:00\n" for day in range(1, 10)]
    content = "operator,start\n" + "".join(rows) + f"Total,{A}\n"
    assert (len(read(content)), len(read(content.replace("Shell", "Total", 1)))) == (9, 10)


def test_a_date_whose_clock_is_not_found_gets_a_warning_with_a_flag_that_helps(read):
    content = "arrival,Klokke\n2024-03-01,08:00\n2024-03-02,09:00\n"
    assert "--arrival 'arrival+Klokke'" in read(content).warnings[0]
    assert read(content, arrival="arrival+Klokke").arrivals[1] == 25 * 3600


def test_a_hotels_dates_and_nights_are_joined_and_its_cancellations_reported(read):
    content = """\
arrival_date_year,arrival_date_month,arrival_date_week_number,arrival_date_day_of_month,\
stays_in_weekend_nights,stays_in_week_nights,reservation_status,reservation_status_date
2024,March,9,1,2,1,Check-Out,2024-03-04
2024,March,9,2,0,4,Canceled,2024-02-01
2024,April,14,1,0,2,Check-Out,2024-04-03
"""
    log = read(content)
    assert ((log.arrivals / 86_400).tolist(), (log.durations / 86_400).tolist()) == (
        [0, 1, 31],
        [3, 4, 2],
    )
    assert "--where 'reservation_status=Check-Out'" in log.warnings[0]


def test_a_week_number_is_no_time_of_day(read):
    rows = [f"2024,{month},{4 * month},1,2\n" for month in range(1, 13)]
    header = "ArrivalDateYear,ArrivalDateMonth,ArrivalDateWeekNumber,ArrivalDateDayOfMonth,nights\n"
    assert not (read(header + "".join(rows)).arrivals % 86_400).any()


def test_times_rounded_to_the_quarter_still_show_the_unit_of_the_durations(read):
    minutes = [7, 22, 11, 38, 19, 26]
    rows = [f"{900 * n},{900 * (n + round(m / 15))},{m}\n" for n, m in enumerate(minutes)]
    assert (read("start,end,duration\n" + "".join(rows)).durations / 60).tolist() == minutes


def test_the_column_that_was_passed_over_is_named():
    columns = read_log(DATA / "logs/arrival_hour.csv").columns
    assert (columns["arrival"], columns["passed over"][:21]) == ("Start", "Arrival holds numbers")


def test_waiting_that_cannot_be_taken_out_gets_a_warning(read):
    assert "--start" in read("submit,end\n0,5\n3,9\n").warnings[0]


def test_times_that_may_not_be_seconds_get_a_warning_where_the_load_depends_on_it(read):
    options = {"duration": "output_length", "duration_unit": 0.03}
    assert "--time-unit" in read_log(DATA / "logs/ms.jsonl", **options).warnings[0]
    assert read_log(DATA / "logs/ms.jsonl", **options, time_unit="ms").warnings == []
    assert read("arrival,duration\n0,3\n5,4\n").warnings == []


def test_where_keeps_the_rows_with_one_of_the_values_and_reads_no_others(read):
    content = "site,bay,arrival\nnorth,1,0\nsouth,1,oops\nNorth,2.0,4\neast,2,9\nnorth,3,11\n"
    assert read(content, where={"site": ["north", "east"], "bay": [1, 2]}).arrivals.tolist() == [
        0,
        4,
        9,
    ]
    with pytest.raises(InputError, match="no row has 'nort' in column 'site'; it holds 'north'"):
        read(content, where={"site": "nort"})
    with pytest.raises(InputError, match="did you mean 'site'"):
        read(content, where={"cite": "north"})


@pytest.mark.parametrize(
    ("cells", "sizes"),
    [
        (["8", "1", "0.5"], [8, 1, 1]),
        (["cpu=8,gres/gpu:a100=2,gres/gpu=2,node=1", "cpu=2,node=1", "gpu:v100:4"], [2, 4]),
    ],
)
def test_sizes_are_counts_or_the_gpus_of_a_list_of_resources(read, cells, sizes):
    content = "arrival|held\n" + "".join(f"{n}|{cell}\n" for n, cell in enumerate(cells))
    assert read(content, size="held").sizes.tolist() == sizes


def test_hours_are_those_of_the_local_clock():
    by_hour = fit_pattern(read_log(DATA / "logs/zone_hour.csv")).calendar.by_hour
    assert by_hour.nonzero()[0].tolist() == [8]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("start\n2024-03-30T08:00+01:00\n2024-04-01T08:00+02:00\n", {}),
        ("start\n2024-03-30 08:00\n2024-04-01 08:00\n", {"timezone": "Europe/Berlin"}),
        ("start\n2024-03-30T07:00Z\n2024-04-01T06:00Z\n", {"timezone": "Europe/Berlin"}),
        ("start_utc\n2024-03-30 07:00\n2024-04-01 06:00\n", {"timezone": "Europe/Berlin"}),
        ("start\n1711782000\n1711951200\n", {"timezone": "Europe/Berlin"}),
        ("start,Start_Time_Zone\n2024-03-30T07:00Z,CET\n2024-04-01T06:00Z,CEST\n", {}),
        ("start,timezone\n1711782000,Europe/Berlin\n1711951200,Europe/Berlin\n", {}),
    ],
)
def test_the_local_clock_follows_a_change_to_summer_time(read, content, options):
    log = read(content, **options)
    assert log.arrivals[1] == 47 * 3600
    assert (clock_of(log).at(log.arrivals) % 86_400).tolist() == [8 * 3600] * 2


@pytest.mark.parametrize("never", ["0", "0001-01-01T00:00:00", "9999-12-31", "0000-00-00 00:00:00"])
def test_a_time_that_stands_for_never_is_blank(read, never):
    log = read(f"start,end\n{A},2024-03-01 10:30\n{B},{never}\n")
    assert (log.durations.tolist(), log.running.tolist()) == ([9000, 1800], [False, True])


def jobs(count, spread, seed=0):
    """Ten at a time, with a mean duration of 10, as an export at the last arrival shows them."""
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.exponential(1, count))
    ends = starts + 10 * rng.lognormal(-(spread**2) / 2, spread, count)
    return starts, np.where(ends < starts[-1], ends, np.nan)


def mean_duration(starts, ends):
    return fit(pl.DataFrame({"start": starts, "end": ends}), 5).mean_duration


@pytest.mark.parametrize("spread", [0.3, 1.0])
def test_one_blank_cell_anywhere_hardly_moves_the_mean(spread):
    starts, ends = jobs(400, spread)
    whole = mean_duration(starts, ends)
    for row in (0, 100, 200, 300, 340, 360, 380):
        blanked = np.where(np.arange(400) == row, np.nan, ends)
        assert mean_duration(starts, blanked) == pytest.approx(whole, rel=0.02)


@pytest.mark.parametrize("spread", [0.3, 1.0, 1.8])
@pytest.mark.parametrize("share", [0.01, 0.2])
def test_ends_that_are_lost_at_random_hardly_move_the_mean(spread, share):
    starts, ends = jobs(20_000, spread)
    is_lost = np.random.default_rng(1).random(len(ends)) < share
    expected = mean_duration(starts[~is_lost], ends[~is_lost])
    assert mean_duration(starts, np.where(is_lost, np.nan, ends)) == pytest.approx(
        expected, rel=0.02
    )


def test_two_copies_of_a_log_get_a_warning():
    starts, ends = jobs(100, 1.0)
    log = pl.DataFrame({"start": starts, "end": ends})
    assert (read_log(log).warnings, len(read_log(pl.concat([log, log])).warnings)) == ([], 1)


def test_a_state_says_that_an_old_job_is_still_running(read):
    log = read("start,end,state\n0,,RUNNING\n1,,FAILED\n900,901,done\n990,991,done\n")
    assert np.array_equal(log.durations, [991, np.nan, 1, 1], equal_nan=True)
    assert log.running.tolist() == [True, False, False, False]


def test_a_duration_and_an_end_stand_in_for_each_other(read):
    log = read("start,end,duration\n0,,7\n100,108,\n900,909,9\n990,995,5\n")
    assert (log.durations.tolist(), log.running.any()) == ([7, 8, 9, 5], False)


def test_an_hour_of_the_day_is_no_arrival_time(read):
    log = read_log(DATA / "logs/hour_column.csv", price="fare")
    assert (len(log), log.arrivals[-1] / 86_400) == (200, pytest.approx(21.8, abs=0.05))
    with pytest.raises(InputError, match="--arrival"):
        read("start_hour,duration\n17,60\n3,60\n22,60\n")


@pytest.mark.parametrize(
    ("header", "role"),
    [
        ("start_time,pickup_time,end", "arrival"),
        ("arrival,end_time,exit_time", "end"),
        ("arrival,duration,runtime", "duration"),
        ("arrival,value,wtp", "value"),
        ("arrival,price,total_amount", "price"),
    ],
)
def test_two_columns_that_could_both_be_meant_are_named(read, header, role):
    first, second = [name for name in header.split(",") if name not in ("arrival", "end")]
    content = f"{header}\n100,200,300\n400,500,700\n"
    with pytest.raises(InputError, match=f"'{first}' and '{second}' .* --{role}"):
        read(content)
    assert read(content, **{role: second}).columns[role].startswith(second)


def test_two_currencies_are_not_added(read):
    with pytest.raises(InputError, match=r"column 'currency'.*--where 'currency=INR'"):
        read_log(DATA / "logs/two_currencies.csv")
    assert len(read_log(DATA / "logs/two_currencies.csv", where={"currency": "usd"})) > 2
    with pytest.raises(InputError, match=r"mixes \$ and €"):
        read("arrival,price\n0,$5\n9,€4\n")


def test_several_payments_for_one_stay_are_named():
    with pytest.raises(InputError, match=r"12 rows repeat .*'Confirmation Code'"):
        read_log(DATA / "logs/ledger.csv", price="Amount")
    assert len(read_log(DATA / "logs/ledger.csv", where={"Type": "Reservation"})) == 36


@pytest.mark.parametrize("role", ["price", "value"])
def test_a_paid_trip_of_no_length_is_a_sale(role):
    trips = {"arrival": 900 * np.arange(100), "duration": [600, 0, 660, 720] * 25, "fare": 5}
    fitted = fit(read_log(pl.DataFrame(trips), **{role: "fare"}), 3)
    assert "or 500.0 in all" in fitted.verdict[1]
