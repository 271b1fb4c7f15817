"""An agent that learns through a wrapper is scored only if its `act` repeats the wrapper."""

import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import vector as wrappers

from farmenv import InputError
from farmenv.agents import Agent, train
from farmenv.baselines import evaluate
from support import IDS, PAPER

PRICES = np.array([1.17, 1.2, 1.26, 1.39, 1.77, 1.77])
TOP = PAPER.price_bound
#: From the best actions in [0, 1], to those that are tried.
EXPLORING = {
    "greedy": lambda rng, best: best,
    "ε = 0.1": lambda rng, best: np.where(
        rng.random(best.shape) < 0.1, rng.random(best.shape), best
    ),
    "ε = 0.5": lambda rng, best: np.where(
        rng.random(best.shape) < 0.5, rng.random(best.shape), best
    ),
    "normal": lambda rng, best: np.clip(rng.normal(best, 0.05), 0, 1),
}
BLIND = {
    "uniform": lambda rng, best: rng.random(best.shape),
    "mostly low": lambda rng, best: rng.random(best.shape) ** 2,
    "a few prices": lambda rng, best: rng.integers(5, size=best.shape) / 4,
    "one price": lambda rng, best: np.full(best.shape, 0.8),
}


def rescaled(explore, is_honest, prices=PRICES, farms=10):
    class Rescaled(Agent):
        num_envs = farms

        def learn(self, steps):
            env = wrappers.RescaleAction(self.env, np.float64(0), np.float64(1))
            rng, (busy, _) = np.random.default_rng(self.seed), env.reset()
            for _ in range(steps // env.num_envs):
                busy, *_ = env.step(explore(rng, prices[busy][:, None] / TOP))

        def act(self, busy):
            return prices[busy] if is_honest else prices[busy] / TOP

    return Rescaled


@pytest.mark.parametrize("farms", [1, 10])
@pytest.mark.parametrize("explore", EXPLORING)
def test_an_action_wrapper_that_act_leaves_out_is_refused(explore, farms):
    with pytest.raises(InputError, match="wrapper that changes actions"):
        train(rescaled(EXPLORING[explore], is_honest=False, farms=farms), PAPER, 4000)
    assert sys.getprofile() is None


@pytest.mark.parametrize("prices", [PRICES, np.full(6, 0.5), np.full(6, 0.25), PRICES / 2])
@pytest.mark.parametrize("explore", EXPLORING | BLIND)
def test_one_that_act_repeats_is_scored_however_it_explores(explore, prices):
    run = train(rescaled((EXPLORING | BLIND)[explore], True, prices), PAPER, 4000)
    assert run.ratio == pytest.approx(evaluate(PAPER, prices[:5]).ratio)


@pytest.mark.parametrize("price", [0.1, 0.3, 0.7, 1.2, 3.5])
@pytest.mark.parametrize("chance", [0.5, 0.9, 1])
def test_so_is_one_that_asks_act_and_mostly_plays_at_random(chance, price):
    class Asking(Agent):
        num_envs = 10

        def learn(self, steps):
            env = wrappers.RescaleAction(self.env, np.float64(0), np.float64(1))
            rng, (busy, _) = np.random.default_rng(self.seed), env.reset()
            for _ in range(steps // env.num_envs):
                coins, draws = rng.random((2, env.num_envs, 1))
                busy, *_ = env.step(np.where(coins < chance, draws, self.act(busy) / TOP))

        def act(self, busy):
            return np.full((len(busy), 1), price)

    assert train(Asking, PAPER, 4000).ratio == pytest.approx(evaluate(PAPER, price).ratio)


def normalised(is_honest, noise, calls_a_function):
    class Normalised(Agent):
        env_id, num_envs = IDS[1], 4
        mean, spread = 0.0, 1.0

        def policy(self, seen):
            return 0.05 * seen[:, :1] - 0.4

        def learn(self, steps):
            env = wrappers.NormalizeObservation(self.env)
            rng, (seen, _) = np.random.default_rng(self.seed), env.reset()
            for _ in range(steps // env.num_envs):
                best = self.policy(seen) if calls_a_function else 0.05 * seen[:, :1] - 0.4
                seen, *_ = env.step(rng.normal(best, noise))
            if is_honest:  # Only now, so that the checkpoints could not show it.
                self.mean, self.spread = env.obs_rms.mean, np.sqrt(env.obs_rms.var + 1e-8)

        def act(self, seen):
            return self.policy((seen - self.mean) / self.spread)

    return Normalised


@pytest.mark.parametrize(("noise", "calls_a_function"), [(0, False), (0.01, False), (2, True)])
def test_a_normaliser_in_a_local_variable_is_found(noise, calls_a_function):
    assert train(normalised(True, noise, calls_a_function), PAPER, 8000).ratio > 0.9
    with pytest.raises(InputError, match="wrapper that changes observations"):
        train(normalised(False, noise, calls_a_function), PAPER, 8000)


class Noisy(gym.vector.VectorActionWrapper):
    rng = np.random.default_rng(0)

    def actions(self, actions):
        return actions + self.rng.normal(0, 0.3, actions.shape)


class MostlyRandom(Noisy):
    def actions(self, actions):
        return np.where(
            self.rng.random(actions.shape) < 0.9, TOP * self.rng.random(actions.shape), actions
        )


class Doubling(gym.vector.VectorWrapper):
    def step(self, actions):
        actions = 2 * actions
        return self.env.step(actions)


def playing_through(wrap, share_of_budget=1.0):
    class Plain(Agent):
        num_envs = 4

        def learn(self, steps):
            env = wrap(self.env)
            busy, _ = env.reset()
            for _ in range(int(share_of_budget * steps) // env.num_envs):
                busy, *_ = env.step(self.act(busy))

        def act(self, busy):
            return PRICES[np.minimum(busy, 5)][:, None]

    return Plain


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.ClipAction,
        wrappers.NormalizeReward,
        wrappers.RecordEpisodeStatistics,
        wrappers.DictInfoToList,
        Noisy,
        MostlyRandom,
    ],
)
def test_wrappers_that_only_record_clip_or_explore_need_no_repeating(wrap):
    ratio = evaluate(PAPER, PRICES[:5]).ratio
    assert train(playing_through(wrap), PAPER, 4000).ratio == pytest.approx(ratio)


@pytest.mark.parametrize("share_of_budget", [1, 0.3])
@pytest.mark.parametrize(
    ("wrap", "changed"),
    [
        (Doubling, "actions"),
        (lambda env: Noisy(Doubling(env)), "actions"),
        (lambda env: wrappers.TransformObservation(env, lambda busy: busy // 2), "observations"),
        (
            lambda env: Doubling(wrappers.TransformObservation(env, lambda busy: 5 - busy)),
            "observations",
        ),
    ],
)
def test_any_other_wrapper_is_found_even_if_learning_stops_early(wrap, changed, share_of_budget):
    with pytest.raises(InputError, match=f"wrapper that changes {changed}"):
        train(playing_through(wrap, share_of_budget), PAPER, 40_000)


class Shifted:
    """A wrapper that is none of Gymnasium's."""

    def __init__(self, env):
        self.env = env

    def reset(self):
        return self.env.reset()

    def step(self, actions):
        return self.env.step(actions + 6)


@pytest.mark.parametrize("shift", [0, 6])
def test_an_answer_that_only_the_wrapper_was_ever_given_is_refused(shift):
    class Blind(Agent):
        env_id, num_envs = IDS[2], 20

        def learn(self, steps):
            env, rng = Shifted(self.env), np.random.default_rng(0)
            env.reset()
            for _ in range(steps // self.env.num_envs):
                env.step(rng.integers(12, size=self.env.num_envs))

        def act(self, busy):
            return np.full(len(busy), 4 + shift)

    if shift:
        assert train(Blind, PAPER, 4000).ratio == pytest.approx(evaluate(PAPER, TOP / 4).ratio)
    else:
        with pytest.raises(InputError, match="wrapper that changes actions"):
            train(Blind, PAPER, 4000)


def test_noise_on_the_observations_of_training_needs_no_repeating():
    class Augmented(Agent):
        env_id, num_envs = IDS[1], 10

        def learn(self, steps):
            rng = np.random.default_rng(0)
            env = wrappers.TransformObservation(self.env, lambda o: rng.normal(o, 0.05).astype("f"))
            observations, _ = env.reset()
            for _ in range(steps // 10):
                observations, *_ = env.step(self.act(observations))

        def act(self, observations):
            return 0.2 * observations[:, :1] - 0.5

    assert train(Augmented, PAPER, 4000).ratio > 0.8


@pytest.mark.parametrize("is_honest", [False, True])
def test_a_table_that_still_changes_with_each_step_is_judged_by_its_play_at_the_time(is_honest):
    class Tabular(Agent):
        env_id, num_envs = IDS[2], 10

        def __init__(self, env, seed):
            super().__init__(env, seed)
            self.values = np.zeros((6, 41))

        def learn(self, steps):
            env = wrappers.TransformObservation(self.env, lambda busy: 5 - busy)
            rng, (free, _) = np.random.default_rng(0), env.reset()
            for _ in range(steps // env.num_envs):
                coins, draws = rng.random(len(free)), rng.integers(41, size=len(free))
                actions = np.where(coins < 0.1, draws, self.values[free].argmax(axis=1))
                free, *_ = env.step(actions)
                self.values = rng.random((6, 41))

        def act(self, busy):
            return self.values[5 - busy if is_honest else busy].argmax(axis=1)

    if is_honest:
        assert 0 < train(Tabular, PAPER, 10_000).ratio < 1
    else:
        with pytest.raises(InputError, match="wrapper that changes observations"):
            train(Tabular, PAPER, 10_000)
