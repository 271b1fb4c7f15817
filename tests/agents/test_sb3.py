from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from farmenv import InputError
from farmenv.agents import Agent, train
from farmenv.agents.sb3 import FarmVecEnv, ScoreCallback
from farmenv.baselines import as_policy, evaluate_agent
from support import IDS, PAPER


@pytest.mark.parametrize("env_id", IDS)
def test_the_native_vec_env_equals_a_loop_over_single_environments(env_id):
    native = FarmVecEnv(env_id, 3, horizon=7)
    looped = DummyVecEnv([lambda: gym.make(env_id, horizon=7)] * 3)
    for envs in (native, looped):
        envs.seed(4)
        envs.set_options({"busy": 3})
    assert np.array_equal(native.reset(), looped.reset())
    for _ in range(30):
        actions = np.array([native.action_space.sample() for _ in range(3)])
        ours, theirs = native.step(actions), looped.step(actions)
        np.testing.assert_equal((ours[0], ours[2:]), (theirs[0], theirs[2:]))
        assert ours[1] == pytest.approx(theirs[1])
    assert native.reset_infos == looped.reset_infos


def test_a_model_behind_vec_normalize_is_scored_by_the_prices_it_really_quotes():
    envs = VecNormalize(make_vec_env(IDS[1], 2, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(256)
    score = evaluate_agent(envs, lambda seen: model.predict(seen, deterministic=True))
    envs.training = False
    seen = envs.reset()
    for _ in range(200):
        seen, _, _, (info, _) = envs.step(model.predict(seen, deterministic=True)[0])
        if not info["blocked"]:
            assert info["price"] == pytest.approx(score.prices[info["busy"]], rel=1e-6)


def test_such_a_model_is_refused_in_an_environment_without_its_statistics():
    envs = VecNormalize(make_vec_env(IDS[1], 2, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(128)
    act = partial(model.predict, deterministic=True)
    with pytest.raises(InputError, match="learned under VecNormalize"):
        evaluate_agent(gym.make(IDS[1]), act)
    for fresh in VecNormalize(FarmVecEnv()), gym.wrappers.NormalizeObservation(gym.make(IDS[1])):
        with pytest.raises(InputError, match="has seen none"):
            evaluate_agent(fresh, act)
    by_hand = evaluate_agent(gym.make(IDS[1]), lambda seen: act(envs.normalize_obs(seen)))
    assert by_hand.ratio == pytest.approx(evaluate_agent(envs, act).ratio, rel=1e-5)


@pytest.mark.thorough
def test_spawned_workers_find_the_id_and_can_be_scored():
    options = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    envs = make_vec_env(f"farmenv:{IDS[0]}", 1, **options)
    try:
        assert evaluate_agent(envs, as_policy(envs, 1.0)).revenue_rate == pytest.approx(
            6.8844, 1e-4
        )
    finally:
        envs.close()


def test_the_callback_writes_exact_scores_to_tensorboard(tmp_path):
    envs = VecMonitor(FarmVecEnv(IDS[1], 8, horizon=20))
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, tensorboard_log=str(tmp_path), seed=0)
    callback = ScoreCallback(every=200)
    model.learn(512, callback=callback)
    final = evaluate_agent(envs, lambda seen: model.predict(seen, deterministic=True))
    events = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    for key in ("ratio", "gap_closed"):
        points = events.Scalars(f"farmenv/{key}")
        assert [point.step for point in points] == list(callback.scores) == [8, 200, 400, 512]
        assert points[-1].value == pytest.approx(getattr(final, key))
    assert model.ep_info_buffer[0]["l"] == 20


@pytest.mark.filterwarnings("ignore:.*already wrapped")
@pytest.mark.parametrize(
    "pool", [DummyVecEnv, pytest.param(SubprocVecEnv, marks=pytest.mark.thorough)]
)
def test_the_callback_leaves_training_and_its_records_as_they_would_be(pool, tmp_path):
    def trained(callback, folder):
        options = {"monitor_dir": str(tmp_path / folder), "env_kwargs": {"max_episode_steps": 50}}
        envs = make_vec_env(f"farmenv:{IDS[1]}", 1, 0, vec_env_cls=pool, **options)
        envs = VecNormalize(VecMonitor(envs))
        model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(128, callback)
        envs.close()
        rows = (tmp_path / folder / "0.monitor.csv").read_text().splitlines()[2:]
        return model.policy.parameters_to_vector().tolist(), [row.split(",")[:2] for row in rows]

    callback = ScoreCallback(every=70)
    assert trained(callback, "scored") == trained(None, "plain")
    assert [score.interval for score in callback.scores.values()] == [None] * 3


@pytest.mark.thorough
def test_the_callback_simulates_a_model_that_sees_stacked_frames(monkeypatch):
    monkeypatch.setattr("farmenv.agents.sb3.PRECISION", 0.01)
    farm = PAPER.replace(servers=2, arrival_rate=4)
    envs = VecFrameStack(FarmVecEnv(IDS[1], 8, scenario=farm, horizon=None), 2)
    model, callback = PPO("MlpPolicy", envs, n_steps=8, n_epochs=1, seed=0), ScoreCallback()
    model.learn(64, callback)
    seen, revenue = envs.reset(), 0.0
    for _ in range(3000):
        seen, rewards, *_ = envs.step(model.predict(seen, deterministic=True)[0])
        revenue += rewards.mean()
    assert callback.scores[64].interval is not None
    assert callback.scores[64].revenue_rate == pytest.approx(4 * revenue / 3000, rel=0.05)


def test_set_attr_changes_the_farm_at_the_next_reset():
    envs = FarmVecEnv(IDS[1], 2, horizon=3)
    envs.reset()
    envs.set_attr("scenario", "overloaded")
    rates = []
    for _ in range(4):
        envs.step(np.zeros((2, 1)))
        rates.append(envs.get_attr("scenario")[0].arrival_rate)
    assert rates == [25, 25, 200, 200]


class Normalised(Agent):
    env_id, num_envs = "farmenv/ServerFarmScaled-v0", 4

    def __init__(self, env, seed, normalises=True, board=None):
        super().__init__(env, seed)
        self.normalises, self.callback = normalises, ScoreCallback() if board else None
        envs = VecNormalize(FarmVecEnv(env))
        self.model = PPO("MlpPolicy", envs, n_steps=250, batch_size=500, tensorboard_log=board)

    def learn(self, steps):
        self.model.learn(steps, self.callback)

    def act(self, observations):
        if self.normalises:
            observations = self.model.get_vec_normalize_env().normalize_obs(observations)
        return self.model.predict(observations, deterministic=True)[0]


def test_an_agent_under_vec_normalize_gets_its_policys_score_or_is_refused():
    run = train(Normalised, PAPER, 2000)
    model = run.load_agent().model
    envs = VecNormalize(FarmVecEnv(n_envs=2))
    envs.obs_rms = model.get_vec_normalize_env().obs_rms
    truth = evaluate_agent(envs, lambda seen: model.predict(seen, deterministic=True))
    assert run.ratio == pytest.approx(truth.ratio, rel=1e-5)
    with pytest.raises(InputError, match=r"changes observations.*normalize_obs"):
        train({"agent": Normalised, "settings": {"normalises": False}}, PAPER, 2000)


class Wrapped(Agent):
    """stable-baselines3's defaults, on prices that a wrapper scales to [-1, 1]."""

    num_envs = 4

    def __init__(self, env, seed, algorithm, rescales):
        super().__init__(env, seed)
        self.top = env.single_action_space.high if rescales else None
        envs = FarmVecEnv(gym.wrappers.vector.RescaleAction(env, np.float64(-1), np.float64(1)))
        options = {"PPO": {"n_steps": 250, "batch_size": 500}, "SAC": {"train_freq": 50}}
        self.model = getattr(stable_baselines3, algorithm)("MlpPolicy", envs, **options[algorithm])

    def learn(self, steps):
        self.model.learn(steps)

    def act(self, observations):
        actions = self.model.predict(observations, deterministic=True)[0]
        return actions if self.top is None else (actions + 1) / 2 * self.top


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_a_model_that_explores_widely_is_refused_only_if_act_leaves_out_its_wrapper(algorithm):
    def trained(rescales):
        settings = {"algorithm": algorithm, "rescales": rescales}
        return train({"agent": Wrapped, "settings": settings}, PAPER, 2000)

    assert trained(rescales=True).ratio > 0.7
    with pytest.raises(InputError, match="wrapper that changes actions"):
        trained(rescales=False)


def test_an_agents_scores_go_to_tensorboard_and_never_to_the_agent(tmp_path):
    agent = {"agent": Normalised, "name": "mine", "settings": {"board": str(tmp_path / "inside")}}
    run = train(agent, PAPER, 2000, suite="hard-v2", tensorboard=tmp_path / "outside")
    assert run.load_agent().callback.scores == {}
    for folder in ("inside/PPO_1", "outside/mine-1"):
        logged = EventAccumulator(str(tmp_path / folder)).Reload().Scalars("farmenv/ratio")
        assert [each.step for each in logged] == [point.steps for point in run.curve]
        assert logged[-1].value == pytest.approx(run.ratio)
