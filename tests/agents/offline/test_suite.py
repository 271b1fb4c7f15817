"""The suite offline-v1: users' own methods, the scores, and the stored results."""

import json
import shutil
import sys

import numpy as np
import pytest
from scipy.stats import spearmanr

from farmenv import InputError, Scenario
from farmenv.agents import benchmark, load_results, train
from farmenv.agents._benchmark.offline_task import OfflineTask, _as_estimate, method_config
from farmenv.agents._benchmark.statistics import summary
from farmenv.agents._benchmark.storage import PUBLISHED
from farmenv.agents._benchmark.tables import all_cells, markdown
from farmenv.agents._training.suite import load_suite, without_farms
from farmenv.agents.offline import Estimate
from farmenv.baselines import evaluate
from support import DATA, PAPER, ROOT

MINE = """
import numpy as np
from farmenv.agents.offline import Estimate

def half(data, policy=None):
    assert not hasattr(data, "scenario")
    return 0.15

def modest(data, policy):
    return Estimate(0.15, (0, 1)) if len(data) > 1000 else Estimate(0.15, (0, np.inf))

def quoting(data, action=0):
    return np.eye(41)[np.full(len(data.prices), action)]
quoting.knows_model = True

def broken(data):
    return [1, 0]
"""
SMALL = "--suite offline-v1 --scenario paper --steps 4000 --seeds 2 --workers 2 --out out"
RULES = without_farms("offline-v1").rules


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "offline_mine.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "offline_mine.py"
    sys.modules.pop("offline_mine", None)


@pytest.mark.thorough
@pytest.mark.usefixtures("blank_figures")
def test_a_users_methods_are_scored_against_the_truth_and_resumed(cli, mine, tmp_path):
    names = ["offline_mine:half", "<b>=offline_mine:modest", "offline_mine:broken", "model"]
    arguments = [f"--agent={name}" for name in [*names, "ten=offline_mine:quoting,action=10"]]
    printed = cli("benchmark", *SMALL.split(), *arguments, "--json").json
    rows = {row["name"]: row for row in printed["estimators"] + printed["learners"]}
    assert rows["ten"]["score"] == pytest.approx(evaluate(PAPER, PAPER.price_bound / 4).ratio, 1e-5)
    assert (rows["ten"]["division"], rows["model"]["division"]) == ("knows the model", "general")
    assert [rows["<b>"][key] for key in ("declined", "coverage")] == [0.5, 1]
    assert [rows["offline_mine:half"][key] for key in ("coverage", "rank_correlation")] == [None, 0]
    assert [rows["offline_mine:broken"][key] for key in ("score", "failures")] == [0, 2]
    assert "the learner's answer: policy must have the shape" in printed["failures"][0]["error"]

    results = load_results(tmp_path / "out")
    assert summary(results)["estimators"][0]["score"] == min(
        row["score"] for row in printed["estimators"]
    )
    page = (tmp_path / "out" / "report.html").read_text()
    assert ("&lt;b&gt;" in page, '<th scope="row"><b>' in page) == (True, False)

    finished = {path: path.stat().st_mtime_ns for path in (tmp_path / "out/finished").iterdir()}
    assert cli("benchmark", *SMALL.split(), *arguments, "--json").json == printed
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    mine.write_text(MINE.replace("0.15", "0.2"))
    assert "has changed" in cli("benchmark", *SMALL.split(), *arguments).err


@pytest.mark.thorough
@pytest.mark.usefixtures("blank_figures")
def test_joined_shards_are_set_beside_the_published_results(cli, tmp_path):
    part = "--suite offline-v1 --scenario random-waiting-room-0 --seeds 2 --agent again=model"
    for shard in ("1/2", "2/2"):
        assert cli("benchmark", *part.split(), "--out", "out", "--shard", shard).code == 0
    assert "model-form (published)" in cli("join", "out").out
    errors = load_results(tmp_path / "out").scores("error")
    assert errors["again"] == pytest.approx(errors["model"], abs=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["doubly-robust", "pessimistic"])
