"""Put an agent of your own in the benchmark, beside the published results.

The agent here quotes at random, counts what follows, and plans on its counts. Replace `learn` and
`act` with your own. The benchmark counts the steps, scores `act` and writes the report. Each
command fills a new folder under runs/, since results of different code are never mixed.

    python examples/own_agent.py
"""

import argparse
import time
from pathlib import Path

import numpy as np

from farmenv.agents import Agent, benchmark
from farmenv.baselines import solve


class Counting(Agent):
    """For farms with one class of jobs, where a price sells equally well in every state."""

    env_id = "farmenv/ServerFarmGrid-v0"
    num_envs = 100
    #: It is built on the form of this task, so it is not ranked with the general agents.
    knows_model = True

    def __init__(self, env, seed):
        super().__init__(env, seed)
        states, self.actions = env.single_observation_space.n, env.single_action_space.n
        self.quotes, self.sales, self.earned = np.zeros((3, self.actions))
        #: moves[sold, state, next state] counts steps without a sale, and with one.
        self.moves = np.zeros((2, states, states))
        self.policy = np.zeros(states, dtype=int)

    def learn(self, steps):
        rng = np.random.default_rng(self.seed)
        states, _ = self.env.reset()
        for step in range(steps // self.env.num_envs):
            # Mostly low prices, so that the farm is sometimes full.
            actions = (self.actions * rng.random(len(states)) ** 2).astype(int)
            following, rewards, _, _, info = self.env.step(actions)
            np.add.at(self.quotes, actions, ~info["blocked"])
            np.add.at(self.sales, actions, info["accepted"])
            np.add.at(self.earned, actions, rewards)
            np.add.at(self.moves, (info["accepted"].astype(int), states, following), 1)
            states = following
            if step % 100 == 0:
                self.plan()
        self.plan()

    def act(self, observations):
        """Scoring calls this thousands of times, before `learn`, during it and after it."""
        return self.policy[observations]

    def plan(self):
        quotes = np.maximum(self.quotes, 1)
        chance_of_sale, mean_reward = self.sales / quotes, self.earned / quotes
        totals = self.moves.sum(axis=2, keepdims=True)
        without_sale, with_sale = self.moves / np.maximum(totals, 1)
        has_room = totals[1] > 0

        values = np.zeros((len(has_room), 1))
        for _ in range(500):  # Relative value iteration.
            # A sale changes which state comes next, and so what will be earned later.
            cost_of_sale = (without_sale - with_sale) @ values
            margins = has_room * (mean_reward - chance_of_sale * cost_of_sale)
            values = margins.max(axis=1, keepdims=True) + without_sale @ values
            values -= values[0]
        self.policy = margins.argmax(axis=1)


def main(out: str, steps: int | None, seeds: int | None) -> None:
    # The class itself would do, but named by its module it gets tracebacks that show this file.
    agent = {"agent": f"{Path(__file__).stem}:Counting", "name": "counting"}
    results = benchmark(
        out,
        [agent],
        "quick-v1",
        steps=steps,
        seeds=seeds,
        retry_failed=True,
        progress=lambda done, total: print(f"{done} of {total} runs have ended"),
    )
    if results.failures:
        raise SystemExit(results.failures[0]["traceback"] or results.failures[0]["error"])
    # Each is a table with a row for each seed and a column for each scenario.
    rates, gaps = results.scores("revenue_rate")["counting"], results.scores()["counting"]
    for scenario, rate, gap in zip(results.scenarios, rates.mean(0), gaps.mean(0), strict=True):
        optimum = solve(scenario).revenue_rate
        print(f"{scenario}: revenue rate {rate:.6g}, optimum {optimum:.6g}, gap closed {gap:.3f}")
    print(f"The report is {out}/report.html")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    new_folder = time.strftime("runs/counting-%Y%m%d-%H%M%S")
    parser.add_argument("--out", default=new_folder, help="a folder to fill or resume")
    parser.add_argument("--steps", type=int, help="in place of the suite's budget")
    parser.add_argument("--seeds", type=int, help="in place of the suite's number of seeds")
    main(**vars(parser.parse_args()))
