"""Scenarios and environments with classes, a queue or a cycle."""

import copy
import dataclasses
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from farmenv import InputError, Scenario
from support import DATA, IDS, LAWS, PAPER, constant, cycle, job_class

SMALL, BIG = job_class("small", 3, 1, 2, constant(1)), job_class("big", 1, 3, 1, constant(5))
TWO = Scenario(4, arrival_rate=8, classes=[SMALL, BIG])
WIDE = ["gpu-pool", "access-control", "waiting-room", "daily-cycle", DATA / "scenario-v2.toml"]


def test_version_2_files_open():
    farm = Scenario.load(DATA / "scenario-v2.toml")
    assert [(each.name, each.size) for each in farm.classes] == [("short", 1), ("wide", 4)]
    assert (farm.arrival_rate, farm.service.expectation) == pytest.approx((5, 0.75))
    farm = Scenario.load(DATA / "scenario-v2-queue.json")
    assert (farm.queue, farm.waiting_cost) == (3, 0.5)


@pytest.mark.parametrize("source", [*WIDE, "paper"])
def test_a_farm_survives_every_way_of_storing_it(source, tmp_path):
    farm = Scenario.load(source)
    for name in ("farm.toml", "farm.json"):
        farm.save(tmp_path / name)
        assert Scenario.load(tmp_path / name) == farm
    assert json.loads((tmp_path / "farm.json").read_text())["version"] == 3
    assert Scenario.load(dataclasses.asdict(farm)) == pickle.loads(pickle.dumps(farm)) == farm


def test_rescaling_moves_all_classes_alike_and_keeps_a_cycles_period():
    dearer = TWO.replace(mean_valuation=4, service_rate=3.2)
    assert [each.valuation.value for each in dearer.classes] == pytest.approx([2, 10])
    assert [each.service.mean for each in dearer.classes] == pytest.approx([0.25, 0.5])
    assert dearer.price_bounds == pytest.approx(np.multiply(TWO.price_bounds, 2))
    busier = PAPER.replace(arrivals=cycle(24, 1, 3), arrival_rate=6).arrivals
    assert (busier.period, *busier.rates) == pytest.approx((24, 3, 9))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"classes": []}, "classes is empty"),
        ({"classes": SMALL}, "list of tables"),
        ({"classes": [SMALL, BIG | {"size": 5}]}, r"'big': size must be at most servers \(4\)"),
        ({"classes": [SMALL, BIG | {"name": "Small"}]}, "both named 'Small'"),
        ({"classes": [SMALL, BIG | {"share": 0}]}, "'big': share must be a positive"),
        ({"classes": [SMALL | {"sise": 2}]}, "did you mean 'size'"),
        ({"classes": [SMALL | {"service": cycle(1, 1)}]}, "only for arrivals"),
        ({"service": LAWS["gamma"]}, "each class has its own service"),
        ({"queue": 2}, "a queue or classes, but not both"),
        ({"queue": -1}, "queue must be a whole number"),
        ({"classes": None, "queue": 1, "servers": "inf"}, "no job ever waits"),
        ({"arrivals": cycle(24, 0, 0)}, "must not all be 0"),
        ({"arrivals": cycle(0, 1)}, "period must be a positive"),
        ({"arrivals": cycle(1, 1, 2), "observe": "regime"}, "only where arrivals have law ="),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(change, message):
    with pytest.raises(InputError, match=message) as caught:
        TWO.replace(**change)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("name", WIDE[:4])
def test_gymnasiums_checker_passes_and_a_copy_goes_on_alike(env_id, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if env_id == IDS[0] else "error")
        check_env(gym.make(env_id, scenario=name), skip_render_check=True)
    for env in (gym.make(env_id, scenario=name), gym.make_vec(env_id, 2, scenario=name)):
        env.reset(seed=0)
        actions = [env.action_space.sample() for _ in range(60)]
        assert all(env.step(action)[0] in env.observation_space for action in actions)
        twins = env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
        first, *others = ([twin.step(action) for action in actions] for twin in twins)
        assert all(data_equivalence(first, other, exact=True) for other in others)


def test_a_job_holds_its_size_and_is_blocked_where_it_does_not_fit():
    env = gym.make(IDS[0], scenario=TWO)
    seen, _ = env.reset(seed=0, options={"busy": [1, 1]})
    assert seen[:3].tolist() == [4, 1, 1]
    classes = []
    for _ in range(3000):
        busy, small, big, arriving = seen
        seen, reward, _, _, info = env.step([1.0, 5.0][int(arriving)])
        assert (info["busy"], *info["counts"], info["job_class"]) == (busy, small, big, arriving)
        assert busy == small + 3 * big
        assert info["blocked"] == (busy + [1, 3][info["job_class"]] > 4) != bool(reward)
        classes.append(arriving)
    assert np.mean(classes) == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(("busy", "message"), [(2, "each of the 2 classes"), ([2, 1], "need 5")])
