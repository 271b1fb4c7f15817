"""How often a simulated score's 95% interval holds the true value, and how long a score takes."""

import random
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from measure import report

from farmenv import Scenario
from farmenv.baselines import evaluate, evaluate_agent, solve

# The tests' own chains give the true values for policies with a memory.
sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from random_agents import FACTORS, sampled_and_true

from their_wrappers import Repeating, rate_when_repeated, rate_with_memory, rising

SEEDS = 200
#: Coarser than the default, so that so many seeds take minutes.
PRECISION = 5e-3


def farm(scenario="paper"):
    return gym.make("farmenv/ServerFarm-v0", scenario=scenario)


def after_a_rise(before, now):
    return 1.0 + 0.1 * now + 0.8 * (now > before)


def tossing(chance):
    truth = evaluate("paper", [4, 1.3], [[chance, 1 - chance]] * 5).revenue_rate
    return farm(), lambda busy: 4 if random.random() < chance else 1.3, truth


def counting(name):
    scenario = Scenario.load(name).replace(observe="busy")

    def act(busy):
        return 1 + busy / scenario.servers

    return farm(scenario), act, evaluate(scenario, act).revenue_rate


CASES = {
    "random 1 time in 10": tossing(0.1),
    "random 1 time in 1,000": tossing(0.001),
    "remembers the last busy count": (
        farm(),
        lambda busy, state: (after_a_rise(state or 0, busy), busy),
        rate_with_memory(after_a_rise),
    ),
    "each action repeated 10 times": (Repeating(farm()), rising, rate_when_repeated(rising)),
    **{
        f"by the busy count, on {name}": counting(name)
        for name in ("bursty", "heavy-duration", "rush-hour")
    },
}


def measured(env, act, truth):
    start = time.perf_counter()
    low, high = evaluate_agent(env, act, simulate=True).interval
    seconds = time.perf_counter() - start
    intervals = np.array(
        [
            evaluate_agent(env, act, simulate=True, seed=seed, precision=PRECISION).interval
            for seed in range(SEEDS)
        ]
    )
    covered = np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]))
    optimum = solve(env.unwrapped.scenario).revenue_rate
    return f"{covered:.1%}", f"±{(high - low) / 2 / optimum:.3%}", f"{seconds:.1f} s"


def sampled_coverage(name, kind):
    found = [sampled_and_true(name, kind, seed, PRECISION) for seed in range(SEEDS)]
    return f"{np.mean([s.interval[0] <= truth <= s.interval[1] for s, truth in found]):.1%}"


if __name__ == "__main__":
    random.seed(0)
    header = ["policy", "coverage", "default interval", "time"]
    report(header, [[name, *measured(*case)] for name, case in CASES.items()])
    farms = "paper", "spot", "gpu-pool", "collapse", "daily-cycle"
    rows = [[name, *(sampled_coverage(name, kind) for kind in FACTORS)] for name in farms]
    report(["sampled, on", *FACTORS], rows)
