"""Runs of different code never share a benchmark, whichever of the user's modules was edited."""

import json
import shutil

import pytest

from farmenv.baselines import evaluate
from support import ROOT, python, started

pytestmark = pytest.mark.thorough
COMMAND = "benchmark --agent mine:Mine --scenario paper --steps 10 --seeds 2 --out out"
AGENT = """
import importlib
from their_agents import Steady
{top}

class Mine(Steady):
    def learn(self, steps):
        {inside}
        self.price = PRICE
"""
IMPORTS = {
    "at the top": {"top": "from tools.prices import PRICE", "inside": ""},
    "by name, in learn": {
        "top": "",
        "inside": "PRICE = importlib.import_module('tools.prices').PRICE",
    },
}


def project(folder, imports="at the top"):
    (folder / "tools").mkdir(parents=True)
    (folder / "mine.py").write_text(AGENT.format(**IMPORTS[imports]))
    set_price(folder, 0.3)
    return folder


def set_price(folder, price):
    (folder / "tools" / "prices.py").write_text(f"PRICE = {price}\n")


def finished(arguments, folder):
    with started(arguments, folder) as command:
        out, err = command.communicate()
    return command.returncode, out + err


@pytest.mark.parametrize("imports", IMPORTS)
def test_a_folder_is_resumed_after_a_move_and_refused_after_an_edit(imports, tmp_path):
    first = project(tmp_path / "first", imports)
    code, printed = finished(COMMAND, first)
    assert (code, "reused" in printed) == (0, False)
    moved = shutil.copytree(first, tmp_path / "moved")
    (moved / "unrelated.py").write_text("PRICE = 9\n")
    code, printed = finished(COMMAND, moved)
    assert (code, "2 of the runs were reused" in printed) == (0, True)
    set_price(moved, 1.4)
    code, printed = finished(COMMAND, moved)
    assert (code, "in tools/prices.py, has changed" in printed) == (2, True)


def test_shards_are_not_joined_across_an_edit(tmp_path):
    finished(f"{COMMAND} --shard 1/2", project(tmp_path))
    set_price(tmp_path, 1.4)
    finished(f"{COMMAND} --shard 2/2", tmp_path)
    code, printed = finished("join out", tmp_path)
    assert (code, "tools/prices.py was edited between two runs" in printed) == (2, True)


def test_what_a_notebook_defines_beside_its_agent_is_compared_too(tmp_path):
    cells = """
import json, sys
sys.path.append({helpers!r})
from farmenv import InputError
from farmenv.agents import benchmark
from their_agents import Steady

def price():
    return PRICE

class Mine(Steady):
    def learn(self, steps):
        self.price = price()

found = []
for steps, PRICE in enumerate([0.3, 0.3, 1.4]):
    try:
        results = benchmark("out", [Mine], scenarios=["paper"], steps=10, seeds=1)
        found.append(results.scores("revenue_rate")["__main__:Mine"].item())
    except InputError as error:
        found.append(str(error))
print(json.dumps(found))
"""
    helpers = str(ROOT / "tests" / "helpers")
    *same, edited = json.loads(python(cells.format(helpers=helpers), cwd=tmp_path))
    assert same == pytest.approx([evaluate("paper", 0.3).revenue_rate] * 2)
    assert "has changed" in edited
