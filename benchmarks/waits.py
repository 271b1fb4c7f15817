"""How long every command and public function makes a user wait, the longest wait first.

Each runs in a new process, on a small input and on a large one. A command is timed whole, and a
function after its imports. With `cold`, the first things that a newcomer does are timed instead,
with no compiled code in the cache. Any other argument picks the cases that contain it.
"""

import inspect
import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import gymnasium as gym
from logs import write_log
from measure import alone, best_seconds, report
from stepping import TURN, stepper

import farmenv
from farmenv import Scenario, agents, baselines
from farmenv.agents import offline

SETUP = """
import gymnasium as gym, numpy as np
from farmenv import *
from farmenv.agents import *
from farmenv.agents.offline import *
from farmenv.baselines import *
from cycles import week

class Tossing(Agent):
    env_id, is_random = "farmenv/ServerFarmScaled-v0", True
    def learn(self, steps): pass
    def act(self, seen): return np.random.uniform(-1, 1, len(seen))

def env(farm): return gym.make("farmenv/ServerFarm-v0", scenario=farm)
def wide(k): return Scenario.load("two-segment").replace(servers=k, arrival_rate=5 * k)
def grid(farm): return gym.make("farmenv/ServerFarmGrid-v0", scenario=farm)
def even(farm): return np.full((grid(farm).observation_space.n, 41), 1 / 41)
"""
SMALL, LARGE = '"paper"', '"many-classes"'
OFFLINE = ("paper", "gpu-pool")
LOGS = ('"small.csv"', '"large.csv"')
#: Each statement, with the inputs that take the place of its braces. They run in this order.
FUNCTIONS = {
    "env({}).reset()": (SMALL, '"random-llm-batch-1000"'),
    'gym.make_vec("farmenv/ServerFarm-v0", {}).reset()': ("8", f"10_000, scenario={LARGE}"),
    "random_scenario({})": ("1000", '1000, "many-classes"'),
    "simulate({})": ('"paper", 1.0', '"large", 1.0, arrivals=10**8'),
    "solve({})": (SMALL, LARGE, "week(900, 0, 168, 1800)"),
    "evaluate({}, 1.0)": (SMALL, '"batch-144.toml"', '"batch-256.toml"'),
    "evaluate_agent(env({}), lambda seen: 1.0)": (SMALL, LARGE),
    "evaluate_agent(env({}), lambda seen: 1.0, simulate=True)": (SMALL, '"bursty"'),
    "as_policy(env({}), 1.0)": (SMALL, LARGE),
    "as_mdp({}, 41)": (SMALL, '"llm-batch"'),
    "best_uniform({})": (SMALL, LARGE),
    "best_two_price({})": (SMALL, "wide(2000)"),
    **dict.fromkeys(
        ("fluid({})", "infinite_farm({})", "scaled_price({})", "uniform_bounds({})"),
        (SMALL, "wide(100_000)"),
    ),
    **dict.fromkeys(("uniform({}, 1.0)", "heavy_traffic({}, 1.0)"), (SMALL, "wide(100_000)")),
    'train(Tossing, "random-{}-1000", suite="hard-v2")': ("gpu-pool", "collapse", "daily-cycle"),
    'train("rvi-q", {})': ('"paper", 10_000, out="small"', '"large", 10**6, out="large"'),
    "load_run({})": ('"small"', '"large"'),
    'benchmark(None, ["untrained"], {})': ('"quick-v1"', '"hard-v2", steps=1000'),
    "load_results({})": ('"quick-v1"', '"offline-v1"'),
    'collect("{0}", even("{0}"), 10**6).save("{0}.npz")': OFFLINE,
    'load_dataset("{}.npz")': OFFLINE,
    'learn("pessimistic", load_dataset("{}.npz"))': OFFLINE,
    'estimate("model-form", load_dataset("{0}.npz"), even("{0}"))': OFFLINE,
    'true_value("{0}", even("{0}"))': OFFLINE,
    "read_log({})": LOGS,
    "fit({}, 5).tariff": LOGS,
    "replay({}, 5)": LOGS,
}
#: The same for the command. Those that learn show a progress bar.
COMMANDS = {
    "{}": ("list", "paper --out figures"),
    "solve {}": ("paper", "many-classes"),
    "evaluate {} --prices 1": ("paper", "many-classes"),
    "train {}": ("rvi-q paper --steps 10000", "ppo paper"),
    "benchmark --suite hard-v2 --agent {}": ("mistyped",),
    "benchmark --quick --agent untrained --out parts --shard {}": ("1/1",),
    "join {}": ("parts",),
    "fit {0}.csv --servers 5 --out {0}.toml": ("small", "large"),
    "replay {}.csv --servers 5": ("small", "large"),
}
COLD = [
    "import gymnasium; gymnasium.make('farmenv:farmenv/ServerFarm-v0').reset()",
    "from farmenv.agents import train; train('ppo', 'paper', steps=500_000)",
    "from farmenv.baselines import evaluate; evaluate('paper', 1.0)",
    "import farmenv.cli; farmenv.cli.main(['benchmark', '--quick'])",
]


def write_inputs():
    write_log("small.csv", 3000)
    write_log("large.csv", 10**6)
    batch = Scenario.load("llm-batch")
    for servers in (144, 256):
        growth, slowdown = servers / batch.servers, batch.to_dict()["slowdown"]
        slowdown["jobs"] = [growth * jobs for jobs in slowdown["jobs"]]
        rate = growth * batch.arrival_rate
        larger = batch.replace(servers=servers, slowdown=slowdown, arrival_rate=rate)
        larger.save(f"batch-{servers}.toml")


def whole(arguments, status=0, **variables):
    """Seconds for a new Python, which must end with this `status`."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    return time.perf_counter() - start


def cases(templates):
    filled = (each.format(given) for each, inputs in templates.items() for given in inputs)
    return [case for case in filled if all(word in case for word in sys.argv[1:])]


def waits():
    if "cold" in sys.argv:
        for code in COLD:
            yield whole(["-c", code], NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=Path.cwd())), code
        return
    write_inputs()
    for statement in cases(FUNCTIONS):
        yield alone(SETUP, statement)[0], statement
    for words in cases(COMMANDS):
        yield (
            whole(["-m", "farmenv", *words.split()], 2 * ("mistyped" in words)),
            f"farmenv {words}",
        )


def main():
    public = [getattr(m, name) for m in (farmenv, baselines, agents, offline) for name in m.__all__]
    missing = [f for f in filter(inspect.isfunction, public) if f.__name__ not in str(FUNCTIONS)]
    assert not missing, missing
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        found = []
        for wait in waits():
            print(*wait, file=sys.stderr)
            found.append(wait)
    (seconds,) = best_seconds(stepper(gym.make("CartPole-v1")), repeats=200)
    rows = [[call, f"{wait:.1f}"] for wait, call in sorted(found, reverse=True)]
    report(["call", "seconds"], rows)
    print(f"CartPole takes {TURN / seconds:,.0f} steps a second here.")


if __name__ == "__main__":
    main()
