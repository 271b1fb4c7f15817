"""The solver's speed beside mdpsolver's, and how its time and memory grow."""

import subprocess
import sys
import time

import mdpsolver
import numpy as np
from measure import alone, best_seconds, report

from farmenv import Scenario
from farmenv.baselines import solve
from farmenv.baselines._solvers.solve import exact_model

K = 1000
LAWS = {
    "exponential": {"law": "exponential", "mean": 1},
    "constant": {"law": "constant", "value": 1},
    "uniform": {"law": "uniform", "low": 0, "high": 2},
    "gamma": {"law": "gamma", "mean": 1, "cv": 3},
    "lognormal": {"law": "lognormal", "mean": 1, "cv": 1.5},
    "weibull": {"law": "weibull", "mean": 1, "shape": 2},
    "pareto": {"law": "pareto", "scale": 1, "shape": 1.5},
    "discrete": {"law": "discrete", "values": [1, 2.5, 6], "weights": [0.7, 0.22, 0.08]},
    "mixture": Scenario.load("two-segment").to_dict()["valuation"],
}


def peer():
    """Seconds in mdpsolver's solve alone, on the uniformised chain with 301 prices."""
    prices = np.linspace(0, 6, 301)
    rewards, chances, columns = [], [], []
    for busy in range(K + 1):
        up, down = 5 / 7 * np.exp(-prices) * (busy < K), np.full(301, 2 * busy / (7 * K))
        keep = [busy > 0, True, busy < K]
        rewards.append((7 * K * up * prices).tolist())
        chances.append(np.column_stack([down, 1 - up - down, up])[:, keep].tolist())
        columns.append([np.arange(busy - 1, busy + 2)[keep].tolist()] * 301)
    times = []
    for _ in range(3):
        model = mdpsolver.model()
        model.mdp(rewards=rewards, tranMatProbs=chances, tranMatColumns=columns)
        start = time.perf_counter()
        model.solve(criterion="average")
        times.append(time.perf_counter() - start)
    return min(times), prices[model.getPolicy()[:K]]


def ours(law):
    exact_model.cache_clear()
    return solve(Scenario(K, arrival_rate=5 * K, service_rate=2, valuation=law))


def main():
    theirs, their_prices = peer()
    difference = np.abs(their_prices - ours(LAWS["exponential"]).prices).max()
    print(f"mdpsolver: {theirs:.2f} s; its prices are within {difference:.3f} of ours")
    rows = []
    for name, law in LAWS.items():
        (seconds,) = best_seconds(lambda law=law: ours(law), repeats=20)
        rows.append([name, f"{seconds * 1e3:.2f} ms", f"{theirs / seconds:,.0f}×"])
    report([f"valuations, K = {K}", "solve", "against mdpsolver"], rows)

    setup = "from farmenv import Scenario; from farmenv.baselines import solve"
    rows = []
    for name, servers in [
        *(("paper", servers) for servers in (10**4, 10**5, 10**6, 5 * 10**6)),
        ("two-segment", 10**6),
        *(("bursty", servers) for servers in (2000, 4000)),
    ]:
        farm = f"Scenario.load({name!r}).replace(servers={servers}, arrival_rate={5 * servers})"
        seconds, gigabytes = alone(setup, f"solve({farm})")
        rows.append([name, f"{servers:,}", f"{seconds:.3f} s", f"{gigabytes:.2f} GB"])
    report(["distributions of", "K", "solve", "process memory"], rows)

    command = [sys.executable, "-m", "farmenv", "solve", "paper"]
    (seconds,) = best_seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    print(f"farmenv solve paper: {seconds:.2f} s")


if __name__ == "__main__":
    main()
