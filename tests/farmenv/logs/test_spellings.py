import gzip
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

from farmenv import InputError, read_log

START = datetime(2024, 3, 13, 23, 58)
ARRIVALS, DURATIONS, VALUES = (
    [0, 60, 60, 300, 1500],
    [12.5, 90061, 3, 0, 1234.25],
    [1.5, 2, 0.25, 7, 3],
)
TIMES = [START + timedelta(seconds=seconds) for seconds in ARRIVALS]


def table(
    time=str, duration=str, value=str, separator=",", header=("arrival", "duration", "value")
):
    rows = zip(map(time, TIMES), map(duration, DURATIONS), map(value, VALUES), strict=True)
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


def comma(number):
    return str(number).replace(".", ",")


def spelt(spelling):
    return table(lambda time: f'"{time.strftime(spelling)}"')


def zoned(time):
    """The first is in UTC, and the others are in zones on either side."""
    return time.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=time.minute % 3 - 1)))


def clock(seconds):
    days, rest = divmod(seconds, 86400)
    return (
        f"{days:.0f}-" * bool(days)
        + f"{rest // 3600:02.0f}:{rest // 60 % 60:02.0f}:{rest % 60:05.2f}"
    )


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
FRAME = pd.DataFrame({"arrival": TIMES, "duration": DURATIONS, "value": VALUES})
VARIANTS = {
    "clean": CLEAN,
    "tabs": table(separator="\t"),
    "pipes": table(separator="|"),
    "padded": table(separator=" , "),
    "spaces": table(datetime.isoformat, separator="  "),
    "decimal commas": table(duration=comma, value=comma, separator=";"),
    "quoted decimal commas": table(duration=lambda x: f'"{comma(x)}"'),
    "thousands": table(duration=lambda x: f'"{x:,.2f}"', value=lambda x: f"${x}"),
    "a line that names the separator": "sep=;\n" + table(separator=";"),
    "one pound sign": table(value=lambda x: f"£{x}"),
    "a legacy euro sign": table(value=lambda x: f"{x} €").encode("cp1252"),
    "euros after a comma": table(duration=comma, value=lambda x: f"{comma(x)} €", separator=";"),
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "legacy": ("Données\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "titles": "Arrival time and duration of jobs,,\nDate,2024-04-01,\n\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "header twice": "".join([*LINES[:3], LINES[0], *LINES[3:]]),
    "other names": table(header=("Submit Time", "RUN_TIME", "Valuation")),
    "unit in the name": table(
        duration=lambda x: str(x * 1000), header=("time", "Duration (ms)", "wtp")
    ),
    "unit in the values": table(duration=lambda x: f"{x / 60} min"),
    "unsorted": "".join(LINES[i] for i in (0, 5, 2, 1, 4, 3)),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "json lines": "\n".join(
        json.dumps(r | {"x": {}}, default=str) for r in FRAME.to_dict("records")
    ),
    "json array": FRAME.to_json(orient="records", date_format="iso", indent=1),
    "json under a key": json.dumps(
        {"errors": [{"code": 1}] * 9, "data": {"jobs": FRAME.to_dict("records")}}, default=str
    ),
    "a closing total": CLEAN + "Total,91310.75,13.75\n",
    "a count of rows": CLEAN + "\n(5 rows)\n",
    "rows in quotes": "".join(f'"{line.strip()}";;\n' for line in LINES),
    "one row in quotes": CLEAN.replace(LINES[2], f'"{LINES[2].strip()}"\n'),
    "markdown": "".join(
        f"| {line.strip()} |\n".replace(",", " | ")
        for line in [LINES[0], "---,---,---", *LINES[1:]]
    ),
    "aligned": FRAME.to_string(index=False),
    "date and time apart": table(
        lambda time: time.strftime("%d.%m.%Y,%H:%M"), header=("Date", "Time", "duration", "value")
    ),
    "a date with midnight, and a time": table(
        lambda time: time.strftime("%Y-%m-%dT00:00:00,%I:%M %p"),
        header=("StartDate", "StartTime", "duration", "value"),
    ),
    "a time in parts": table(
        lambda time: time.strftime("%Y,%B,%d,%H,%M"),
        header=("year", "month", "day", "hour", "minute", "duration", "value"),
    ),
    "digits for both": table(
        lambda time: f"{time:%Y%m%d},{time.hour * 100 + time.minute}",
        header=("date", "time", "duration", "value"),
    ),
    "units in words": table(
        duration=lambda x: f"{x // 3600:.0f}h {x % 3600 // 60:.0f}min. {x % 60}s"
    ),
    "iso durations": table(duration=lambda x: f"PT{x // 60:.0f}M{x % 60}S"),
    "zones": table(lambda time: zoned(time).isoformat()),
    "zones after a space": table(lambda time: zoned(time).strftime("%Y-%m-%d %H:%M:%S %z")),
    "epoch": table(lambda time: str(time.replace(tzinfo=UTC).timestamp())),
    "clock durations": table(duration=clock),
    "pandas durations": table(duration=lambda x: str(pd.Timedelta(seconds=x))),
    **{
        spelling: spelt(spelling)
        for spelling in [
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S,000",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%b %d, %Y %I:%M%p",
            "%d %B %Y, %H:%M",
            "%d-%b-%y %H:%M",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
            "%d/%b/%Y:%H:%M:%S +0000",
            "%Y%m%dT%H%M%S",
            "%a %b %d %Y %H:%M:%S GMT+0530 (India Standard Time)",
            "%A, %d-%b-%y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S PDT %Y",
            "%Y-%m-%d %H:%M:%S -0700 MST",
            "%m/%d/%Y, %I:%M:%S\u202f%p",
        ]
    },
}


def assert_clean(log):
    assert log.arrivals == pytest.approx(ARRIVALS, abs=1e-5)
    assert log.durations == pytest.approx(DURATIONS)
    assert (log.valuations.tolist(), log.running.any()) == (VALUES, False)


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_reads_the_same_however_it_was_saved(read, name):
    log = read(VARIANTS[name])
    assert_clean(log)
    assert log.time_of_day == 23 * 3600 + 58 * 60


def test_data_frames_and_parquet_read_the_same(tmp_path):
    typed = FRAME.assign(
        arrival=FRAME["arrival"].dt.tz_localize("Asia/Tokyo"),
        duration=pd.to_timedelta(DURATIONS, unit="s"),
    )
    polars = pl.DataFrame({"arrival": TIMES, "duration": DURATIONS, "value": VALUES}, strict=False)
    polars.write_parquet(tmp_path / "jobs[1].parquet")
    frames = [FRAME, FRAME.astype(str), FRAME.set_index("arrival"), typed, polars]
    for source in (*frames, tmp_path / "jobs[1].parquet"):
        assert_clean(read_log(source))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (
            spelt("%d/%m/%Y %H:%M").replace('"13/', '"03/').replace('"14/', '"04/'),
            "--date-order dmy or mdy",
            {"date_order": "dmy"},
        ),
        (spelt("%y-%m-%d %H:%M"), "--date-order", {"date_order": "ymd"}),
        (
            table(lambda t: f"{t.timestamp() * 1000:.0f}"),
            "--time-unit",
            {"time_unit": "ms", "duration_unit": "s"},
        ),
        (
            table(lambda t: str((t - datetime(1899, 12, 30)) / timedelta(1))),
            "--time-unit",
            {"time_unit": "d", "duration_unit": "s"},
        ),
        (CLEAN.replace("23:58:00", "23:58:00Z"), "--timezone", {"timezone": "UTC"}),
        (
            CLEAN + "soon,91310.75,13.75\n",
            "row 6 .* 'soon'.*--skip-bad-rows",
            {"skip_bad_rows": True},
        ),
        (table(header=("when", "duration", "value")), "'when'.*--arrival", {"arrival": "WHEN"}),
    ],
)
def test_what_is_ambiguous_gets_a_message_with_the_flag_that_settles_it(
    read, content, message, remedy
):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_clean(read(content, **remedy))


