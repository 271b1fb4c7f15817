"""Runs that hang, fail, are interrupted or are started together."""

import errno
import json
import os
import re
import shutil
import signal
import sys

import filelock
import pytest

from farmenv import InputError
from farmenv.agents import benchmark, load_results, load_run, train
from farmenv.baselines import evaluate
from support import ROOT, started, wait_until
from their_agents import Steady

MOODY = "--agent their_agents:Moody --scenario paper --out out --workers 1"
pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.fixture
def moods(tmp_path, monkeypatch):
    monkeypatch.setenv("FARMENV_TEST_MOODS", str(tmp_path))
    return tmp_path


@pytest.mark.thorough
def test_trainings_started_together_each_get_a_folder(moods):
    (moods / "hang-0").touch()
    commands = [started("train their_agents:Moody --steps 900 --json", moods) for _ in range(2)]
    wait_until(lambda: len(list(moods.glob("started-*"))) == 2)
    with pytest.raises(InputError, match="in use by another"):
        train(Steady, steps=10, out=moods / "runs" / "their_agents-Moody-paper-1", overwrite=True)
    (moods / "hang-0").unlink()
    folders = {json.loads(command.communicate()[0])["out"] for command in commands}
    assert [load_run(moods / folder).steps for folder in folders] == [900, 900]


@pytest.mark.thorough
def test_a_benchmark_holds_its_folder_names_what_hangs_and_stops_cleanly(moods):
    (moods / "hang-1").touch()
    with started(f"benchmark {MOODY} --steps 2000 --seeds 2", moods) as first:
        while "under way: their_agents:Moody on paper, seed 1" not in (
            line := first.stderr.readline()
        ):
            assert line
        with pytest.raises(InputError, match="in use by another"):
            benchmark(moods / "out", ["their_agents:Moody"], scenarios=["paper"], steps=50_000)
        first.send_signal(signal.SIGINT)
        errors = first.communicate(timeout=60)[1]
    assert (first.returncode, "Traceback" in errors, "resume" in errors) == (130, False, True)
    assert [json.loads(path.read_text())["seed"] for path in moods.glob("out/finished/*")] == [0]


@pytest.mark.usefixtures("no_report")
@pytest.mark.thorough
def test_a_hang_and_an_error_are_recorded_with_their_place_and_can_be_retried(moods, cli):
    for mood in ("hang-0", "raise-1"):
        (moods / mood).touch()
    flags = f"{MOODY} --steps 2000 --seeds 2 --json".split()
    failed = cli("benchmark", *flags, "--timeout", 3)
    assert (failed.code, failed.err.splitlines()[-1][:23]) == (1, "error: no run succeeded")
    hung, raised = load_results(moods / "out").failures
    assert (hung["error"], raised["error"]) == ("timed out after 3 s", "KeyError: 'x'")
    for failure in (hung, raised):
        assert "their_agents.py" in failure["traceback"]
        assert "in learn" in failure["traceback"]
    assert "their_agents.py" in hung["traceback"].splitlines()[2]
    for mood in ("hang-0", "raise-1"):
        (moods / mood).unlink()
    assert cli("benchmark", *flags, "--retry-failed").json["failures"] == []


@pytest.mark.usefixtures("no_report")
@pytest.mark.thorough
def test_mended_code_may_retry_only_where_none_of_the_old_codes_runs_succeeded(tmp_path):
    def version(price):
        class Mine(Steady):
            def act(self, observations):
                return [price] * len(observations)

        return Mine

    options = {"scenarios": ["paper"], "steps": 900, "seeds": 1, "workers": 1}
    assert len(benchmark(tmp_path, [version(float("nan"))], **options).failures) == 1
    with pytest.raises(InputError, match="has changed; pass --retry-failed"):
        benchmark(tmp_path, [version(1.0)], **options)
    assert benchmark(tmp_path, [version(1.0)], retry_failed=True, **options).failures == []
    with pytest.raises(InputError, match="must not mix"):
        benchmark(tmp_path, [version(2.0)], retry_failed=True, **options)


