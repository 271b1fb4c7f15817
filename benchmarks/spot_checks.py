"""Repeat some runs of each published suite, and compare them with the stored scores.

Run this after a change that should leave behaviour alone. It takes a few minutes.
"""

import os
import sys

# As in a benchmark's workers. Sums in linear algebra depend on the number of threads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from measure import report

from farmenv import Scenario
from farmenv.agents import load_results
from farmenv.agents._training.config import agent_config
from farmenv.agents._training.training import Training

#: For each suite, runs as agent, scenario and seed.
CHECKS = {
    "quick-v1": [("dqn", "paper", 2), ("rvi-q", "bursty", 1), ("a2c", "two-segment", 0)],
    "core-v1": [
        ("model-based", "heavy-tail", 3),
        ("ppo", "large", 7),
        ("ppo-average", "paper-constant", 4),
        ("differential-q", "overloaded", 9),
        ("bandit", "paper-uniform", 5),
    ],
    "tracks-v1": [
        ("fitted-value", "fixed-duration", 0),
        ("model-based", "rush-hour-hidden", 1),
        ("differential-q", "heavy-duration", 2),
        ("ppo-long", "rush-hour", 3),
    ],
    "hard-v1": [("model-based", "spot", 1), ("ppo", "big-jobs", 2), ("rvi-q", "gpu-pool", 3)],
    "hard-v2": [("differential-ac", "random-collapse-1", 0), ("ppo", "random-spot-2", 0)],
    "stream-v2": [("stream-bandit", "random-101", 0), ("stream-q", "random-102", 0)],
    "stream-v1": [
        ("model-based-online", "random-5", 0),
        ("rvi-sac", "random-6", 0),
        ("psrl", "random-7", 0),
        ("ucrl2", "random-8", 0),
    ],
}


def compared():
    for name, runs in CHECKS.items():
        published = load_results(name)
        suite, rates = published._manifest.suite, published.scores("revenue_rate")
        for agent, scenario, seed in runs:
            then = rates[agent][seed, published.scenarios.index(scenario)]
            plan, farm = (
                agent_config(agent, suite.settings),
                Scenario.load(suite.scenarios[scenario]),
            )
            training = Training(plan, farm, suite.budget(agent), seed, suite.rules)
            training.run()
            now = training.recorder.curve[-1].revenue_rate
            yield [name, agent, scenario, seed, f"{then:.9g}", f"{now:.9g}"]


if __name__ == "__main__":
    rows = list(compared())
    report(["suite", "agent", "scenario", "seed", "published", "now"], rows)
    sys.exit(any(row[-2] != row[-1] for row in rows))
