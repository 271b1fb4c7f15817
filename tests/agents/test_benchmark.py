import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from farmenv import InputError
from farmenv.agents import benchmark, load_results, train
from support import DATA, PAPER, ROOT, wait_until
from their_agents import Broken, Guess

HOSTILE = "=a&b_$x$<i>|%"
SMALL = {"scenarios": ["paper", "bursty"], "steps": 5000, "seeds": 2, "workers": 1}


def without_times(folder):
    return pd.read_csv(folder / "curves.csv").drop(columns="seconds")


@pytest.fixture(scope="module")
def failing(tmp_path_factory):
    """A benchmark with a broken agent, and a scenario whose name is markup in every format."""
    folder = tmp_path_factory.mktemp("failing")
    PAPER.save(folder / f"{HOSTILE}.toml")
    options = {"scenarios": [folder / f"{HOSTILE}.toml"], "steps": 3000, "seeds": 4, "workers": 2}
    return folder / "out", benchmark(folder / "out", [Broken, "bandit"], **options)


@pytest.mark.thorough
@pytest.mark.xdist_group("failing")
class TestWithFailures:
    def test_each_kind_of_crash_is_recorded_and_the_other_runs_go_on(self, failing):
        _, results = failing
        errors = [failure["error"] for failure in results.failures]
        assert [error.split()[0] for error in errors] == ["RuntimeError:", "InputError:", "the"]
        assert "NaN" in errors[1]
        ratios = results.scores("ratio")
        assert (ratios["their_agents:Broken"] > 0).ravel().tolist() == [False, False, False, True]
        assert ratios["bandit"].shape == (4, 1)
        assert ratios["bandit"][2, 0] == pytest.approx(train("bandit", PAPER, 3000, 2).ratio)

    def test_the_files_read_back_the_same_and_pandas_reads_them(self, failing):
        folder, results = failing
        assert load_results(folder) == results
        runs = pd.read_csv(folder / "runs.csv")
        assert (len(runs), runs["error"].count(), runs["gap_closed"].count()) == (8, 3, 5)

    def test_a_users_text_stays_text(self, failing):
        folder, _ = failing
        assert f",'{HOSTILE}," in (folder / "runs.csv").read_text()
        assert (
            r"=a\&b\_\$x\$\textless{}i\textgreater{}\textbar{}\%"
            in (folder / "scenarios.tex").read_text()
        )
        assert r"=a\&b\_\$x\$\<i\>\|%" in (folder / "scenarios.md").read_text()

    @pytest.mark.parametrize("width", [1200, 400])
    def test_the_report_stands_alone_in_a_browser(self, failing, tmp_path, width):
        from playwright.sync_api import sync_playwright

        chromium = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
        if not chromium and not os.environ.get("CI"):
            pytest.skip("no Chromium on PATH")
        alone = Path(shutil.copy(failing[0] / "report.html", tmp_path))
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium)
            page = browser.new_page(viewport={"width": width, "height": 800})
            requests = []
            page.on("request", lambda request: requests.append(request.url))
            page.goto(alone.as_uri())
            assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
            assert page.title() == "farmenv benchmark: custom, from core-v1"
            assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 8
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator("#leaderboard tbody th").first.inner_text() == "general agents"
            assert page.locator("#scenarios thead th").last.inner_text() == HOSTILE
            page.locator("#failures + ul summary").first.click()
            assert "their_agents.py" in page.locator("#failures + ul pre").first.inner_text()
            assert "<script>" in page.locator("#failures + ul").inner_text()
            browser.close()


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return bool(state.strip()) and "Z" not in state


@pytest.mark.thorough
@pytest.mark.usefixtures("no_report")
def test_a_killed_benchmark_resumes_repeats_no_finished_run_and_gives_the_same_result(tmp_path):
    shutil.copy(ROOT / "tests" / "helpers" / "their_agents.py", tmp_path)
    flags = "--agent their_agents:Guess --scenario paper --steps 2000 --seeds 8 --workers 1 --json"
    command = [sys.executable, "-m", "farmenv", "benchmark", "--out", "out", *flags.split()]
    diary = tmp_path / "diary"
    options = {"cwd": tmp_path, "env": os.environ | {"FARMENV_TEST_DIARY": str(diary)}}

    def finished():
        paths = (tmp_path / "out" / "finished").glob("[!.]*.json")
        return {json.loads(path.read_text())["seed"] for path in paths}

    with subprocess.Popen(command, **options) as first:
        wait_until(lambda: len(finished()) >= 2)
        first.send_signal(signal.SIGKILL)
    wait_until(lambda: not is_running(diary.read_text().split()[-1]))
    done = finished()
    assert len(done) < 8
    with pytest.raises(InputError, match="not finished"):
        load_results(tmp_path / "out")
    diary.unlink()
    second = subprocess.run(command, capture_output=True, text=True, check=True, **options)
    assert json.loads(second.stdout)["failures"] == []
    assert sorted(map(int, diary.read_text().split()[::2])) == sorted(set(range(8)) - done)
    benchmark(tmp_path / "whole", [Guess], scenarios=["paper"], steps=2000, seeds=8, workers=2)
    assert without_times(tmp_path / "out").equals(without_times(tmp_path / "whole"))


