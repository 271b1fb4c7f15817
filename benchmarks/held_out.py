"""The model-based agent on farms that played no part in choosing its settings."""

import sys

import numpy as np
from measure import report

from farmenv import Scenario
from farmenv.agents import benchmark


def farm(servers, rate, valuation, gaps=None, durations=None):
    unit = {"law": "exponential", "mean": 1}
    shapes = Scenario(servers, gaps or unit, durations or unit, valuation)
    return shapes.replace(arrival_rate=rate, service_rate=0.1)


SEGMENTS = [{"law": "gamma", "mean": mean, "cv": 0.2} for mean in (10, 30, 80)]
FARMS = {
    "Weibull values, K = 12": farm(12, 6, {"law": "weibull", "mean": 40, "shape": 1.6}),
    "uniform values, lognormal gaps, K = 3": farm(
        3, 2, {"law": "uniform", "low": 0.02, "high": 0.1}, {"law": "lognormal", "mean": 1, "cv": 2}
    ),
    "three segments, K = 15": farm(
        15, 5, {"law": "mixture", "weights": [7, 2.3, 0.7], "components": SEGMENTS}
    ),
    "four tiers, K = 6": farm(
        6, 3, {"law": "discrete", "values": [3, 5, 9, 14], "weights": [6, 2.5, 1, 0.5]}
    ),
    "gamma values, batches, K = 30": farm(
        30,
        15,
        {"law": "gamma", "mean": 2, "cv": 1.3},
        {"law": "discrete", "values": [0, 1], "weights": [4, 1]},
    ),
    "Pareto values, constant durations, K = 8": farm(
        8, 4, {"law": "pareto", "scale": 5, "shape": 3.5}, durations={"law": "constant", "value": 1}
    ),
}

if __name__ == "__main__":
    out = sys.argv[1] if sys.argv[1:] else "runs/held-out"
    results = benchmark(out, ["model-based"], scenarios=list(FARMS.values()))
    medians = [np.median(results.scores(steps=n)["model-based"], axis=0) for n in (10**5, 10**6)]
    rows = [[name, f"{a:.3f}", f"{b:.3f}"] for name, a, b in zip(FARMS, *medians, strict=True)]
    report(["farm", "100,000 arrivals", "1,000,000"], rows)
