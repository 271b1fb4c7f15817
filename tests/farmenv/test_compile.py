"""Kernels: their cache on disk, and the same code run as plain Python."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from farmenv._compat.numba_options import without_reference_counts
from support import ROOT, python

KERNEL = """
from farmenv._compile import compiled
from parts import OFFSET, Pair, helper

@compiled
def kernel(pair: Pair):
    return OFFSET + helper(pair.first) + pair.method()
"""
PARTS = """
from typing import NamedTuple
import numpy as np
from farmenv._compile import compiled_methods, inlined

OFFSET = 1000
FACTOR = np.int64(100)

@inlined
def helper(x):
    return FACTOR * x

@compiled_methods("method")
class Pair(NamedTuple):
    first: int
    second: int

    def method(self):
        return 10 * self.second
"""
RUN = """
from loop import Pair, kernel
print(kernel(Pair(first=2, second=3)), len(kernel.func.stats.cache_hits))
"""


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("old", "new", "printed"),
    [
        ("OFFSET = 1000", "OFFSET = 1000", "1230 1"),
        ("OFFSET = 1000", "OFFSET = 20000", "20230 0"),
        ("int64(100)", "int64(1)", "1032 0"),
        ("FACTOR * x", "FACTOR + x + 0", "1132 0"),
        ("10 * self.second", "self.second", "1203 0"),
        ("first: int\n    second: int", "second: int\n    first: int ", "1230 0"),
    ],
)
def test_the_cache_serves_a_kernel_only_while_its_ingredients_last(tmp_path, old, new, printed):
    (tmp_path / "loop.py").write_text(KERNEL)
    (tmp_path / "parts.py").write_text(PARTS)
    assert python(RUN, cwd=tmp_path) == "1230 0"
    (tmp_path / "parts.py").write_text(PARTS.replace(old, new))
    assert python(RUN, cwd=tmp_path) == printed


ADDER = """
from farmenv._compile import compiled

@compiled
def total(values):
    return values[0] + values[1]
"""
#: Each process finds the index empty. The first then saves its index last, and the second its code.
RACE = """
import os, time, numpy as np
from pathlib import Path
from adder import total

def replace(scratch, target, replace=os.replace):
    if str(target).endswith(".nbi"):
        Path("{dtype}.ready").touch()
        deadline = time.monotonic() + 4
        while len(list(Path().glob("*.ready"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
    if str(target).endswith("{late}"):
        time.sleep({delay})
    replace(scratch, target)

os.replace = replace
total(np.ones(2, "{dtype}"))
"""
BOTH = """
import numpy as np
from adder import total
print(total(np.array([1, 2], "int64")), total(np.array([1, 2], "float64")))
print(len(total.func.stats.cache_misses))
"""


class TestASharedCache:
    @pytest.fixture
    def run(self, tmp_path, monkeypatch):
        monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
        (tmp_path / "adder.py").write_text(ADDER)
        return lambda code: python(code, cwd=tmp_path).split()

    @pytest.mark.thorough
    def test_keeps_both_signatures_that_two_processes_compile_at_once(self, run):
        first = RACE.format(dtype="int64", late=".nbi", delay=0.3)
        second = RACE.format(dtype="float64", late=".nbc", delay=0.6)
        with ThreadPoolExecutor() as pool:
            list(pool.map(run, [first, second]))
        assert run(BOTH) == ["3", "3.0", "0"]

    @pytest.mark.thorough
    def test_is_mended_if_its_entries_are_crossed(self, run, tmp_path):
        run(BOTH)
        first, second = tmp_path.rglob("*.nbc")
        codes = first.read_bytes(), second.read_bytes()
        first.write_bytes(codes[1]), second.write_bytes(codes[0])
        assert run(BOTH)[:2] == ["3", "3.0"]
        assert run(BOTH) == ["3", "3.0", "0"]

    @pytest.mark.thorough
    def test_works_where_no_lock_can_be_taken(self, run, tmp_path):
        run(BOTH)
        (index,) = tmp_path.rglob("*.nbi")
        lock = index.with_name(index.name.split(".")[1].split("-")[0] + ".lock")
        lock.unlink(missing_ok=True)
        lock.mkdir()
        assert run(BOTH) == ["3", "3.0", "0"]


EVERY_KERNEL = """
import gymnasium as gym, numpy as np
from farmenv import Scenario, simulate
from farmenv.agents import train
from farmenv.baselines import solve

def played(env):
    env.reset(seed=1), env.action_space.seed(1)
    steps = [env.step(env.action_space.sample()) for _ in range(30)]
    return [np.sum([step[part] for step in steps], dtype=float) for part in (0, 1)]

for name in Scenario.names():
    print(*played(gym.make("farmenv/ServerFarmScaled-v0", scenario=name)))
    for kind in ("", "Scaled", "Grid"):
        print(*played(gym.make_vec(f"farmenv/ServerFarm{kind}-v0", 3, scenario=name)))
print(*played(gym.make_vec("farmenv/ServerFarm-v0", 128)))
for name in ("paper", "big-jobs", "waiting-room"):
    print(simulate(name, 1.0, 100).revenue_rate, solve(name).revenue_rate)
day = {"law": "cycle", "period": 1, "rates": [1, 3]}
print(solve(Scenario.load("paper").replace(servers=2, arrivals=day)).revenue_rate)
print(train("rvi-q", steps=500).revenue_rate, train("ucrl2", steps=50).revenue_rate)
"""


@pytest.mark.thorough
def test_with_the_compiler_switched_off_the_results_are_the_same():
    def printed(**switch):
        environment = os.environ | {"PYTHONWARNINGS": "error::RuntimeWarning"} | switch
        return list(map(float, python(EVERY_KERNEL, cwd=ROOT, env=environment).split()))

    assert printed(NUMBA_DISABLE_JIT="1") == pytest.approx(printed(), rel=1e-6)


def test_the_compiler_is_not_loaded_until_a_kernel_runs():
    code = """
import sys, farmenv, farmenv.baselines
env = farmenv.FarmEnv()
env.reset(), env.step(1.0), farmenv.baselines.solve("rush-hour")
print("numba" in sys.modules)
"""
    assert python(code) == "False"


@pytest.mark.thorough
def test_a_kernel_runs_if_numba_drops_its_private_option(tmp_path):
    (tmp_path / "adder.py").write_text(ADDER.replace("compiled", "compiled_in_place"))
    code = """
import numba, numba.core.options, numpy as np
from adder import total
from farmenv._compat.numba_options import without_reference_counts
numba.core.options.DefaultOptions = object
print(total(np.ones(2)), without_reference_counts())
"""
    assert python(code, cwd=tmp_path) == "2.0 {}"


def test_this_numba_has_the_private_option():
    assert without_reference_counts() == {"_nrt": False}
