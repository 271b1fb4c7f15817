"""Solving and scoring the farms of `hard-v1`: beside mdpsolver, and up to a million states."""

import time

import gymnasium as gym
import mdpsolver
import numpy as np
from measure import alone, best_seconds, report

from farmenv._model.layout import layout_of
from farmenv.baselines import as_mdp, evaluate_agent, solve
from farmenv.baselines._solvers.solve import exact_model

SETUP = """
import gymnasium as gym
from farmenv import Scenario
from farmenv.baselines import evaluate_agent, solve

def farm(servers, *classes):
    return Scenario(servers, arrival_rate=sum(each[0] for each in classes), classes=[
        {"name": str(n), "share": share, "size": size,
         "service": {"law": "exponential", "rate": rate},
         "valuation": {"law": "lognormal", "mean": value, "cv": 0.4}}
        for n, (share, size, rate, value) in enumerate(classes)])
"""
#: Each class is (arrival rate, size, service rate, mean valuation).
MILLIONS = {
    "2 classes, 1,002,001 states": "farm(2000, (4000, 1, 2, 1), (1000, 2, 1, 5))",
    "the same, durations 10,000 apart": "farm(2000, (2e7, 1, 1e4, 1e-4), (1000, 2, 1, 3))",
    "3 classes, 1,048,061 states": "farm(290, (800, 1, 4, 1), (100, 2, 1, 8), (20, 2, 0.3, 30))",
    "8 classes, 1,112,736 states": (
        "Scenario.load('many-classes').replace(servers=46, arrival_rate=138)"
    ),
}


def with_mdpsolver(mdp):
    """The seconds in its solve alone, and its policy."""
    by_action = [matrix.tolil() for matrix in mdp.transitions]
    model = mdpsolver.model()
    model.mdp(
        rewards=mdp.rewards.tolist(),
        tranMatProbs=[list(rows) for rows in zip(*(m.data for m in by_action), strict=True)],
        tranMatColumns=[list(rows) for rows in zip(*(m.rows for m in by_action), strict=True)],
    )
    start = time.perf_counter()
    model.solve(criterion="average")
    return time.perf_counter() - start, np.array(model.getPolicy())


def from_scratch(**options):
    exact_model.cache_clear()
    layout_of.cache_clear()
    return solve("gpu-pool", **options)


def beside_mdpsolver():
    mdp = as_mdp("gpu-pool", grid=101)
    theirs, policy = min((with_mdpsolver(mdp) for _ in range(3)), key=lambda run: run[0])
    env = gym.make("farmenv/ServerFarmGrid-v0", scenario="gpu-pool", grid=101)
    found = evaluate_agent(env, policy.take, batched=True).revenue_rate
    rows = [["mdpsolver, 101 prices", f"{found:.6f}", f"{theirs * 1e3:.0f} ms", ""]]
    for name, options in {"solve, 101 prices": {"grid": 101}, "solve, all prices": {}}.items():
        rate = from_scratch(**options).revenue_rate
        (seconds,) = best_seconds(lambda options=options: from_scratch(**options), repeats=20)
        rows.append([name, f"{rate:.6f}", f"{seconds * 1e3:.1f} ms", f"{theirs / seconds:.0f}×"])
    report(["gpu-pool", "revenue rate", "time", "against mdpsolver"], rows)


def in_new_processes():
    env = "gym.make('farmenv/ServerFarmScaled-v0', scenario='many-classes')"
    works = {
        "solve many-classes": "solve('many-classes')",
        "score an agent on it, with its optimum and fixed prices": (
            f"evaluate_agent({env}, lambda seen: seen[:, 0] / 2, batched=True)"
        ),
        "solve daily-cycle": "solve('daily-cycle')",
        **{f"solve {name}": f"solve({farm})" for name, farm in MILLIONS.items()},
    }
    rows = []
    for name, statement in works.items():
        seconds, gigabytes = alone(SETUP, statement)
        rows.append([name, f"{seconds:.1f} s", f"{gigabytes:.2f} GB"])
    report(["in a new process", "time", "process memory"], rows)


if __name__ == "__main__":
    beside_mdpsolver()
    in_new_processes()