@pytest.mark.parametrize(
    ("cell", "flag", "choices"),
    [
        ("1,234", "--decimal", {"decimal": {",": 1.234, ".": 1234}}),
        ("1.234", "--decimal", {"decimal": {",": 1234, ".": 1.234}}),
        ("01:30", "--duration-unit", {"duration_unit": {"min": 90, "h": 5400}}),
    ],
)
def test_an_ambiguous_duration_is_read_as_the_user_says(read, cell, flag, choices):
    content = f"arrival;duration\n0;{cell}\n5;{cell}\n"
    with pytest.raises(InputError, match=flag):
        read(content)
    ((option, answers),) = choices.items()
    for answer, seconds in answers.items():
        assert read(content, **{option: answer}).durations[0] == seconds


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (LINES[0], {}, "two different times"),
        (table(duration=comma), {}, "more fields than the header"),
        (CLEAN, {"duration": "duraton"}, "did you mean 'duration'"),
        (CLEAN, {"time_unit": "weeks"}, "unknown --time-unit"),
        (CLEAN.replace("value", "duration"), {}, "could each be the duration"),
        (CLEAN.replace("duration", "tokens"), {"duration": "tokens"}, "--duration-unit"),
        (CLEAN.replace("12.5", "inf"), {}, "'inf' is not a duration"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], {}, "damaged"),
        (b"PK\x03\x04", {}, "save the table as CSV"),
        ('{"arrival": 1}\n{"arrival":', {}, "line 2"),
    ],
)
def test_what_cannot_be_read_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_clock_change_is_undone_when_the_zone_is_given(read):
    content = "arrival\n2024-03-31 01:59:00\n2024-03-31 03:01:00\n"
    assert read(content, timezone="Europe/Berlin").arrivals[1] == 120


