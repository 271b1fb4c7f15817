"""A benchmark in parts, and published rows for a part of a suite."""

import json
import shutil

import pytest

from farmenv import InputError
from farmenv.agents import benchmark, load_results
from farmenv.agents._benchmark.shards import Shard

pytestmark = pytest.mark.usefixtures("no_report")
COMMAND = [
    *("benchmark", "--suite=hard-v2", "--agent=untrained", "--agent=rvi-q", "--steps=2000"),
    *("--scenario=random-spot-1000", "--scenario=random-collapse-1000", "--workers=1"),
]


@pytest.mark.parametrize("total", [1, 3, 50])
def test_shards_deal_out_each_run_once_and_evenly(total):
    runs = [(agent, "farm", seed) for agent in "abc" for seed in range(7)]
    parts = [Shard(number, total).part_of(runs) for number in range(1, total + 1)]
    assert sorted(run for part in parts for run in part) == runs
    assert max(map(len, parts)) - min(map(len, parts)) <= 1


@pytest.mark.parametrize("text", ["0/4", "5/4", "/4", "2", "1/2/3", "-1/4", ""])
def test_a_shard_counts_from_one(cli, text):
    refused = cli(*COMMAND, "--shard", text)
    assert (refused.code, "--array=1-10" in refused.err) == (2, True)


@pytest.mark.thorough
def test_joined_shards_are_the_whole_benchmark_and_nothing_else_joins(cli, tmp_path):
    def refusal():
        done = cli("join", "parts")
        assert (done.code, (tmp_path / "parts" / "runs.csv").exists()) == (2, False)
        return done.err

    assert "holds no shards" in refusal()
    assert cli(*COMMAND, "--out", "parts", "--shard", "1/3").code == 0
    assert "run them again: 2,3" in refusal()
    assert "farmenv join" in cli(*COMMAND, "--out", "parts").err
    cli(*COMMAND, "--out", "parts", "--shard", "2/3")
    assert "other steps" in cli(*COMMAND, "--out=parts", "--shard=3/3", "--steps=1000").err
    cli(*COMMAND, "--out=other", "--shard=3/3", "--steps=1000")
    shutil.move("other/shard-3-of-3", "parts")
    assert "has other steps" in refusal()
    shutil.move("parts/shard-3-of-3", "parts/shard-3-of-3.old")
    with pytest.raises(InputError, match="farmenv join"):
        load_results("parts")
    cli(*COMMAND, "--out", "parts", "--shard", "3/3")

    stored = next((tmp_path / "parts").glob("shard-2*/finished/*"))
    text, run = stored.read_text(), json.loads(stored.read_text())
    run["curve"][-1]["ratio"] = 0.999
    stored.write_text(json.dumps(run))
    assert "scores disagree" in refusal()
    stored.write_text(text)

    (tmp_path / "parts" / "slurm-1.out").touch()
    assert cli("join", "parts").code == cli("join", "parts").code == 0
    cli(*COMMAND, "--out", "whole")
    for metric in ("ratio", "revenue_lost"):
        joined, whole = (load_results(name).scores(metric) for name in ("parts", "whole"))
        assert {a: m.tolist() for a, m in joined.items()} == {
            a: m.tolist() for a, m in whole.items()
        }


@pytest.mark.thorough
def test_a_part_of_a_suite_shows_the_published_rows_for_its_farms_and_seeds(tmp_path):
    def agents(out=None, **changes):
        options = {"scenarios": ["bursty"], "seeds": 1, "workers": 1} | changes
        return benchmark(out, ["mine=untrained"], "quick-v1", **options).agents

    agents(tmp_path, seeds=2)
    whole = load_results("quick-v1").scores()
    part = load_results(tmp_path).scores()
    assert part["ppo"].tolist() == whole["ppo"][:2, 1:2].tolist()
    assert part["mine"] == pytest.approx(part["untrained"])
    assert agents(steps=1000) == agents(scenarios=["bursty", "overloaded"]) == ["mine"]


@pytest.mark.thorough
def test_a_shard_with_a_cut_file_holds_up_no_other(cli, tmp_path):
    cli(*COMMAND, "--out", "parts", "--shard", "1/2")
    manifest = tmp_path / "parts" / "shard-1-of-2" / "benchmark.json"
    manifest.write_text(manifest.read_text()[:100])
    assert cli(*COMMAND, "--out", "parts", "--shard", "2/2").code == 0
    for refused in cli("join", "parts"), cli(*COMMAND, "--out", "parts", "--shard", "1/2"):
        assert "shard-1-of-2/benchmark.json: not valid JSON" in refused.err
        assert "move its folder away" in refused.err
