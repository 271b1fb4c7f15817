"""One contract for every id."""

import copy
import json
import pickle
import random
import warnings
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from farmenv import FarmEnv, InputError, Scenario
from farmenv.baselines import as_policy
from support import DATA, IDS, LAWS, PAPER, constant, each_checker, needs_torch

pytestmark = pytest.mark.parametrize("env_id", IDS)


def play(env, steps, price=1.3):
    action = as_policy(env, price)(env.observation_space.sample())
    return [env.step(action) for _ in range(steps)]


def column(steps, key):
    return np.array([step[4][key] for step in steps])


@each_checker
def test_both_checkers_pass(env_id, checker):
    check_env = import_module(checker).check_env
    with warnings.catch_warnings():
        # The plain id's actions are prices, and both checkers would rather have [-1, 1] in float32.
        warnings.simplefilter("ignore" if env_id == IDS[0] else "error")
        check_env(gym.make(env_id))


def test_later_episodes_differ_from_each_other_and_repeat_across_instances(env_id):
    def episodes():
        env = gym.make(env_id)
        found = []
        for seed in (0, None, None):
            env.reset(seed=seed)
            found.append(tuple(column(play(env, 20), "dt")))
        return found

    assert episodes() == episodes()
    assert len(set(episodes())) == 3


def test_global_generators_are_untouched(env_id):
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    env = gym.make(env_id, scenario="two-segment")
    for seed in (None, 0):
        env.reset(seed=seed)
        play(env, 10)
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


@pytest.mark.parametrize("seed", [0, 1])
def test_gaps_durations_and_valuations_are_independent(env_id, seed):
    # Billing by time shows the duration, and with servers to spare acceptance shows the valuation.
    env = gym.make(env_id, scenario=PAPER.replace(servers=200, billing="per-time"))
    runs = []
    for price in (0.12, 0.7):
        env.reset(seed=seed)
        runs.append(play(env, 8000, price))
    sold = column(runs[0], "accepted")
    durations = np.array([step[1] for step in runs[0]])
    gaps, high = column(runs[0], "dt"), column(runs[1], "accepted")
    series = np.array([gaps, np.roll(gaps, 1), durations, high])[:, sold]
    assert np.abs(np.corrcoef(series) - np.eye(4)).max() < 0.04


def test_the_policy_does_not_change_the_jobs(env_id):
    env = gym.make(env_id, scenario=PAPER.replace(servers=200))
    runs = []
    for price, busy in ((0.5, 0), (2.0, 3)):
        env.reset(seed=3, options={"busy": busy})
        runs.append(play(env, 2500, price))
    assert np.array_equal(column(runs[0], "time"), column(runs[1], "time"))
    assert np.all(column(runs[0], "accepted") >= column(runs[1], "accepted"))


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]
)
def test_a_copy_continues_identically_and_independently(env_id, duplicate):
    env = gym.make(env_id)
    env.reset(seed=5)
    play(env, 900)
    twin = duplicate(env)
    assert data_equivalence(play(env, 300), play(twin, 300), exact=True)
    assert data_equivalence((env.reset(), play(env, 9)), (twin.reset(), play(twin, 9)), exact=True)


def test_what_was_returned_never_changes_and_info_keeps_its_keys_and_types(env_id):
    env = gym.make(env_id, horizon=200)
    observation, info = env.reset(seed=0)
    steps, copies = [], []
    for _ in range(200):
        steps.append(env.step(env.action_space.sample()))
        copies.append(copy.deepcopy(steps[-1]))
    env.reset()
    assert data_equivalence(steps, copies, exact=True)
    types = dict(price=float, accepted=bool, blocked=bool, busy=int, dt=float, time=float)  # noqa: C408
    for each in [info, *(step[4] for step in steps)]:
        assert {key: type(value) for key, value in each.items()} == types
    assert all(seen in env.observation_space for seen in [observation, *(s[0] for s in steps)])
    assert [step[2:4] for step in steps] == [(False, False)] * 199 + [(False, True)]


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_new_worker_processes_find_the_id(env_id, method):
    options = {"vectorization_mode": "async", "vector_kwargs": {"context": method}}
    workers, native = gym.make_vec(env_id, 1, **options), gym.make_vec(env_id, 1)
    actions = native.action_space.sample()
    try:
        workers.reset(seed=2), native.reset(seed=2)
        assert workers.step(actions)[4]["dt"] == native.step(actions)[4]["dt"]
    finally:
        workers.close()