def test_sacct_output_skips_steps_and_waiting_jobs_and_censors_running_ones(read):
    log = read("""\
JobID|JobName|Submit|Start|End|Elapsed|State
1|a "b|2024-01-01T00:00:00|2024-01-01T00:10:00|2024-01-02T00:10:05|1-00:00:05|COMPLETED
1.batch|batch|2024-01-01T00:10:00|2024-01-01T00:10:00|2024-01-02T00:10:05|1-00:00:05|COMPLETED
2_1|c|2024-01-01T00:01:00|2024-01-01T00:02:00|Unknown|02:00:00|RUNNING
3|d|2024-01-01T00:02:00|Unknown|Unknown|00:00:00|PENDING
4|e|2024-01-01T00:03:00|None|2024-01-01T00:04:00|00:00:00|CANCELLED by 7
""")
    assert (log.arrivals.tolist(), log.durations.tolist()) == ([0, 60], [86405, 7200])
    assert log.running.tolist() == [False, True]
    assert log.left_out == {"a step of a job": 1, "never started": 2}


def test_the_standard_workload_format(read):
    rest = " -1" * 14
    log = read(f"; MaxNodes: 4\n;\n  1 10 5 100{rest}\n2  25 -1 -1{rest}\n; late\n3 40 0 7{rest}\n")
    assert log.arrivals.tolist() == [0, 15, 30]
    assert np.array_equal(log.durations, [100, np.nan, 7], equal_nan=True)
    assert not log.running.any()


def test_a_job_with_no_end_is_running_until_the_log_ends(read):
    log = read("start,end\n0,10\n,5\n4,\n20,50\n30,29\n")
    assert (log.durations.tolist(), log.running.tolist()) == ([10, 46, 30], [False, True, False])
    assert log.left_out == {"no arrival time": 1, "a negative duration": 1}


