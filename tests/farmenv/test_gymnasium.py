"""What libraries built on Gymnasium expect of an environment."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from scipy import stats

from farmenv import FarmEnv, InputError, Scenario
from farmenv._compat.worker_wrappers import outermost_wrapper
from support import DATA, IDS, LAWS, PAPER, python


def episode_length(env, most=30_000):
    env.reset(seed=0)
    action = env.action_space.sample()
    return next((n for n in range(1, most) if np.all(env.step(action)[3])), None)


@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync"])
@pytest.mark.parametrize(
    ("arguments", "length"),
    [
        ({}, 10_000),
        ({"max_episode_steps": 100}, 100),
        ({"max_episode_steps": 10_500}, 10_500),
        ({"max_episode_steps": -1}, None),
        ({"max_episode_steps": 10_500, "horizon": 10_000}, 10_000),
        ({"max_episode_steps": 30, "horizon": None}, 30),
    ],
)
def test_max_episode_steps_takes_the_place_of_the_default_horizon(mode, arguments, length):
    env = gym.make_vec(IDS[2], 1, mode, **arguments) if mode else gym.make(IDS[2], **arguments)
    assert episode_length(env, 10_600) == length


@pytest.mark.parametrize("wrap", [partial, lambda make: lambda *a, **k: make(*a, **k)])
@pytest.mark.parametrize("module", [gym, gym.envs.registration])
def test_that_holds_when_a_program_has_wrapped_make(wrap, module, monkeypatch):
    monkeypatch.setattr(module, "make", wrap(module.make))
    assert episode_length(module.make(IDS[2], max_episode_steps=10_500)) == 10_500
    assert episode_length(module.make(IDS[2])) == 10_000


def test_a_time_limit_survives_the_spec():
    spec = EnvSpec.from_json(gym.make(IDS[0], max_episode_steps=12_000).spec.to_json())
    assert episode_length(gym.make(spec)) == 12_000


SCENARIOS = [
    "bursty",
    DATA / "scenario-v1.toml",
    str(DATA / "scenario-v1.toml"),
    Scenario.load("rush-hour"),
    PAPER.replace(valuation=stats.truncnorm(0, np.inf), billing="per-time", max_price=3),
    PAPER.to_dict() | {"servers": np.int64(3), "service": stats.gamma(2)},
    *(PAPER.replace(valuation=law) for law in LAWS.values()),
]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=range(len(SCENARIOS)))
@pytest.mark.parametrize("grid", [None, np.int64(7), np.array([0.5, 1]), (1, 2), range(3)], ids=str)
def test_the_spec_round_trips_through_json(scenario, grid):
    options = {"scenario": scenario, "grid": grid, "horizon": np.int64(9)}
    env = gym.make(IDS[3], **options)
    envs = gym.make_vec(IDS[3], 2, autoreset_mode=AutoresetMode.SAME_STEP, **options)
    for original, make in ((env, gym.make), (envs, gym.make_vec)):
        text = original.spec.to_json()
        assert str(DATA) not in text
        again = make(EnvSpec.from_json(text))
        assert again.scenario == Scenario.load(scenario)
        assert np.array_equal(again.prices, original.prices)
        assert json.loads(again.spec.to_json()) == json.loads(text)


@pytest.mark.parametrize("name", ["two-segment", "rush-hour", "heavy-duration"])
def test_the_spec_of_a_loop_over_single_environments_keeps_the_laws_names(name):
    envs = gym.make_vec(IDS[1], 2, "sync", scenario=Scenario.load(name))
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert again.get_attr("scenario") == (Scenario.load(name),) * 2


def test_scaled_grid_has_the_one_ids_observations_and_the_others_actions():
    scaled, grid, both = (gym.make(env_id) for env_id in IDS[1:])
    assert (both.observation_space, both.action_space) == (
        scaled.observation_space,
        grid.action_space,
    )
    assert both.unwrapped.prices == pytest.approx(np.linspace(0, 4.6, 41))
    both.reset(seed=0)
    assert [both.step(n)[4]["price"] for n in range(41)] == grid.unwrapped.prices.tolist()
    assert not hasattr(scaled.unwrapped, "prices")


def test_the_vector_environment_names_its_autoreset_mode():
    envs = gym.make_vec(IDS[0], 2, autoreset_mode="SameStep")
    assert envs.autoreset_mode is envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP


class TestAnAssignedScenario:
    other = Scenario.load("rush-hour").replace(servers=3, observe="busy", billing="per-time")
    first = PAPER.replace(servers=3)

    def steps(self, envs):
        return [envs.step(np.array([3, 12])) for _ in range(5)]

    @pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
    def test_takes_over_whole_at_the_next_reset(self, mode):
        envs, old, new = (
            gym.make_vec(IDS[3], 2, mode, scenario=farm)
            for farm in (self.first, self.first, self.other)
        )
        envs.reset(seed=0), old.reset(seed=0)
        envs.set_attr("scenario", self.other)
        np.testing.assert_equal(self.steps(envs), self.steps(old))
        envs.reset(seed=1), new.reset(seed=1)
        np.testing.assert_equal(self.steps(envs), self.steps(new))
        for each in (envs, old, new):
            each.close()

    def test_changes_the_servers_where_the_spaces_allow(self):
        env = FarmEnv(PAPER.replace(servers=100), encoding="scaled")
        env.scenario = PAPER.replace(servers=70)
        env.reset(options={"busy": 70})
        assert env.step(0)[4]["blocked"]

    @pytest.mark.parametrize("env_id", IDS)
    def test_is_refused_where_they_do_not(self, env_id):
        env = gym.make(env_id)
        with pytest.raises(InputError, match="would change the space of observations"):
            env.set_wrapper_attr("scenario", "large")
        env.reset()
        assert env.scenario == PAPER

    def test_is_refused_where_the_price_bound_is_the_action_space(self):
        with pytest.raises(InputError, match="would change the space of actions"):
            gym.make(IDS[0]).scenario = "overloaded"

    def test_is_not_given_to_only_some_farms(self):
        envs = gym.make_vec(IDS[1], 2)
        envs.reset()
        envs.scenario = "overloaded"
        with pytest.raises(InputError, match="reset them all together"):
            envs.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.thorough
def test_forked_workers_read_a_log_in_any_form():
    code = """
