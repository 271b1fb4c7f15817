"""How fast a log is collected, and how often each estimator's 95% interval holds the truth."""

import os
import warnings
from functools import partial

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import gymnasium as gym
import numpy as np
from measure import best_seconds, report

from farmenv.agents._benchmark.offline_policies import SuitePolicies
from farmenv.agents._offline.estimators import ESTIMATORS
from farmenv.agents._offline.grid_farm import GridFarm
from farmenv.agents.offline import collect, estimate

SEEDS, ARRIVALS = 200, 50_000
#: A farm, and the logging and the target policy as in offline-v1.
CASES = [
    ("paper", "random", "optimal"),
    ("bursty", "near-fixed", "optimal"),
    ("waiting-room", "near-optimal", "fixed x0.7"),
    ("big-jobs", "near-optimal", "optimal x0.8"),
    ("collapse", "near-optimal", "fixed"),
]


def speed(name):
    shape, env = GridFarm(name, 41).shape, gym.make("farmenv/ServerFarmGrid-v0", scenario=name)

    def step():
        env.reset(seed=0)
        for action in range(10_000):
            env.step(action % 41)

    logging = partial(collect, name, np.full(shape, 1 / 41), 10**6)
    collecting, stepping = best_seconds(logging, step, repeats=3)
    return name, f"{collecting:.2f}", f"{100 * stepping / collecting:.0f}"


def coverage(name, quality, target):
    farm = GridFarm(name, 41)
    policies, found = SuitePolicies(farm, 41), {method: [] for method in ESTIMATORS}
    truth = farm.value(policies.targets[target])
    for seed in range(SEEDS):
        data = collect(name, policies.logging[quality], ARRIVALS, seed=seed)
        for method, held in found.items():
            if (each := estimate(method, data, policies.targets[target])).covered:
                held.append(each.interval[0] <= truth <= each.interval[1])
    return [name, quality, target, *(f"{sum(held)} of {len(held)}" for held in found.values())]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the log does not cover")
    farms = ["paper", "collapse", "gpu-pool", "spot"]
    report(["farm", "seconds for a million", "speed over env.step"], map(speed, farms))
    report(["farm", "log", "target", *ESTIMATORS], [coverage(*case) for case in CASES])
