"""Differential Q-learning with a table, in NumPy alone.

This is Q-learning for a task that never ends. In place of a discount, it learns the average reward
and takes that from every reward. The default farm is Sutton and Barto's access-control task, with
prices: a job's class has one valuation, so a price above it turns the job away. Nine prices
are enough there. Other farms need more, and then more steps.

    python examples/q_learning.py --scenario two-segment --grid 41
"""

import argparse

import gymnasium as gym
import numpy as np
from rich.progress import track

from farmenv.baselines import evaluate_agent, solve

#: The share of quotes that are drawn at random.
EXPLORATION = 0.5
#: A step is 1 / visits ** DECAY of the error.
DECAY = 0.7
#: The average reward moves by this share of each step.
AVERAGE_RATE = 0.01


def train(env: gym.Env, steps: int, seed: int) -> np.ndarray:
    """The value of each action in each state."""
    rng = np.random.default_rng(seed)
    states, actions = env.observation_space.n, env.action_space.n
    q, visits = np.zeros((states, actions)), np.zeros((states, actions))
    average_reward = 0.0

    state, _ = env.reset(seed=seed)
    for _ in track(range(steps), "training"):
        action = rng.integers(actions) if rng.random() < EXPLORATION else q[state].argmax()
        following, reward, _, _, info = env.step(action)
        # A blocked job never sees the price, so it says the same of every action.
        learned = slice(None) if info["blocked"] else action
        error = reward - average_reward + q[following].max() - q[state, action]
        visits[state, learned] += 1
        step = error / visits[state, action] ** DECAY
        q[state, learned] += step
        average_reward += AVERAGE_RATE * step
        state = following
    return q


def main(scenario: str, grid: int, steps: int, seed: int) -> None:
    best = solve(scenario)
    env = gym.make("farmenv/ServerFarmGrid-v0", scenario=scenario, grid=grid, horizon=None)
    q = train(env, steps, seed)
    print("scoring")
    score = evaluate_agent(env, lambda state: q[state].argmax())
    print(f"revenue rate {score.revenue_rate:.6g}, optimum {best.revenue_rate:.6g}")
    print(f"That optimum is the best of {best.optimal_among}.")
    if score.interval:
        print(
            "The score is simulated. Its 95% interval is {:.6g} to {:.6g}.".format(*score.interval)
        )
    if score.gap_closed is not None:
        print(f"gap closed {score.gap_closed:.3f} (0 is the best fixed price, and 1 the optimum)")
    if (ceiling := solve(scenario, grid=grid).revenue_rate) < 0.999 * best.revenue_rate:
        print(f"The best of these {grid} prices earn only {ceiling:.6g}, so try a larger --grid.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--scenario", default="access-control", help="a name or a file (%(default)s)"
    )
    parser.add_argument("--grid", type=int, default=9, help="how many prices (%(default)s)")
    parser.add_argument("--steps", type=int, default=1_000_000, help="arrivals (%(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