def test_a_start_that_cannot_be_is_refused(busy, message):
    with pytest.raises(InputError, match=message):
        gym.make(IDS[0], scenario=TWO).reset(options={"busy": busy})


def test_each_class_has_its_own_scale_and_grid():
    scaled, grid = (gym.make(env_id, scenario=TWO) for env_id in IDS[1:3])
    assert TWO.price_bounds == pytest.approx((1.1, 5.5))
    assert grid.unwrapped.prices[:, -1] == pytest.approx([1.1, 5.5])
    for env, action in ((scaled, 0.0), (grid, 20)):
        env.reset(seed=0)
        quoted = {(i["job_class"], i["price"]) for *_, i in map(env.step, [action] * 30)}
        assert np.array(sorted(quoted)) == pytest.approx(np.array([(0, 0.55), (1, 2.75)]))


def test_jobs_wait_in_order_and_count_the_wait_against_their_valuation():
    farm = Scenario(1, constant(1), constant(2.5), constant(6), queue=2, waiting_cost=1)
    env = gym.make(IDS[0], scenario=farm.replace(observe="ages"))
    env.reset(seed=0)
    steps = [env.step(price) for price in (6, 3.6, 3.5, 3.5, 1, 1, 1)]
    # The first job ends at 2.5, and the one that came at 2 runs from then until 5.
    assert [reward for _, reward, *_ in steps] == [6, 0, 3.5, 3.5, 1, 1, 0]
    assert [info["blocked"] for *_, info in steps] == [False] * 6 + [True]
    seen = np.array([step[0] for step in steps])
    assert seen[:, 0].tolist() == [1, 1, 1, 2, 2, 3, 3]
    assert seen[:, 1] == pytest.approx([1, 2, 0.5, 1.5, 0, 1, 2], abs=1e-5)


def test_arrivals_follow_the_cycle_and_the_clock_follows_the_time():
    envs = gym.make_vec(IDS[0], 100, scenario=PAPER.replace(arrivals=cycle(2, 10, 0, 30, 0)))
    _, start = envs.reset(seed=0)
    infos = [envs.step(np.ones(100))[4] for _ in range(1200)]
    clocks = np.array([info["clock"] for info in infos])
    shares = np.histogram(clocks, np.linspace(0, 2, 9))[0] / clocks.size
    assert shares == pytest.approx(np.array([1, 1, 0, 0, 3, 3, 0, 0]) / 8, abs=0.005)
    assert clocks[-1] == pytest.approx((start["clock"] + infos[-2]["time"]) % 2)
    assert infos[-1]["time"].mean() == pytest.approx(1200 / 10, rel=0.01)
    gaps = np.array([info["dt"] for info in infos])
    expected = envs.unwrapped.scenario.arrivals.survival(np.array([0.05, 0.6]))
    assert [(gaps >= 0.05).mean(), (gaps >= 0.6).mean()] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("farm", "busy", "shown"),
    [
        (TWO, [1, 1], "running: 1 small, 1 big"),
        (PAPER.replace(queue=4), 7, "5 of 5 servers busy, 2 of 4 waiting"),
        ("daily-cycle", 0, "of 24"),
    ],
)
def test_a_frame_shows_what_the_farm_has(farm, busy, shown):
    frames = []
    for mode in ("ansi", "rgb_array"):
        env = gym.make(IDS[0], scenario=farm, render_mode=mode)
        env.reset(seed=0, options={"busy": busy})
        frames.append(env.render())
    assert shown in frames[0]
    for _ in range(5):
        env.step(0.0)
    assert frames[1].shape == env.render().shape
    assert not np.array_equal(frames[1], env.render())


@pytest.mark.parametrize("name", ["spot", "daily-cycle"])
def test_a_log_is_not_replayed_on_a_farm_that_needs_what_it_lacks(name):
    with pytest.raises(InputError, match="has no classes and no cycle"):
        gym.make("farmenv/ServerFarmReplay-v0", scenario=name)


def test_a_scenario_of_another_kind_cannot_be_assigned_even_if_the_spaces_agree():
    env = gym.make(IDS[2], scenario=PAPER.replace(arrivals=cycle(1, 20, 30)))
    with pytest.raises(InputError, match="would change what an observation means"):
        env.unwrapped.scenario = PAPER.replace(servers=11)
