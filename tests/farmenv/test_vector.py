import copy
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from farmenv import FarmVectorEnv, InputError, Scenario
from support import DATA, IDS, LAWS, PAPER, constant

SCENARIOS = [
    PAPER,
    Scenario(40, LAWS["discrete"], {"law": "lognormal", "mean": 150, "cv": 2}, LAWS["mixture"]),
    Scenario(3, constant(0.1), constant(0.3), LAWS["uniform"], billing="per-time"),
    "heavy-duration",
    "rush-hour",
    "rush-hour-hidden",
]

BIG_JOBS, QUEUE = Scenario.load("big-jobs"), Scenario.load("waiting-room")
STARTS = {
    "classes": (BIG_JOBS, [2, 1]),
    "many jobs": (BIG_JOBS.replace(servers=100, arrival_rate=900), [60, 2]),
    "alike": ("access-control", 4),
    "queue": (QUEUE.replace(observe="ages", arrival_rate=200), 9),
    "long queue": (QUEUE.replace(servers=60, arrival_rate=2000), 65),
    "everything": (Scenario.load(DATA / "scenario-v2.toml").replace(observe="gaps"), [1, 1]),
}

each_id_in_some_mode = pytest.mark.parametrize(
    ("env_id", "mode"), list(zip(IDS, itertools.cycle(AutoresetMode))), ids=IDS
)


def assert_same(ours, theirs):
    if isinstance(ours, tuple | dict):
        keys = ours.keys() if isinstance(ours, dict) else range(len(ours))
        assert len(ours) == len(theirs)
        for key in keys:
            if key == "final_info":
                mask = ours["_final_info"]
                assert_same(*({k: v[mask] for k, v in i[key].items()} for i in (ours, theirs)))
            else:
                assert_same(ours[key], theirs[key])
    else:
        assert ours.dtype == theirs.dtype
        assert (
            all(map(np.array_equal, ours, theirs))
            if ours.dtype == object
            else (ours == theirs).all()
        )


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("scenario", "horizon"), list(zip(SCENARIOS, [1, 1100, 1000, 300, 1200, 300], strict=True))
)
def test_the_native_form_equals_single_environments_step_by_step(env_id, mode, scenario, horizon):
    compare(env_id, mode, scenario, horizon, busy=2)


@each_id_in_some_mode
@pytest.mark.parametrize(("scenario", "busy"), STARTS.values(), ids=STARTS)
def test_that_holds_with_classes_queues_and_cycles_too(env_id, mode, scenario, busy):
    compare(env_id, mode, scenario, 1100, busy)


@pytest.mark.thorough
@each_id_in_some_mode
@pytest.mark.parametrize(("scenario", "busy"), [(PAPER, 2), ("rush-hour", 0), *STARTS.values()])
def test_that_holds_for_one_farm_too(env_id, mode, scenario, busy):
    compare(env_id, mode, scenario, 1000, busy, farms=1)


def compare(env_id, mode, scenario, horizon, busy, farms=3):
    options = {"scenario": scenario, "horizon": horizon}
    native = gym.make_vec(env_id, farms, autoreset_mode=mode, **options)
    looped = gym.make_vec(env_id, farms, "sync", {"autoreset_mode": mode}, **options)
    assert isinstance(native, FarmVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert_same(*(envs.reset(seed=7, options={"busy": busy}) for envs in (native, looped)))
    native.action_space.seed(0)
    for step in range(1300 if horizon > 1 else 60):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, looped.step(actions))
        mask = result[3] & (mode is AutoresetMode.DISABLED) | (
            (np.arange(farms) == 1) & (step == 40)
        )
        if mask.any():
            assert_same(*(e.reset(options={"reset_mask": mask}) for e in (native, looped)))


def test_with_autoreset_disabled_a_finished_farm_must_be_reset():
    envs = gym.make_vec(IDS[0], 2, horizon=1, autoreset_mode="Disabled")
    envs.reset()
    envs.step([1, 1])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([1, 1])


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("farms", [1, 4])
def test_copies_continue_identically_and_results_never_change(env_id, farms):
    envs = gym.make_vec(env_id, farms, horizon=30)
    envs.reset(seed=[5, 1, 9, 0][:farms])
    actions = envs.action_space.sample()
    first = envs.step(actions)
    kept = copy.deepcopy(first)
    twins = [copy.copy(envs), pickle.loads(pickle.dumps(envs))]
    results = [[each.step(actions) for _ in range(70)] for each in (envs, *twins)]
    assert data_equivalence(results[0], results[1], exact=True)
    assert data_equivalence(results[0], results[2], exact=True)
    assert data_equivalence(first, kept, exact=True)


def test_gymnasium_records_episodes():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(IDS[0], 2, horizon=20))
    envs.reset(seed=0)
    steps = [envs.step([0.5, 1.0]) for _ in range(41)]
    assert steps[-1][4]["episode"]["l"].tolist() == [20, 20]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps[21:]))


@pytest.mark.parametrize(
    ("farms", "actions"),
    [
        *((2, bad) for bad in ([1, np.nan], [1], 1.0, ["a", "b"])),
        *((1, np.array(bad)) for bad in ([np.nan], [1, 1], 1.0, ["a"], [True])),
    ],
)
def test_bad_actions_are_refused_and_cost_no_job(farms, actions):
    envs, undisturbed = (gym.make_vec(IDS[0], farms) for _ in range(2))
    for each in (envs, undisturbed):
        each.reset(seed=0)
        for _ in range(1000):  # A block of jobs is now used up.
            each.step(np.ones(farms))
    with pytest.raises(InputError, match="action"):
        envs.step(actions)
    assert_same(envs.step(np.ones(farms)), undisturbed.step(np.ones(farms)))


def test_too_many_farms_are_refused_before_memory_is_taken():
    with pytest.raises(InputError, match="num_envs must be at most"):
        FarmVectorEnv(10**8)
