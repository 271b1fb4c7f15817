"""Whatever a release offered is still there. Additions are free."""

import json
from functools import cache

import gymnasium as gym
import pytest

import promises
from farmenv import Scenario
from farmenv.agents import load_run
from farmenv.baselines import evaluate_agent
from support import DATA, EXTENDED, torch_marks

pytestmark = pytest.mark.usefixtures("blank_figures")
RELEASES = sorted(DATA.glob("release-*"))
STORED_RUNS = [
    pytest.param(path, id=f"{path.parts[-3]}-{path.name}", marks=torch_marks(path.name))
    for path in sorted(DATA.glob("release-*/trained/*"))
]
python_names, flags = cache(promises.python_names), cache(promises.flags)
json_keys, seeded = cache(promises.json_keys), cache(promises.seeded)


def pinned(part):
    """The cases of one key run in one process, so that all releases share the work."""
    cases = [
        pytest.param(key, value, id=f"{release.name}-{key}", marks=pytest.mark.xdist_group(key))
        for release in RELEASES
        for key, value in json.loads((release / f"{part}.json").read_text()).items()
    ]
    assert cases
    return pytest.mark.parametrize(("key", "then"), cases)


def assert_old_calls_still_work(then, now):
    def positional(parameters):
        return [name for name, kind, _ in parameters if kind == "POSITIONAL_OR_KEYWORD"]

    assert positional(now)[: len(positional(then))] == positional(then)
    defaults = {name: default for name, _, default in now}
    for name, _, default in then:
        assert name in defaults
        assert default in (None, defaults.pop(name))
    required = [name for name, kind, default in now if default is None and "VAR" not in kind]
    assert set(required).isdisjoint(defaults)


@pinned("names")
def test_a_public_name_keeps_its_arguments_members_and_bases(key, then):
    module = key.rpartition(".")[0]
    if module.endswith("sb3"):
        pytest.importorskip("stable_baselines3")
    now = python_names((module,))[key]
    assert_old_calls_still_work(then["parameters"], now["parameters"])
    assert set(then["bases"]) <= set(now["bases"])
    assert then["members"].keys() <= now["members"].keys()
    for member, parameters in then["members"].items():
        if parameters is not None:
            assert_old_calls_still_work(parameters, now["members"][member])


@pinned("flags")
def test_a_command_keeps_its_arguments_and_flags(key, then):
    now = flags()[key]
    assert now["arguments"][: len(then["arguments"])] == then["arguments"]
    assert then["flags"].items() <= now["flags"].items()


@pinned("json")
def test_a_command_keeps_its_json_keys(key, then):
    assert then
    # The changelog's upgrade step: these keys repeated those of revenue_lost.
    renamed = {name.replace("leaderboard[].regret", "leaderboard[].revenue_lost") for name in then}
    assert renamed - set(json_keys(key)) == set()


@pinned("ids")
def test_an_id_keeps_its_arguments(key, then):
    assert then.items() <= gym.spec(key).kwargs.items()


@pinned("scenarios")
def test_a_built_in_scenario_stays_the_same_farm(key, then):
    assert Scenario.load(key) == Scenario.from_dict(then)


@pinned("seeds")
def test_a_seed_gives_the_same_jobs(key, then):
    for name, value in then.items():
        # The last digits of a logarithm depend on the processor. Some farms are solved to 1e-7.
        tolerance = 1e-7 if key in EXTENDED and name in ("optimum", "best uniform price") else 1e-9
        assert seeded(key)[name] == pytest.approx(value, rel=tolerance), name


@pytest.mark.parametrize("folder", STORED_RUNS)
def test_a_stored_run_opens_and_its_agent_quotes_its_prices(folder):
    run, stored = load_run(folder), json.loads((folder / "run.json").read_text())
    env = gym.make(stored["agent"]["env_id"], scenario=run.scenario)
    agent = run.load_agent()
    score = evaluate_agent(env, agent.act, batched=True, simulate=agent.has_memory, precision=0.005)
    if agent.has_memory:  # No table of prices describes it.
        assert score.revenue_rate == pytest.approx(run.revenue_rate, rel=0.015)
    else:
        assert score.prices == pytest.approx(run.prices, rel=1e-5)
        assert score.revenue_rate == pytest.approx(run.revenue_rate, rel=1e-5)
