"""Each format of file, on invented logs in the shapes of real exports."""

import io
import json
import re
import shutil
import subprocess
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest
import xlsxwriter

from farmenv import InputError, read_log
from farmenv._logs.reading.formats import records, text
from farmenv.baselines import fit
from support import DATA

LOGS = DATA / "logs"


@pytest.mark.parametrize(
    ("name", "jobs", "gap", "duration", "warned"),
    [
        ("sacct_fixed_shift.txt", 3, 3600, 600, ""),
        ("sacct_fixed.txt", 3, 3600, 3600, ""),
        ("sacct_pipe.txt", 3, 3600, 3600, ""),
        ("sacct_raw_id.txt", 3, 60, 240, ""),
        ("partial.swf", 3, 60, 50, ""),
        ("pbs.log", 2, 7200, 3600, ""),
        ("k8s.csv", 2, 200, 60, ""),
        ("split_date_time.csv", 4, 47_400, 3600, ""),
        ("one_date_two_clocks.csv", 3, 43_200, 3600, ""),
        ("js_date.csv", 2, 7200, 3600, ""),
        ("array.json", 2, 7200, 3600, ""),
        ("year0014.csv", 2, 7200, 3600, "The year"),
        ("quoted_rows.csv", 2, 7200, 60, ""),
        ("arrival_hour.csv", 2, 95_400, 3600, ""),
        ("nights.csv", 3, 129_600, 172_800, "whole days"),
        ("lost_end.csv", 12, 86_400, 3600, "row 2 "),
        ("one_blank_duration.csv", 299, 2.3243, 63.37, "row 1 "),
        ("multi_gpu.txt", 3, 3600, 3600, "--size"),
    ],
)
def test_a_log_in_a_real_shape_needs_no_flag(name, jobs, gap, duration, warned):
    fitted = fit(LOGS / name, 8)
    found = (fitted.jobs, 1 / fitted.arrival_rate, fitted.mean_duration)
    assert found == pytest.approx((jobs, gap, duration), rel=1e-4)
    assert any(warned in warning for warning in fitted.log.warnings) == bool(warned)
    assert not any("daily cycle" in warning for warning in fitted.warnings)


def ruled(widths, *rows):
    """As sacct prints, which pads by bytes."""
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    cells = ([c.encode().rjust(w) for c, w in zip(row, widths, strict=True)] for row in rows)
    return b"".join(b" ".join(row) + b" \n" for row in cells)


def test_fixed_columns_survive_accents_blanks_and_ids_that_are_cut_short(read):
    log = read(
        ruled(
            (12, 10, 9, 19, 10),
            ("JobID", "JobName", "Partition", "Submit", "Elapsed"),
            ("12345678_10+", "größe ünd", "gpu", "2024-03-01T08:00:00", "1-00:00:00"),
            ("12345678_10+", "batch", "", "2024-03-01T08:00:05", "1-00:00:00"),
            ("12345678_10+", "python", "", "2024-03-01T08:00:06", "23:00:00"),
            ("12345678_10+", "", "gpu", "2024-03-01T08:00:00", "00:01:00"),
            ("12345679", "a b", "cpu", "2024-03-01T09:00:00", "02:30"),
            ("12345679.ex+", "extern", "", "2024-03-01T09:00:00", "02:30"),
        ).replace(b"gr\xc3\xb6\xc3\x9fe \xc3\xbcnd", b" gr\xc3\xb6\xc3\x9fe \xc3\xbc"[1:])
    )
    assert (log.durations.tolist(), log.left_out) == ([86_400, 60, 150], {"a step of a job": 3})


def test_a_table_kept_apart_by_spaces_never_shifts(read):
    aligned = "note  arrival  wait_ms  duration\nx           0        7         3\n"
    assert read(aligned + "            5        8         4\n").durations.tolist() == [3, 4]
    ragged = "note arrival duration cost\n" + "x 0 3 9\ny 1 4 9\n5 6 9\n"
    with pytest.raises(InputError, match=r"row 3 .* more or fewer fields.*--skip-bad-rows"):
        read(ragged)
    assert read(ragged, skip_bad_rows=True).durations.tolist() == [3, 4]