def test_a_job_that_declined_has_no_duration_and_is_not_running(read):
    log = read("time,duration,price,accepted\n0,5,1,Yes\n1,,2,no\n2,0,3,N\n3,,1,TRUE\n")
    assert np.array_equal(log.durations, [5, np.nan, np.nan, 2], equal_nan=True)
    assert log.running.tolist() == [False, False, False, True]
    assert log.quotes.accepted.tolist() == [1, 0, 0, 1]


def test_the_earlier_part_knows_nothing_of_later_endings(read):
    early = read("time,duration\n0,3\n1,50\n10,1\n").first(2)
    assert (early.durations.tolist(), early.running.tolist()) == ([3, 9], [False, True])


def test_a_blank_duration_is_running_only_where_that_is_plausible(read):
    log = read("time,duration\n0,n/a\n5,10\n990,\n992,3\n")
    assert np.array_equal(log.durations, [np.nan, 10, 5, 3], equal_nan=True)
    assert log.running.tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("content", "arrivals", "durations"),
    [
        (
            "arrival,end,status\n0,3,ok\n1,,Rejected\n2,,FAILED\n4,9,ok\n",
            [0, 1, 2, 4],
            [3, np.nan, np.nan, 5],
        ),
        ("arrival,start,end,accepted\n0,2,5,yes\n1,,,no\n", [0, 1], [3, np.nan]),
        ("arrival,duration\n1700000000,3\n-1,4\n1700000009,5\n", [0, 9], [3, 5]),
        ("time,duration\n1970-01-01,3\n2024-01-01,4\n2024-01-02,5\n", [0, 86400], [4, 5]),
        ("JobID,Submit,Elapsed\n7,0,3\n7.batch,0,3\n8.pbs,5,4\n", [0, 5], [3, 4]),
        ("arrival\tduration\n0,5\t1.250\n7,5\t980\n", [0, 7], [1250, 980]),
        ("arrival,duration,completed\n0,3,yes\n5,4,no\n", [0, 5], [3, 4]),
        ("arrival,started,end\n100,1,103\n105,0,109\n", [0, 5], [3, 4]),
        ("timestamp,start_time,end_time\n9,0,9\n6,2,6\n", [0, 2], [9, 4]),
        ("arrival,duration\n20240301100059,3\n20240301100100,4\n", [0, 1], [3, 4]),
        ("Date,Time,duration\n2024-03-01,23:59:00,3\n2024-03-02,00:01:00,4\n", [0, 120], [3, 4]),
        (";arrival;duration\n;0;3\n;5;4\n", [0, 5], [3, 4]),
        ('arrival|name|duration\n0|"b|c"|3\n5|d|4\n', [0, 5], [3, 4]),
        ('arrival,note,duration\n0,"two\nlines",3\n5,d,4\n', [0, 5], [3, 4]),
    ],
)
def test_logs_that_invite_a_misreading(read, content, arrivals, durations):
    log = read(content)
    assert log.arrivals.tolist() == arrivals
    assert np.array_equal(log.durations, durations, equal_nan=True)


def test_a_stray_quotation_mark_never_swallows_rows(read):
    with pytest.raises(InputError, match="stray quotation mark"):
        read('arrival\tduration\tnote\n0\t1\t"hello\n1\t2\tx\n2\t3\tbye"\n3\t4\ty\n')


def test_a_column_can_be_turned_off_or_be_named_for_its_unit(read):
    log = read("arrival,minutes,value\n0,2,x\n5,3,y\n", duration="minutes", value="none")
    assert (log.durations.tolist(), log.valuations) == ([120, 180], None)


def test_a_frame_may_hold_time_spans_and_columns_of_any_other_type():
    spans = [timedelta(seconds=seconds) for seconds in (0, 5, 3, 9)]
    log = read_log(pl.DataFrame({"tags": [[1], [2]], "arrival": spans[:2], "end": spans[2:]}))
    assert (log.arrivals, log.durations) == (pytest.approx([0, 5]), pytest.approx([3, 4]))
