"""Repeat some runs of each published suite, and compare them with the stored scores.

Run this after a change that should leave behaviour alone. It takes a few minutes.
"""

import os
import sys

# As in a benchmark's workers. Sums in linear algebra depend on the number of threads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from measure import report

from farmenv.agents import load_results, train

#: For each suite: its budget, and runs as agent, scenario and seed.
CHECKS = {
    "quick-v1": (400_000, [("dqn", "paper", 2), ("rvi-q", "bursty", 1), ("a2c", "two-segment", 0)]),
    "core-v1": (
        1_000_000,
        [
            ("model-based", "heavy-tail", 3),
            ("ppo", "large", 7),
            ("ppo-average", "paper-constant", 4),
            ("differential-q", "overloaded", 9),
            ("bandit", "paper-uniform", 5),
        ],
    ),
    "tracks-v1": (
        3_000_000,
        [
            ("fitted-value", "fixed-duration", 0),
            ("model-based", "rush-hour-hidden", 1),
            ("differential-q", "heavy-duration", 2),
            ("ppo-long", "rush-hour", 3),
        ],
    ),
}


def compared():
    for suite, (steps, runs) in CHECKS.items():
        published = load_results(suite)
        for agent, scenario, seed in runs:
            then = published.scores("revenue_rate")[agent][
                seed, published.scenarios.index(scenario)
            ]
            now = train(agent, scenario, steps, seed).revenue_rate
            yield [suite, agent, scenario, seed, f"{then:.9g}", f"{now:.9g}"]


if __name__ == "__main__":
    rows = list(compared())
    report(["suite", "agent", "scenario", "seed", "published", "now"], rows)
    sys.exit(any(row[-2] != row[-1] for row in rows))