@pytest.mark.parametrize("end", ["", "|"])
def test_a_stray_bar_is_put_in_the_field_that_holds_it(read, end):
    rows = [
        "JobID|JobName|Partition|Constraints|Submit|Elapsed",
        "1|a|gpu||2024-03-01T08:00:00|00:00:01",
        "2|cat x|wc|gpu||2024-03-01T09:00:00|00:00:02",
        "3|b|gpu|a100|v100|h100|2024-03-01T10:00:00|00:00:03",
        "4|c|cpu||2024-03-01T11:00:00|00:00:04",
    ]
    log = read("".join(f"{row}{end}\n" for row in rows), where={"partition": "GPU"})
    assert (log.durations.tolist(), log.left_out) == ([1, 2, 3], {"another Partition": 1})


def test_a_requeued_job_is_one_job_and_so_is_one_that_two_exports_hold(read):
    log = read("""\
JobID|Submit|Start|Elapsed|State
1|2024-01-01T00:00:00|2024-01-01T00:00:00|00:10:00|PREEMPTED
1|2024-01-01T00:10:00|2024-01-01T00:30:00|00:05:00|REQUEUED
2|2024-01-01T00:01:00|2024-01-01T00:01:00|00:59:00|RUNNING
1|2024-01-01T00:35:00|2024-01-01T00:40:00|00:01:00|COMPLETED
3|2024-01-01T00:02:00|2024-01-01T00:02:00|00:00:07|PREEMPTED
JobID|Submit|Start|Elapsed|State
2|2024-01-01T00:01:00|2024-01-01T00:01:00|02:00:00|COMPLETED
""")
    assert (log.arrivals.tolist(), log.durations.tolist()) == ([0, 60, 120], [960, 7200, 7])
    assert not log.running.any()


def test_parts_of_the_standard_workload_format_are_summed_if_no_line_holds_the_whole(read):
    def line(job, submit, run, status):
        return f"{job} {submit} 0 {run} 1 -1 -1 1 -1 -1 {status}{' -1' * 7}\n"

    head = "; UnixStartTime: 1709280000\n; TimeZoneString: Asia/Tokyo\n"
    log = read(head + line(1, 0, 60, 2) + line(1, -1, 40, 3) + line(2, 50, 30, 1))
    assert (log.durations.tolist(), log.time_of_day) == ([100, 30], 17 * 3600)
    assert log.left_out == {"a part of a pre-empted job": 1}


def pbs(kind, job, created, start, end=None, more=""):
    zero, stamp = 1709280000, datetime(2024, 3, 1, 1) + timedelta(seconds=end or start)
    times = f"ctime={zero + created} start={zero + start}" + f" end={zero + (end or 0)}" * bool(end)
    return f'{stamp:%m/%d/%Y %H:%M:%S};{kind};{job}.srv;account="a b" queue=q {times} {more}\n'


def test_pbs_accounting_counts_each_job_once_on_the_local_clock(read):
    log = read(
        "03/01/2024 01:00:00;Q;1.srv;queue=q\n"
        + pbs("S", 1, 0, 10)
        + pbs("R", 1, 0, 10, 40)
        + pbs("Y", "R7", 0, 50, 9999)
        + pbs("S", 1, 0, 100)
        + pbs("E", 1, 0, 100, 700, "resources_used.walltime=00:10:00")
        + pbs("E", "2[1]", 60, 600, 800)
        + pbs("E", "2[]", 60, 600, 800)
        + pbs("S", 3, 90, 750)
        + "03/01/2024 01:14:00;L;license;floating license hour:0\n"
    )
    assert (log.arrivals.tolist(), log.durations.tolist()) == ([0, 60, 90], [630, 200, 50])
    assert (log.running.tolist(), log.time_of_day) == ([False, False, True], 3600)


def test_nested_json_gives_a_pods_time_on_its_node(read):
    def pod(created, started, finished, phase="Succeeded"):
        state = {"terminated": {"finishedAt": f"2024-03-01T{finished}:00Z"}} if finished else {}
        status = {"phase": phase, "containerStatuses": [{"state": state}]}
        status |= {"startTime": f"2024-03-01T{started}:00Z"} if started else {}
        return {"metadata": {"creationTimestamp": f"2024-03-01T{created}:00Z"}, "status": status}

    pods = [pod("08:00", "08:30", "08:31"), pod("08:10", "", "", "Pending")]
    log = read(json.dumps({"kind": "List", "items": [*pods, pod("09:00", "09:00", "09:02")]}))
    assert (log.durations.tolist(), log.left_out) == ([60, 120], {"never started": 1})


