"""Scenarios and environments whose jobs slow each other. test_dynamics.py has their steps."""

import dataclasses
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from farmenv import InputError, Scenario
from farmenv.agents import load_results, load_run
from support import DATA, IDS, PAPER

STORED = Scenario.load(DATA / "scenario-v3.toml")
NAMES = ["shared-cpu", "collapse", "llm-batch"]


def test_version_3_files_open():
    assert (STORED.slowdown.jobs, STORED.slowdown.factor) == ((2, 6), (1, 2.5))
    assert [each.waiting_cost for each in STORED.classes] == [0, None]
    assert load_run(DATA / "run-v3").scenario == STORED
    assert load_results(DATA / "benchmark-v3").scores("ratio")["untrained"].shape == (1, 1)


@pytest.mark.parametrize(
    "farm", [STORED, STORED.replace(slowdown=None), Scenario.load("collapse")], ids=range(3)
)
def test_a_farm_with_a_new_key_survives_every_way_of_storing_it(farm, tmp_path):
    for name in ("farm.toml", "farm.json"):
        farm.save(tmp_path / name)
        assert Scenario.load(tmp_path / name) == farm
    assert json.loads((tmp_path / "farm.json").read_text())["version"] == 3
    assert Scenario.load(dataclasses.asdict(farm)) == pickle.loads(pickle.dumps(farm)) == farm
    spec = json.loads(gym.make(IDS[0], scenario=farm).spec.to_json())
    assert Scenario.load(spec["kwargs"]["scenario"]) == farm


def test_a_run_is_written_in_the_present_version(cli, tmp_path):
    assert cli("train", "untrained", "paper", "--steps", 10, "--out", "run").code == 0
    assert json.loads((tmp_path / "run" / "run.json").read_text())["version"] == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"slowdown": {"jobs": [1, 4], "factor": [0.5, 2]}},
            r"factor must be a list of numbers from 1 .*0\.5",
        ),
        ({"slowdown": {"jobs": [1, 4], "factor": [1, 1e9]}}, "to 1,000,000, not"),
        ({"slowdown": {"jobs": [1, 4], "factor": [1]}}, "equally long, not 2 and 1"),
        ({"slowdown": {"jobs": [4, 2], "factor": [1, 2]}}, "increasing order, but 2 follows 4"),
        ({"slowdown": {"jobs": [4, 4], "factor": [1, 2]}}, "increasing order"),
        ({"slowdown": {"jobs": [], "factor": []}}, "jobs must be a list"),
        ({"slowdown": {"jobs": [1], "factor": [float("nan")]}}, "factor must be a list"),
        ({"slowdown": {"jobs": [1], "factors": [2]}}, "did you mean 'factor'"),
        ({"slowdown": 2}, "slowdown: expected a table such as .*factor"),
        ({"queue": 3}, "a queue or a slowdown, but not both"),
        ({"servers": "inf"}, "most that can run at once"),
        ({"classes": [STORED.classes[0].to_dict() | {"waiting_cost": -1}]}, "'patient': waiting"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(change, message):
    with pytest.raises(InputError, match=message) as caught:
        STORED.replace(**change)
    assert "\n" not in str(caught.value)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("name", NAMES)
def test_gymnasium_accepts_the_environment(name, env_id):
    check_env(gym.make(env_id, scenario=name), skip_render_check=True)
    assert gym.make(env_id, scenario=name).reset(seed=0)[1]["busy"] == 0


@pytest.mark.parametrize("env_id", IDS)
def test_a_factor_of_1_gives_the_same_steps(env_id):
    def steps(farm):
        env = gym.make(env_id, scenario=farm)
        env.reset(seed=3, options={"busy": 2})
        env.action_space.seed(0)
        return [env.step(env.action_space.sample())[1:] for _ in range(500)]

    assert steps(PAPER.replace(slowdown={"jobs": [1], "factor": [1]}, waiting_cost=2)) == steps(
        PAPER
    )


@pytest.mark.parametrize("farms", [1, 3])
def test_jobs_that_start_together_end_together_at_their_shared_speed(farms):
    second = {"law": "constant", "value": 1}
    farm = Scenario(4, second, second, second, slowdown={"jobs": [1, 4], "factor": [1, 4]})
    envs = gym.make_vec(IDS[0], farms, scenario=farm)
    envs.reset(seed=0, options={"busy": 3})
    assert [envs.step(np.full(farms, 1.1))[0][-1] for _ in range(4)] == [3, 3, 0, 0]


def test_a_frame_says_how_slow_the_jobs_are():
    env = gym.make(IDS[0], scenario="shared-cpu", render_mode="ansi")
    env.reset(seed=0, options={"busy": 11})
    env.step(0)
    assert "12 of 24 servers busy, slowed 3 times" in env.render()