import gymnasium as gym, pandas as pd, polars as pl, farmenv
jobs = {"arrival": [0.0, 2.04, 9.0], "duration": [1, 1, 1]}
for log in ("synthetic", pl.DataFrame(jobs), pd.DataFrame(jobs)):
    envs = gym.make_vec(
        "farmenv/ServerFarmReplay-v0", 2, "async", {"context": "fork"}, log=log, scenario="paper"
    )
    envs.reset()
    print(*envs.step([[1], [1]])[4]["dt"].round(2))
    envs.close()
"""
    assert python(code, timeout=120).split() == ["2.04"] * 6


def test_a_make_whose_variables_have_other_names_gives_a_warning():
    names = {"__name__": "gymnasium.envs.registration"}
    exec("def make(env, spec): env.spec = spec", names)
    with pytest.warns(UserWarning, match="max_episode_steps cannot lengthen an episode"):
        names["make"](FarmEnv(), gym.spec(IDS[0]))


def test_wrappers_that_cannot_be_found_are_not_taken_to_be_absent():
    def worker(env):
        return outermost_wrapper(env.unwrapped) is env

    assert worker(gym.wrappers.ClipAction(gym.wrappers.TimeLimit(FarmEnv(), 5)))
    with pytest.raises(InputError, match="cannot find the wrappers"):
        outermost_wrapper(object())


@pytest.mark.parametrize("config", [{}, {"scenario": "paper", "horizon": 100}])
def test_arguments_in_one_dict_are_answered_with_the_id_to_use(config):
    with pytest.raises(InputError, match="farmenv:farmenv/ServerFarm-v0"):
        FarmEnv(config)


def test_a_gymnasium_that_is_too_old_is_named_with_the_remedy():
    code = """
import gymnasium
del gymnasium.vector.AutoresetMode
try:
    import farmenv
except ImportError as error:
    print(error)
"""
    assert 'pip install d3rlpy "gymnasium>=1.1"' in python(code)