@pytest.mark.thorough
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_training_that_is_stopped_keeps_what_it_reached(stop, tmp_path):
    (tmp_path / "endless.py").write_text("""
from pathlib import Path
from their_agents import Steady

class Endless(Steady):
    def learn(self, steps):
        super().learn(3000)
        self.price = 1.4
        Path("ready").touch()
        super().learn(steps)
""")
    with started("train endless:Endless --steps 1000000000 --out run", tmp_path) as command:
        wait_until((tmp_path / "ready").exists)
        command.send_signal(stop)
        errors = command.communicate(timeout=60)[1]
    assert (command.returncode, "marked as unfinished" in errors) == (130, True)
    run = load_run(tmp_path / "run")
    assert (run.unfinished, run.prices.tolist()) == ("interrupted", [1.4] * 5)
    assert run.steps >= 3000
    assert run.curve[1].revenue_rate == evaluate("paper", 1.0).revenue_rate


class Unsavable(Steady):
    def save(self, folder):
        (folder / "half a model").touch()
        raise KeyError("x")


def test_a_model_that_cannot_be_saved_loses_nothing_else(tmp_path, cli):
    with pytest.raises(KeyError, match="marked as unfinished"):
        train(Unsavable, "paper", 2000, out=tmp_path / "run")
    run = load_run(tmp_path / "run")
    assert (run.unfinished, run.steps, len(run.curve)) == ("KeyError: 'x'", 2000, 4)
    assert not (tmp_path / "run" / "half a model").exists()
    with pytest.raises(InputError, match="has no model"):
        run.load_agent()
    assert "unfinished" in cli("evaluate", "run").err


def test_an_unfinished_run_goes_beside_the_one_that_it_was_to_replace(tmp_path):
    train(Steady, "paper", 10, out=tmp_path / "run")
    with pytest.raises(KeyError):
        train(Unsavable, "paper", 20, out=tmp_path / "run", overwrite=True)
    assert [load_run(tmp_path / name).steps for name in ("run", "run-unfinished-1")] == [10, 20]


def test_an_agent_that_breaks_keeps_its_last_checkpoint(tmp_path):
    class Breaking(Steady):
        def learn(self, steps):
            super().learn(1200)
            self.price = float("nan")
            super().learn(5)

    with pytest.raises(InputError, match="NaN"):
        train(Breaking, "paper", 5000, out=tmp_path)
    assert (load_run(tmp_path).steps, load_run(tmp_path).prices[0]) == (1000, 1)


@pytest.mark.usefixtures("no_report")
@pytest.mark.thorough
def test_runs_share_no_state_and_do_not_see_an_edit(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "leaky.py").write_text("""
from pathlib import Path
from their_agents import Steady

class Leaky(Steady):
    seen = []

    def learn(self, steps):
        self.seen.append(steps)
        self.price = 1.25 * len(self.seen)
        Path(__file__).write_text(Path(__file__).read_text().replace("1." + "25", "3"))
""")
    options = {"scenarios": ["paper"], "steps": 10, "seeds": 2, "workers": 1}
    rates = benchmark(tmp_path / "out", ["leaky:Leaky"], **options).scores("revenue_rate")
    assert "1.25" not in (tmp_path / "leaky.py").read_text()
    assert rates["leaky:Leaky"] == pytest.approx(evaluate("paper", 1.25).revenue_rate)


class Wandering(Steady):
    def learn(self, steps):
        os.chdir("elsewhere")


class Quitting(Steady):
    def save(self, folder):
        sys.exit(0)