@pytest.mark.parametrize(
    "write",
    [
        lambda a, b: json.dumps([{"page": 0, "data": a}, {"page": 1, "data": b}]),
        lambda a, b: "\n".join(json.dumps({"status": "ok", "data": each}) for each in (a, b)),
        lambda a, b: "".join(json.dumps(each, indent=1) for each in (a, b)),
        lambda a, b: json.dumps({"north": a, "south": b}),
    ],
)
def test_jobs_in_several_arrays_are_all_read(read, write):
    jobs = [{"start": start, "duration": 3} for start in range(6)]
    assert read(write(jobs[:3], jobs[3:])).arrivals.tolist() == list(range(6))


@pytest.mark.parametrize(("column", "step"), [("User", ""), ("JobName", "batch")])
def test_steps_are_known_without_an_id(read, column, step):
    rows = [
        f"{name}|2024-03-01T0{hour}:00:00|00:01:00\n" for hour in (8, 9) for name in ("a", step)
    ]
    log = read(f"{column}|Submit|Elapsed\n" + "".join(rows))
    assert (len(log), len(log.warnings)) == (2, column == "JobName")


def test_a_row_that_cannot_be_split_is_never_dropped_in_silence(read):
    rows = [f"{job}|2024-03-01T0{job}:00:00|00:01:00\n" for job in range(4)]
    with pytest.raises(InputError, match=r"row 5 .* more fields"):
        read("JobID|Submit|Elapsed\n" + "".join(rows) + "5|x|2024-03-01T09:00:00|00:01:00\n")


def test_a_jobs_attempts_are_summed(read):
    def job(number, *spans):
        attempts = [{"start_time": start, "end_time": end} for start, end in spans]
        return {"status": "Pass", "jobid": f"j{number}", "submitted": number, "attempts": attempts}

    log = read(json.dumps([job(10, (12, 15), (20, 30)), job(11), job(14, (14, 16))]))
    assert (log.arrivals.tolist(), log.durations.tolist()) == ([0, 4], [13, 2])


def test_a_json_document_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(records, "MOST_CHARACTERS", 20)
    with pytest.raises(InputError, match="JSON Lines"):
        read('[{"arrival": 1}, {"arrival": 2}]')


def workbook(**sheets):
    formats = {datetime: "yyyy-mm-dd hh:mm", date: "dd/mm/yy", time: "hh:mm", timedelta: "[h]:mm"}
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                for place, cell in enumerate(row):
                    shown = book.add_format({"num_format": formats.get(type(cell), "General")})
                    sheet.write(number, place, cell, shown)
    return content.getvalue()


def test_a_workbook_with_a_title_clocks_long_durations_and_a_total(read):
    rows = [
        ["Sessions"],
        [],
        ["Date", "Start", "Duration", "Value"],
        [date(2024, 3, 1), time(8, 30), timedelta(hours=30.5), 1.234],
        [date(2024, 3, 2), time(0, 0), timedelta(days=70), 2],
        ["Total", None, timedelta(days=70, hours=30.5), 3.234],
    ]
    log = read(workbook(Notes=[["by the front desk"]], Jobs=rows))
    assert (log.arrivals.tolist(), log.valuations.tolist()) == ([0, 15.5 * 3600], [1.234, 2])
    assert (log.durations.tolist(), log.left_out) == ([109_800, 70 * 86_400], {"a total": 1})
    assert "only 'Jobs' was read" in log.warnings[0]


def test_dates_whose_day_and_month_a_spreadsheet_swapped_are_put_right(read):
    cells = [
        datetime(2024, 11, 3, 8),
        datetime(2024, 12, 3, 8),
        *(f"{d}/03/2024 08:00" for d in (13, 14, 15)),
    ]
    log = read(workbook(Jobs=[["start"], *([cell] for cell in cells)]))
    assert (log.arrivals / 86_400).tolist() == [0, 1, 2, 3, 4]


def test_sheets_with_one_header_form_one_log(read):
    def month(number):
        return [["start", "minutes"], *([datetime(2024, number, day, 9), day] for day in (1, 2))]

    content = workbook(March=month(3), April=month(4))
    assert (len(read(content)), len(read(content, where={"sheet": "April"}))) == (4, 2)


