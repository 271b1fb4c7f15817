"""Scenarios, independent formulas and helpers that several test files use."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from farmenv import Scenario
from farmenv.agents._training.config import absent_extra, has_train_extra

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
HAS_TORCH = has_train_extra()
needs_torch = pytest.mark.skipif(not HAS_TORCH, reason="it needs the train extra")
IDS = [f"farmenv/ServerFarm{kind}-v0" for kind in ("", "Scaled", "Grid", "ScaledGrid")]
#: Optima from an independent dense solver: rates to 1e-8 relative, prices to 1e-4.
OPTIMA = {case["name"]: case for case in json.loads((DATA / "optima.json").read_text())}
#: The same for farms with classes, a queue or a cycle, with rates to 1e-7 relative.
EXTENDED = {case["name"]: case for case in json.loads((DATA / "extended.json").read_text())}
PAPER = Scenario(servers=5, arrival_rate=25, service_rate=2, mean_valuation=1)

#: One of each law, all with mean 1.
LAWS = {
    "exponential": {"law": "exponential", "mean": 1},
    "constant": {"law": "constant", "value": 1},
    "uniform": {"law": "uniform", "low": 0.5, "high": 1.5},
    "gamma": {"law": "gamma", "mean": 1, "cv": 2},
    "lognormal": {"law": "lognormal", "mean": 1, "cv": 1.5},
    "weibull": {"law": "weibull", "mean": 1, "shape": 0.7},
    "pareto": {"law": "pareto", "scale": 0.6, "shape": 2.5},
    "discrete": {"law": "discrete", "values": [0, 0.5, 3], "weights": [1, 2, 1]},
    "mixture": {
        "law": "mixture",
        "weights": [0.5, 0.5],
        "components": [{"law": "constant", "value": 0.7}, {"law": "gamma", "mean": 1.3, "cv": 0.4}],
    },
}


def torch_case(*values):
    return pytest.param(*values, marks=needs_torch)


def torch_marks(agent):
    """The marks of a case that uses this built-in agent."""
    return [needs_torch] if absent_extra(agent) else []


each_checker = pytest.mark.parametrize(
    "checker", ["gymnasium.utils.env_checker", torch_case("stable_baselines3.common.env_checker")]
)


def constant(value):
    return {"law": "constant", "value": value}


def job_class(name, share, size, service_rate, valuation):
    service = {"law": "exponential", "rate": service_rate}
    return {"name": name, "share": share, "size": size, "service": service, "valuation": valuation}


def cycle(period, *rates):
    return {"law": "cycle", "period": period, "rates": list(rates)}


def erlang_b(servers, offered):
    blocking = 1.0
    for k in range(1, servers + 1):
        blocking = offered * blocking / (k + offered * blocking)
    return blocking


def birth_death(accept, load):
    weights = np.cumprod([1.0, *(load * np.asarray(accept) / np.arange(1, len(accept) + 1))])
    return weights / weights.sum()


def python(code, **options):
    """What `code` prints in a new process."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def started(arguments, folder, **environment):
    """The command in a process of its own, which can import the tests' agents."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | environment
    command = [sys.executable, "-m", "farmenv", *arguments.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command, cwd=folder, env=environment, errors="replace", preexec_fn=_heed_ctrl_c, **pipes
    )


def _heed_ctrl_c():
    """Tests that a shell runs in the background ignore it, and their children would too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