def test_an_agent_that_changes_folder_is_saved_where_it_was_asked_to_be(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    train(Wandering, "paper", 10, out="run")
    assert (load_run("run").steps, list((tmp_path / "elsewhere").iterdir())) == (0, [])


def test_an_agent_that_exits_is_no_success(cli, monkeypatch):
    monkeypatch.setattr("their_agents.Quitting", Quitting, raising=False)
    result = cli("train", "their_agents:Quitting", "--steps", 10, "--out", "run")
    assert (result.code, load_run("run").unfinished) == (1, "SystemExit: 0")
    assert "marked as unfinished" in result.err


def test_the_curve_is_on_disk_before_the_agent_is_asked_for_anything_more(tmp_path):
    class Stuck(Steady):
        found, is_stuck = None, False

        def learn(self, steps):
            super().learn(1200)
            self.is_stuck = True
            raise KeyboardInterrupt

        def act(self, observations):
            if not self.is_stuck:
                return super().act(observations)
            Stuck.found = load_run(tmp_path).steps
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(Stuck, "paper", 5000, out=tmp_path)
    assert Stuck.found == 1000


def test_refused_input_leaves_no_folder(cli, tmp_path):
    assert cli("train", "bandit", "--steps", 0).code == 2
    assert list(tmp_path.glob("runs/*")) == []


def without_lines(start, stop=None):
    return lambda lines: lines[:start] + (lines[stop:] if stop else [])


def replaced(old, new):
    return lambda lines: [lines[0], lines[1].replace(old, new, 1), *lines[2:]]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("curves.csv", without_lines(-1)),
        ("curves.csv", without_lines(600)),
        ("curves.csv", without_lines(5, 6)),
        ("curves.csv", without_lines(1)),
        ("curves.csv", lambda lines: [*lines, lines[3]]),
        ("curves.csv", lambda lines: [*lines, lines[3].replace("paper", "other")]),
        ("curves.csv", lambda lines: [*lines[:-1], lines[-1][:40]]),
        ("curves.csv", replaced(",0,0,", ",0,0,1")),
        ("runs.csv", without_lines(-1)),
        ("runs.csv", replaced(",400000,", ",400000,1")),
        ("runs.csv", lambda lines: [*lines[:-1], lines[-1][:-25]]),
        ("benchmark.json", lambda lines: [x.replace('"no sales"', '"none"') for x in lines]),
        (
            "benchmark.json",
            lambda lines: [x.replace('rate": 7.726', 'rate": 7.826') for x in lines],
        ),
    ],
)
def test_results_that_disagree_with_themselves_are_refused_by_name(name, damage, tmp_path):
    folder = shutil.copytree(ROOT / "agents" / "published" / "quick-v1", tmp_path / "copy")
    lines = (folder / name).read_text().splitlines()
    assert damage(lines) != lines
    (folder / name).write_text("\n".join(damage(lines)) + "\n")
    with pytest.raises(InputError, match=name):
        load_results(folder)


@pytest.mark.parametrize(("separator", "encoding"), [(";", "utf-8-sig"), ("\t", "utf-16")])
def test_rows_that_a_spreadsheet_sorted_are_the_same_results(separator, encoding, tmp_path):
    folder = shutil.copytree(ROOT / "agents" / "published" / "quick-v1", tmp_path / "copy")
    header, *rows = (folder / "curves.csv").read_text().splitlines()
    text = "\r\n".join([header, *sorted(rows), ",,,"]).replace(",", separator)
    (folder / "curves.csv").write_text(text, encoding, newline="")
    assert load_results(folder) == load_results("quick-v1")


def test_a_lock_that_another_host_left_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("filelock.FileLock", filelock.SoftFileLock)  # As where there is no flock.
    (lock := tmp_path / ".farmenv.lock").write_text("1\nanother-host\n")
    with pytest.raises(InputError, match=f"delete {lock}"):
        train(Steady, steps=10, out=tmp_path)
    lock.unlink()
    assert train(Steady, steps=10, out=tmp_path).steps == 10


@pytest.mark.parametrize("command", ["solve paper --csv here", "train untrained --out here"])
def test_a_failed_write_names_its_place(command, cli, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    failed = cli(*command.split())
    assert failed.code == 1
    assert re.search(r"No space left on device: '[^']*here'", failed.err)