@pytest.mark.usefixtures("no_report")
def test_a_folder_with_other_settings_or_other_files_is_refused(tmp_path):
    benchmark(tmp_path / "out", ["untrained"], **SMALL)
    before = (tmp_path / "out" / "runs.csv").read_bytes()
    with pytest.raises(InputError, match="other steps"):
        benchmark(tmp_path / "out", ["untrained"], **SMALL | {"steps": 6000})
    with pytest.raises(InputError, match="other agents"):
        benchmark(tmp_path / "out", ["bandit"], **SMALL)
    with pytest.raises(InputError, match="holds other files"):
        benchmark(tmp_path, ["untrained"], **SMALL)
    assert (tmp_path / "out" / "runs.csv").read_bytes() == before


@pytest.mark.usefixtures("no_report")
def test_a_folder_that_names_a_class_by_its_released_path_resumes(tmp_path):
    first = benchmark(tmp_path, ["bandit"], **SMALL)
    stored = json.loads((tmp_path / "benchmark.json").read_text())
    stored["agents"]["bandit"]["target"] = "farmenv.agents._bandit:Bandit"
    (tmp_path / "benchmark.json").write_text(json.dumps(stored))
    assert benchmark(tmp_path, ["bandit"], **SMALL) == first


def test_a_scenario_with_no_gap_is_refused(tmp_path):
    with pytest.raises(InputError, match="no gap to close"):
        benchmark(tmp_path, ["bandit"], scenarios=[PAPER.replace(servers=1)])


@pytest.mark.thorough
def test_a_new_run_is_set_beside_the_published_results_and_reproduces_its_own(tmp_path):
    results = benchmark(tmp_path, ["bandit"], "quick-v1", workers=1)
    published = load_results("quick-v1").scores()
    assert results.agents[0] == "bandit"
    assert results.scores().keys() == published.keys()
    for agent, scores in results.scores().items():
        assert scores == pytest.approx(published[agent])
    assert "model-based (published)" in (tmp_path / "leaderboard.md").read_text()


def test_version_1_results_open():
    results = load_results(DATA / "benchmark-v1")
    assert (results.agents, results.scenarios) == (["bandit", "their_agents:Broken"], ["paper"])
    runs = pd.read_csv(DATA / "benchmark-v1" / "runs.csv")
    assert np.array_equal(results.scores()["bandit"].ravel(), runs["gap_closed"][:2])
    assert len(results.failures) == 2


def test_version_2_results_open():
    results = load_results(DATA / "benchmark-v2")
    assert results.cut_off == [{"agent": "their_agents:Guess", "scenario": "paper", "seed": 0}]
    assert results.failures[0]["traceback"].startswith("Traceback")


@pytest.mark.thorough
def test_the_tracks_get_a_table_of_gains(tmp_path):
    options = {"scenarios": ["rush-hour", "rush-hour-hidden"], "steps": 900, "seeds": 1}
    results = benchmark(tmp_path, ["model-based"], "tracks-v1", workers=1, **options)
    assert (results.failures, load_results(tmp_path)) == ([], results)
    rows = (tmp_path / "gains.md").read_text().splitlines()
    assert (
        "| rush-hour-hidden: optimum with the regime shown (reference) | 15.0649 | +1.56% |  |"
        in rows
    )
    assert " to " in next(row for row in rows if "hidden: model-based" in row)


@pytest.mark.thorough
@pytest.mark.usefixtures("no_report")
def test_classes_that_share_a_name_are_never_confused(tmp_path):
    def quoting(price):
        class Fixed(Guess):
            def act(self, observations):
                return np.full(len(observations), price)

        return Fixed

    with pytest.raises(InputError, match="same name"):
        benchmark(tmp_path, [quoting(1.0), quoting(3.0)], **SMALL)
    assert benchmark(tmp_path, [quoting(1.0)], **SMALL) == benchmark(
        tmp_path, [quoting(1.0)], **SMALL
    )
    with pytest.raises(InputError, match="other agents"):
        benchmark(tmp_path, [quoting(3.0)], **SMALL)
