"""Wrappers and policies as a user might write them, and independent values for what they earn."""

import gymnasium as gym
import numpy as np
from scipy.linalg import null_space


class Halving(gym.Wrapper):
    """Changes the action inside `step`, where no interface shows it."""

    def step(self, action):
        return self.env.step(np.asarray(action) / 2)


class Repeating(gym.Wrapper):
    """Quotes one price to ten arrivals, like Gymnasium's RepeatAction."""

    def step(self, action):
        steps = [self.env.step(action) for _ in range(10)]
        return steps[-1][0], sum(step[1] for step in steps), *steps[-1][2:]


def rising(busy):
    return 0.2 + 0.4 * busy


def sometimes(chance, rare, usual, seed=0):
    """One toss for each call, however many farms it prices."""
    rng = np.random.default_rng(seed)
    return lambda seen: np.full(np.shape(seen), rare if rng.random() < chance else usual)


def paper_step(price):
    """On the paper's farm: the matrix from one arrival's busy count to the next's, and income."""
    sells = np.append(np.exp(-np.broadcast_to(price, 6)[:5]), 0)
    admit = np.diag(1 - sells) + np.diag(sells[:5], 1)
    leaving = 2.0 * np.arange(6)
    gap = 25 * np.linalg.inv(np.diag(25 + leaving) - np.diag(leaving[1:], -1))
    return admit @ gap, sells * price


def long_run_rate(moves, income):
    law = null_space(moves.T - np.eye(len(moves))).ravel()
    return 25 * law @ income / law.sum()


def rate_when_repeated(policy):
    """From the chain of busy counts at every tenth arrival."""
    moves, income = np.zeros((6, 6)), np.zeros(6)
    for busy in range(6):
        step, earned = paper_step(policy(busy))
        laws = [np.linalg.matrix_power(step, n)[busy] for n in range(11)]
        moves[busy], income[busy] = laws[10], np.mean(laws[:10], axis=0) @ earned
    return long_run_rate(moves, income)


def rate_with_memory(price):
    """From the chain of the last two busy counts, for `price(before, now)`."""
    moves, income = np.zeros((6, 6, 6, 6)), np.zeros((6, 6))
    for before, now in np.ndindex(6, 6):
        step, earned = paper_step(price(before, now))
        moves[before, now, now], income[before, now] = step[now], earned[now]
    return long_run_rate(moves.reshape(36, 36), income.ravel())
