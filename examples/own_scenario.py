"""Describe a farm of your own, solve it, and score a rule of thumb and a learner on it.

The farm has eight GPUs, and time is in hours. Short experiments take one GPU, and rare training
jobs take four. With classes like these, the optimum is known only if durations are exponential;
valuations may have any distribution.

    python examples/own_scenario.py
"""

import argparse

from farmenv import Scenario
from farmenv.agents import train
from farmenv.baselines import best_uniform, evaluate, solve

FARM = Scenario(
    servers=8,
    arrival_rate=20,  # Jobs an hour.
    classes=[
        {
            "name": "experiment",
            "share": 19,
            "service": {"law": "exponential", "mean": 0.5},  # How long a job runs.
            "valuation": {"law": "lognormal", "mean": 2, "cv": 0.5},  # The most that it would pay.
        },
        {
            "name": "training",
            "share": 1,
            "size": 4,
            "service": {"law": "exponential", "mean": 2},
            "valuation": {"law": "uniform", "low": 30, "high": 70},
        },
    ],
)


def rule_of_thumb(busy: int) -> list[float]:
    """A price for each class. Experiments pay more once they would take a training job's room."""
    return [2.0 if busy < 4 else 2.6, 47]


def main(steps: int, seed: int, save: str | None, overwrite: bool) -> None:
    if save:  # Every command, and gym.make, takes this file in place of a scenario's name.
        FARM.save(save, overwrite=overwrite)
    optimum = solve(FARM).revenue_rate
    scores = {
        "the best fixed prices": evaluate(FARM, best_uniform(FARM).prices),
        "the rule of thumb": evaluate(FARM, rule_of_thumb),
        "the agent model-based": train("model-based", FARM, steps, seed),
    }
    for name, score in scores.items():
        gap = "n/a" if score.gap_closed is None else f"{score.gap_closed:z.3f}"
        print(f"{name}:")
        print(f"  revenue rate {score.revenue_rate:.6g}, optimum {optimum:.6g}, gap closed {gap}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=200_000, help="arrivals (%(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", metavar="FILE", help="also write the farm to this TOML file")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")
    main(**vars(parser.parse_args()))
