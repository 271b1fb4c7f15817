"""A cached kernel notices an edit to whatever it takes from another file."""

import pytest

from support import python

KERNEL = """
from farmenv._plumbing.compile import compiled
from parts import OFFSET, Pair, helper

@compiled
def kernel(pair: Pair):
    return OFFSET + helper(pair.first) + pair.method()
"""
PARTS = """
from typing import NamedTuple
import numpy as np
from farmenv._plumbing.compile import compiled_methods

OFFSET = 1000
FACTOR = np.int64(100)

def helper(x):
    return sum([FACTOR * x for _ in range(1)])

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


@pytest.mark.parametrize(
    ("old", "new", "printed"),
    [
        ("OFFSET = 1000", "OFFSET = 1000  # No change to the code.", "1230 1"),
        ("OFFSET = 1000", "OFFSET = 20000", "20230 0"),
        *(
            pytest.param(*case, marks=pytest.mark.thorough)
            for case in (
                ("int64(100)", "int64(1)", "1032 0"),
                ("FACTOR * x", "FACTOR + x + 0", "1132 0"),
                ("10 * self.second", "self.second", "1203 0"),
                ("first: int\n    second: int", "second: int\n    first: int ", "1230 0"),
            )
        ),
    ],
)
def test_the_cache_serves_a_kernel_only_while_its_ingredients_last(tmp_path, old, new, printed):
    (tmp_path / "loop.py").write_text(KERNEL)
    (tmp_path / "parts.py").write_text(PARTS)
    assert python(RUN, cwd=tmp_path) == "1230 0"
    (tmp_path / "parts.py").write_text(PARTS.replace(old, new))
    assert python(RUN, cwd=tmp_path) == printed


def test_the_compiler_is_not_loaded_until_a_kernel_runs():
    code = """
import sys, farmenv, farmenv.baselines
env = farmenv.FarmEnv()
env.reset(), env.step(1.0), farmenv.baselines.solve("rush-hour")
print("numba" in sys.modules)
"""
    assert python(code) == "False"