def test_a_published_run_repeats_on_each_farm(method):
    published, suite = load_results("offline-v1"), load_suite("offline-v1")
    for name, table in suite.scenarios.items():
        task = OfflineTask(method_config(method), name, Scenario.load(table), suite.steps, 0, RULES)
        for now, then in zip(
            task.carry_out().logs, published._runs(method, name)[0].logs, strict=True
        ):
            assert vars(now) == pytest.approx(vars(then), abs=1e-4)


def test_the_scores_follow_from_the_rows_of_the_published_file():
    results = load_results("offline-v1")
    rows = np.genfromtxt(
        PUBLISHED / "offline-v1/logs.csv", None, delimiter=",", names=True, encoding="utf-8"
    )
    run = rows[
        (rows["agent"] == "naive") & (rows["scenario"] == "random-spot-0") & (rows["seed"] == 3)
    ]
    values, truths = (run[key].reshape(6, 10) for key in ("value", "truth"))
    expected = {
        "error": np.minimum(abs(values - truths), 1).mean(),
        "rank_correlation": np.mean(
            [spearmanr(*pair)[0] for pair in zip(values, truths, strict=True)]
        ),
        "selection_loss": np.mean(truths.max(axis=1) - truths[range(6), values.argmax(axis=1)]),
    }
    assert {key: results.scores(key)["naive"][3, 0] for key in expected} == pytest.approx(expected)
    small = results.scores("error", steps=10_000)["naive"][3, 0]
    assert small == pytest.approx(np.minimum(abs(values - truths), 1)[:3].mean())
    assert list(results.scores()) == ["behaviour-cloning", "pessimistic", "model-based"]


def test_the_manual_has_the_published_tables():
    results, page = load_results("offline-v1"), (ROOT / "docs/offline.md").read_text("utf-8")
    tables = all_cells(results)
    assert all(markdown(tables[name]) in page for name in ("estimators", "learners"))


@pytest.mark.parametrize(
    ("file", "edit", "message"),
    [
        ("logs.csv", lambda lines: lines[:-1], "should have 6 rows"),
        ("logs.csv", lambda lines: [*lines, lines[1]], "should have 60 rows"),
        ("logs.csv", lambda lines: [line.replace(",0.", ",2.") for line in lines], "impossible"),
        ("runs.csv", lambda lines: lines[:-1], "does not hold the runs"),
    ],
)
def test_stored_results_open_and_are_refused_if_not_whole(file, edit, message, tmp_path):
    folder = shutil.copytree(DATA / "benchmark-v3-offline", tmp_path / "copy")
    assert json.loads((folder / "benchmark.json").read_text())["version"] == 3
    assert load_results(folder).scores("ratio")["pessimistic"].shape == (1, 1)
    (folder / file).write_text("\n".join(edit((folder / file).read_text().splitlines())))
    with pytest.raises(InputError, match=message):
        load_results(folder)


@pytest.mark.parametrize(
    "answer", [None, np.nan, "0.3", (0.3, (0.2, 0.4)), np.ones(3), Estimate(0.3, (0.4, 0.2))]
)
def test_an_answer_that_is_no_estimate_is_refused(answer):
    with pytest.raises(InputError, match="must return a finite number"):
        _as_estimate(answer)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agents": ["ppo"]}, "unknown estimator or learner 'ppo'"),
        ({"agents": ["farmenv.agents:Agent"]}, "no plain function"),
        ({"agents": [lambda a, b, c: 0]}, "cannot be called"),
        ({"agents": ["pessimistic,pesimism=1"]}, "unexpected keyword argument 'pesimism'"),
        ({"agents": ["model=naive"]}, "a name of its own"),
        ({"steps": 100}, "from 2,000"),
        ({"scenarios": ["daily-cycle"]}, "daily-cycle: offline RL needs"),
        ({"profile_from": ["hard-v2"]}, "no profile"),
    ],
)
def test_a_benchmark_that_cannot_run_is_refused_and_writes_nothing(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        benchmark(tmp_path / "out", suite="offline-v1", **{"scenarios": ["paper"]} | options)
    assert not (tmp_path / "out").exists()


def test_no_agent_trains_under_it():
    with pytest.raises(InputError, match="no farm to train on"):
        train("bandit", "paper", suite="offline-v1")
