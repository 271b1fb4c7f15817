"""Processor sharing on large farms, beside a small farm and beside one with no slowdown."""

from functools import partial

import gymnasium as gym
import numpy as np
from environment import IDS, row, stepper
from measure import best_seconds, report

from farmenv import Scenario
from farmenv.baselines import solve
from farmenv.baselines._solvers.solve import exact_model

PAPER = Scenario.load("paper")


def resized(name, servers):
    """The built-in farm with its demand and its slowdown stretched to so many servers."""
    farm = Scenario.load(name)
    factor = servers / farm.servers
    slowdown = farm.slowdown.to_dict() | {"jobs": np.multiply(farm.slowdown.jobs, factor)}
    return farm.replace(servers=servers, arrival_rate=farm.arrival_rate * factor, slowdown=slowdown)


def stepping():
    # At a price of 1.2 both farms run over half full, so the heap of running jobs is deep.
    def pair(make, steps, action):
        for servers in (10_000, 5):
            slowdown = {"jobs": [0, servers], "factor": [1, 2]}
            farm = PAPER.replace(servers=servers, arrival_rate=3 * servers, slowdown=slowdown)
            env = make(scenario=farm.replace(waiting_cost=0.1), horizon=None)
            yield stepper(env, steps, action, {"busy": int(0.7 * servers)})

    huge, small = pair(partial(gym.make, IDS[0]), 200_000, np.array([1.2]))
    yield row("gym.make, K = 10,000 / K = 5", huge, 200_000, small, 200_000)
    huge, small = pair(partial(gym.make_vec, IDS[0], 1024), 2000, np.full(1024, 1.2))
    yield row("gym.make_vec, K = 10,000 / K = 5", huge, 2000 * 1024, small, 2000 * 1024)


def from_scratch(farm):
    exact_model.cache_clear()
    solve(farm)


def solving():
    for name in ("shared-cpu", "collapse"):
        farm = resized(name, 100_000)
        works = [partial(from_scratch, each) for each in (farm, farm.replace(slowdown=None))]
        works[0]()
        shared, plain = best_seconds(*works, repeats=5)
        yield [name, f"{shared:.2f} s", f"{shared / plain:.1f}×"]


if __name__ == "__main__":
    report(["ours / peer", "ours, steps/s", "peer, steps/s", "ratio"], list(stepping()))
    report(["K = 100,000", "solve", "over that with no slowdown"], list(solving()))
