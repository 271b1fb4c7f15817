"""Large farms, the simulator and PPO, each beside a peer in the same run."""

import random
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import simpy
from measure import best_seconds, report

from farmenv import Scenario, simulate
from farmenv.agents import train
from farmenv.baselines import solve

IDS = [f"farmenv/ServerFarm{kind}-v0" for kind in ("", "Scaled")]
PAPER = Scenario.load("paper")
HUGE = PAPER.replace(servers=10_000, arrival_rate=50_000)


def stepper(env, steps, action, options):
    env.reset(seed=0, options=options)

    def run():
        for _ in range(steps):
            env.step(action)

    return run


def simpy_farm(prices, arrivals):
    clock, rng = simpy.Environment(), random.Random(0)
    busy, revenue = 0, 0.0

    def job(duration):
        nonlocal busy
        yield clock.timeout(duration)
        busy -= 1

    def source():
        nonlocal busy, revenue
        for _ in range(arrivals):
            yield clock.timeout(rng.expovariate(25))
            if busy < 5 and rng.expovariate(1) >= prices[busy]:
                revenue += prices[busy]
                busy += 1
                clock.process(job(rng.expovariate(2)))

    clock.run(clock.process(source()))
    return revenue / clock.now


def row(name, ours, our_steps, peer, their_steps, repeats=7):
    ours(), peer()
    seconds = best_seconds(ours, peer, repeats=repeats)
    rates = our_steps / seconds[0], their_steps / seconds[1]
    return [name, *(f"{rate:,.0f}" for rate in rates), f"{rates[0] / rates[1]:.2f}×"]


def large_farms():
    # At a price of 1.2 both farms run about 70% full, so the heap of running jobs is deep.
    def pair(make, steps, action):
        for farm in (HUGE, PAPER):
            env = make(scenario=farm, horizon=None)
            yield stepper(env, steps, action, {"busy": int(0.7 * farm.servers)})

    huge, small = pair(partial(gym.make, IDS[0]), 200_000, np.array([1.2]))
    yield row("gym.make, K = 10,000 / K = 5", huge, 200_000, small, 200_000)
    huge, small = pair(partial(gym.make_vec, IDS[0], 1024), 2000, np.full(1024, 1.2))
    yield row("gym.make_vec, K = 10,000 / K = 5", huge, 2000 * 1024, small, 2000 * 1024)
    huge, small = (partial(simulate, farm, 1.2, 10**8, threads=1) for farm in (HUGE, PAPER))
    yield row("simulate, K = 10,000 / K = 5", huge, 10**8, small, 10**8, 2)


def simulator():
    prices = solve(PAPER).prices.tolist()
    assert np.isclose(simpy_farm(prices, 200_000), solve(PAPER).revenue_rate, rtol=0.02)
    count = 20_000_000

    def run(threads):
        return lambda: simulate(PAPER, prices, count, threads=threads)

    yield row(
        "simulate, one core / SimPy", run(1), count, lambda: simpy_farm(prices, 200_000), 200_000
    )
    yield row("simulate, all cores / one core", run(None), count, run(1), count)


def training():
    from stable_baselines3 import PPO

    def peer():
        PPO("MlpPolicy", gym.make(IDS[1]), seed=0).learn(8192)

    yield row("PPO, tuned / defaults", lambda: train("ppo", PAPER, 10**6), 10**6, peer, 8192, 2)


if __name__ == "__main__":
    parts = [large_farms, simulator, training]
    chosen = [part for part in parts if part.__name__ in sys.argv] or parts
    header = ["ours / peer", "ours, steps/s", "peer, steps/s", "ratio"]
    report(header, [line for part in chosen for line in part()])
