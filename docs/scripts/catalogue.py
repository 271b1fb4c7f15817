"""Write docs/catalogue.md and its pictures from the built-in scenarios' files."""

import io
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

from farmenv import Scenario
from farmenv._envs import IDS
from farmenv._model.scenario import scenario_files
from farmenv._plumbing.figures import BLUE
from farmenv._plumbing.files import opening_comment
from farmenv.agents._benchmark.suite import load_suite
from farmenv.baselines import best_uniform
from farmenv.baselines._price_tables.picture import Drawn, with_prices
from farmenv.baselines._price_tables.summary import PriceSummary
from farmenv.baselines._solvers.base import PolicyClass
from farmenv.baselines._solvers.solve import optimum_of

DOCS = Path(__file__).parents[1]
#: Each built-in scenario is in one of these.
SUITES = ["core-v1", "hard-v1", "tracks-v1"]

INTRODUCTION = """\
<!-- `make pages` writes this file from farmenv/scenarios/. -->

# Catalogue of scenarios

These farms are built in, and their names serve wherever a [scenario](scenarios.md) is taken. θ\\*
is the best revenue rate, and the *revenue gap* is the share of it that the best fixed prices fail
to earn. Where a θ\\* has a †, it is the best found among prices that go by the number of busy
servers alone, and an agent [that sees more](tracks.md) may pass it. Its picture shows those prices
as "optimal". [Concepts](concepts.md) explains the other words, and [Observations](observations.md)
says what the spaces hold. Each picture is from `farmenv solve NAME --picture FILE`.
"""


def table(header, rows, align):
    lines = [header, ["---" if side == "l" else "--:" for side in align], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def in_words(value):
    """A value of a scenario's file. A table with a `law` is a distribution."""
    if isinstance(value, dict):
        keys = (f"{key} {in_words(each)}" for key, each in value.items() if key != "law")
        return f"{value['law']} ({', '.join(keys)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(in_words, value))}]"
    return value if isinstance(value, str) else f"{value:g}"


def description(farm):
    keys = farm.to_dict()
    classes = keys.pop("classes", [])
    facts = "".join(f"- `{key}`: {in_words(value)}\n" for key, value in keys.items())
    if not classes:
        return facts
    if (states := optimum_of(farm).states) is not None:
        facts += f"- {len(states):,} states, which are the counts of each class that fit\n"
    columns = ["name", "share", "size", "service", "valuation"]
    rows = [[in_words(each[key]) for key in columns] for each in classes]
    return facts + "\n" + table(["class", *columns[1:]], rows, "lrrll")


def space_in_words(space):
    if isinstance(space, gym.spaces.Discrete):
        return f"`Discrete({space.n})`"
    return f"`Box({np.min(space.low):.4g}, {np.max(space.high):.4g}, {space.shape})`"


def spaces(name):
    rows = []
    for env_id in IDS.values():
        env = gym.make(env_id, scenario=name)
        rows.append(
            [f"`{env_id}`", *map(space_in_words, (env.observation_space, env.action_space))]
        )
    return table(["id", "observation", "action"], rows, "lll")


def optimum_and_gap(name):
    solution = optimum_of(Scenario.load(name))
    mark = "" if solution.optimal_among == PolicyClass.ALL.value else "\N{NO-BREAK SPACE}†"
    gap = 1 - best_uniform(name).revenue_rate / solution.revenue_rate
    return f"{solution.revenue_rate:#.6g}{mark}", f"{gap:.1%}"


def entry(name, summary, difficulty, optimum):
    parts = [
        f"### {name}\n",
        f"{summary} θ\\* is {optimum}.\n",
        "**What is hard.** " + "\n".join(difficulty) + "\n",
        f"![The optimal prices of {name}](images/catalogue/{name}.png)\n",
        description(Scenario.load(name)),
        spaces(name),
    ]
    return "\n".join(parts)


def page():
    overview, entries = [], []
    for suite in SUITES:
        entries.append(f"## The farms of {suite}\n")
        for name in load_suite(suite).scenarios:
            summary, *difficulty = opening_comment(scenario_files()[name])
            optimum, gap = optimum_and_gap(name)
            overview.append([f"[`{name}`](#{name})", suite, optimum, gap])
            entries.append(entry(name, summary, difficulty, optimum))
    header = ["scenario", "suite", "θ\\*", "revenue gap"]
    return "\n".join([INTRODUCTION, table(header, overview, "llrr"), *entries])


def draw(name):
    """What `farmenv solve NAME --picture` draws, in few colours so that the file is small."""
    farm = Scenario.load(name)
    prices = optimum_of(farm).prices
    figure, _ = with_prices(PriceSummary(farm, prices), [Drawn("optimal", BLUE, prices)])
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=90)
    picture = Image.open(drawn).convert("RGB").quantize(48, Image.Quantize.MAXCOVERAGE)
    picture.save(DOCS / "images" / "catalogue" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    (DOCS / "catalogue.md").write_text(page(), encoding="utf-8")
    for name in Scenario.names():
        draw(name)
