import pytest

from farmenv import Scenario
from support import ROOT, started


def test_list_has_one_whole_sentence_for_each_scenario_agent_and_suite(cli):
    listed = cli("list", "--json").json
    assert {kind: [entry["name"] for entry in entries] for kind, entries in listed.items()} == {
        "scenarios": Scenario.names(),
        "agents": sorted(path.stem for path in ROOT.glob("agents/_algorithms/*/*.toml")),
        "suites": sorted(path.stem for path in ROOT.glob("agents/suites/*.toml")),
    }
    summaries = [entry["summary"] for entries in listed.values() for entry in entries]
    assert len(set(summaries)) == len(summaries)
    assert [line for line in summaries if len(line) > 77 or not line.endswith(".")] == []


def test_list_takes_one_kind_and_corrects_a_slip(cli):
    out = cli("list", "suites").out
    assert "hard-v1" in out
    assert "ppo" not in out
    slip = cli("list", "agent")
    assert (slip.code, "did you mean 'agents'" in slip.err) == (2, True)


@pytest.mark.parametrize("is_installed", [True, False])
def test_list_names_the_agents_whose_extra_is_missing(cli, monkeypatch, is_installed):
    monkeypatch.setattr("farmenv.agents._training.config.has_train_extra", lambda: is_installed)
    last_line = cli("list", "agents").out.strip().splitlines()[-1]
    assert ("farmenv[train]" in last_line) != is_installed
    assert ("dqn" in last_line) != is_installed
    assert "bandit" not in last_line


@pytest.mark.parametrize("command", ["list", "list suites --json"])
def test_a_reader_who_closes_the_pipe_gets_no_error(command, tmp_path):
    with started(command, tmp_path) as process:
        process.stdout.close()
        assert process.stderr.read() == ""