@needs_torch
@pytest.mark.filterwarnings("ignore:Evaluation environment is not wrapped")
def test_evaluate_policy_ends_on_an_environment_built_directly(env_id):
    from stable_baselines3.common.evaluation import evaluate_policy

    env = FarmEnv(horizon=50, **gym.spec(env_id).kwargs)
    policy = as_policy(env, 1.0)

    class Model:
        def predict(self, observation, **_):
            return policy(observation), None

    assert evaluate_policy(Model(), env, 2, return_episode_rewards=True)[1] == [50, 50]


def test_simultaneous_arrivals_are_each_accepted_declined_or_blocked(env_id):
    batches = {"law": "discrete", "values": [0, 1], "weights": [0.9, 0.1]}
    env = gym.make(env_id, scenario=PAPER.replace(arrivals=batches))
    env.reset(seed=0)
    steps = play(env, 3000, 0.5)
    accepted, blocked, busy, dt = (column(steps, k) for k in ("accepted", "blocked", "busy", "dt"))
    declined = (busy < 5) & (np.array([step[1] for step in steps]) == 0)
    assert min(accepted.sum(), declined.sum(), blocked.sum()) > 300
    assert np.all(accepted.astype(int) + declined + blocked == 1)
    assert np.array_equal(np.diff(busy)[dt[:-1] == 0], accepted[:-1][dt[:-1] == 0])


@pytest.mark.parametrize(("gap", "duration"), [(1, 3), (0.1, 0.3), (0.7, 2.1)])
def test_a_departure_at_the_instant_of_an_arrival_comes_first(env_id, gap, duration):
    env = gym.make(env_id, scenario=Scenario(3, constant(gap), constant(duration), constant(1)))
    env.reset(seed=0)
    steps = play(env, 5000, 1.0)
    assert column(steps, "accepted").all()
    assert set(column(steps, "busy")[2:]) == {2}


@pytest.mark.parametrize("law", LAWS)
def test_the_unit_of_money_changes_only_the_rewards(env_id, law):
    small = PAPER.replace(valuation=LAWS[law])
    envs = [gym.make(env_id, scenario=s) for s in (small, small.replace(mean_valuation=1000))]
    for env in envs:
        env.reset(seed=0)
    envs[0].action_space.seed(0)
    for _ in range(300):
        action = envs[0].action_space.sample()
        first = envs[0].step(action)
        second = envs[1].step(action * 1000 if env_id == IDS[0] else action)
        assert np.array_equal(first[0], second[0])
        assert second[1] == pytest.approx(1000 * first[1], rel=1e-12)


def test_a_seed_gives_the_recorded_trajectory(env_id):
    recorded = json.loads((DATA / "trajectories.json").read_text())[env_id]
    env = gym.make(env_id, scenario=recorded["scenario"])
    env.reset(seed=recorded["seed"], options={"busy": 2})
    steps = [env.step(action) for action in recorded["actions"] * 500]
    for index, (observation, reward, time) in recorded["steps"].items():
        step = steps[int(index)]
        assert (step[0], step[1], step[4]["time"]) == (
            pytest.approx(np.array(observation)),
            pytest.approx(reward, rel=1e-12),
            pytest.approx(time, rel=1e-12),
        )
    assert sum(step[1] for step in steps) == pytest.approx(recorded["revenue"], rel=1e-12)


def test_any_form_of_one_number_is_an_action(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    forms = [1, 1.0, np.float32(1), np.int64(1), np.array(1), np.array([1.0]), np.ones((1, 1)), [1]]
    assert len({env.step(action)[4]["price"] for action in forms}) == 1


@pytest.mark.parametrize("action", [np.nan, np.array([np.nan]), np.ones(2), "1", None])
def test_anything_else_is_an_error(env_id, action):
    env = gym.make(env_id)
    env.reset(seed=0)
    with pytest.raises(InputError, match="an action must be one number"):
        env.step(action)


def test_reset_can_start_with_busy_servers(env_id):
    env = gym.make(env_id)
    env.reset(seed=0, options={"busy": 5})
    assert play(env, 1)[0][4]["blocked"]
    for options, message in (({"busy": 6}, "from 0 to servers"), ({"bsy": 1}, "did you mean")):
        with pytest.raises(InputError, match=message):
            env.reset(options=options)


def test_stepping_before_reset_is_an_error(env_id):
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(env_id).step(1)