def test_a_zip_archive_is_read_if_it_holds_one_file(read):
    def zipped(*names):
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for name in names:
                archive.writestr(name, "arrival,duration\n0,3\n5,4\n")
        return content.getvalue()

    assert read(zipped("a.csv", "__MACOSX/._a.csv")).durations.tolist() == [3, 4]
    with pytest.raises(InputError, match="holds 2 files"):
        read(zipped("a.csv", "b.csv"))


@pytest.mark.parametrize(
    ("content", "said", "unsaid"),
    [
        ((LOGS / "sacct_noheader.txt").read_text(), "header is missing.*--noheader", "--arrival"),
        ("2024-03-01 08:00,60\n2024-03-01 09:00,60\n", "header is missing", "--arrival"),
        ("My jobs\n0,60,1\n5,60,1\n", "header is missing", "--arrival"),
        ("0 60\n5 60\n", "header is missing", "--arrival"),
        ("JobID|State|ExitCode\n1|FAILED|1:0\n", "sacct --allusers", "--arrival"),
        ("name,colour\na,red\nb,blue\n", "none of the columns", "--arrival"),
        ("bid,answer\n5,yes\n9,no\n", "--quotes", "--skip"),
        ("start,end\n03/01 08:00,03/01 09:00\n03/02 08:00,03/02 09:00\n", "no year", "--skip"),
        ("start\n2024-13-45 08:00\n2024-14-45 08:00\n", "none of its values", "--skip"),
        ("arrival,duration\n0,1,5\n1,2,5\n", "more fields", "--skip"),
        ("start,end\n5,2\n9,3\n", "come before", "--skip"),
        ("JOBID   USER    STAT  QUEUE  SUBMIT_TIME\n1 u DONE q Mar 1 08:00\n", "LSF.*awk", "--a"),
        (" ID     OWNER   SUBMITTED   RUN_TIME\n1.0 u 3/1 08:00 0+01:00:00\n", "-json", "--a"),
        ('{"arrival": {"0": 1, "1": 2}}', "no array of objects", "--a"),
        ('[{"arrival": 1}, {"arr', "cut short", "--a"),
    ],
)
def test_a_refusal_names_its_cause_and_no_flag_that_would_not_help(read, content, said, unsaid):
    with pytest.raises(InputError, match=said) as refusal:
        read(content)
    assert unsaid not in str(refusal.value)


@pytest.mark.skipif(not shutil.which("awk"), reason="the advice needs awk")
@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("lsb.acct", '"JOB_FINISH" "10.1" {end} 7 0 0 1 {submit} 0 0 {start} "user" "normal"'),
        ("accounting", "q:host:group:user:name:7:sge:0:{submit}:{start}:{end}" + ":0" * 34),
    ],
)
def test_the_export_that_a_refusal_advises_is_read(tmp_path, name, line):
    times = [{"submit": t, "start": t + 9, "end": t + 69} for t in (1709280000, 1709280100)]
    (tmp_path / name).write_text("".join(line.format(**each) + "\n" for each in times))
    with pytest.raises(InputError) as refusal:
        read_log(tmp_path / name)
    subprocess.run(re.search("awk .*", str(refusal.value))[0], shell=True, check=True, cwd=tmp_path)
    assert read_log(tmp_path / "jobs.csv").durations.tolist() == [60, 60]


def test_a_log_reads_the_same_in_small_pieces(read, monkeypatch):
    """Only late rows settle the order of its dates and its decimal mark."""
    rows = [
        f'{job};{job // 3 + 1:02}/03/2024 08:{job:02};{"0,5" if job == 59 else "1,250"};"a\nb"\n'
        f"{job}.0;{job // 3 + 1:02}/03/2024 08:{job:02};1;step\n"
        for job in range(60)
    ]
    content = "JobID;start;duration;note\n" + "".join(rows)
    whole = read(content)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 500)
    pieces = read(content)
    assert whole.durations.tolist() == pieces.durations.tolist() == [1.25] * 59 + [0.5]
    assert np.array_equal(whole.arrivals, pieces.arrivals)
    assert pieces.arrivals[3] == 86_400 + 180
