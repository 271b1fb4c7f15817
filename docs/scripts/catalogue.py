"""Write docs/catalogue.md and its pictures from the built-in scenarios' files."""

import io
from pathlib import Path

import gymnasium as gym
from PIL import Image

from farmenv import Scenario
from farmenv._envs import IDS
from farmenv._model.scenario import scenario_files
from farmenv._plumbing.figures import BLUE
from farmenv._plumbing.files import opening_comment
from farmenv.agents._training.suite import load_suite
from farmenv.baselines import best_uniform
from farmenv.baselines._price_tables.picture import Drawn, with_prices
from farmenv.baselines._price_tables.summary import PriceSummary
from farmenv.baselines._solvers.model import PolicyClass
from farmenv.baselines._solvers.solve import optimum_of

DOCS = Path(__file__).parents[1]
SUITES = ["core-v1", "hard-v1", "tracks-v1"]

INTRODUCTION = """\
<!-- `make pages` writes this file from farmenv/scenarios/. -->

# Catalogue of scenarios

These farms are built in, each with its θ\\* and [revenue gap](concepts.md#the-scores). A † marks a
θ\\*, and "optimal" prices, that [an agent may exceed](solving.md#what-is-exact). Each picture is
from `farmenv solve NAME --picture FILE`.
"""

SPACES = """\
## Spaces

`ServerFarm-v0` takes a price from 0 to the bound. Scaled takes `Box(-1, 1, (1,))`, and both grids
`Discrete(41)`. The table has each [observation space](environments.md#observations), with the shape
of a `Box`. ScaledGrid's is that of Scaled.
"""


def table(header, rows, align):
    lines = [header, ["---" if side == "l" else "--:" for side in align], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def in_words(value):
    """A value of a scenario's file. A table with a `law` is a distribution."""
    if isinstance(value, dict):
        keys = (f"{key} {in_words(each)}" for key, each in value.items() if key != "law")
        return f"{value.get('law', '')} ({', '.join(keys)})".strip()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(in_words, value))}]"
    return value if isinstance(value, str) else f"{value:g}"


def description(farm):
    keys = farm.to_dict()
    classes = keys.pop("classes", [])
    facts = "; ".join(f"`{key}` {in_words(value)}" for key, value in keys.items())
    if not classes:
        return f"{facts}.\n"
    if (states := optimum_of(farm).states) is not None:
        facts += f"; {len(states):,} states"
    columns = ["name", "share", "size", "service", "valuation"]
    columns += ["waiting_cost"] * any("waiting_cost" in each for each in classes)
    rows = [[in_words(each.get(key, farm.waiting_cost)) for key in columns] for each in classes]
    return f"{facts}.\n\n" + table(["class", *columns[1:]], rows, "lrrllr"[: len(columns)])


def space_in_words(space):
    if isinstance(space, gym.spaces.Discrete):
        return f"`Discrete({space.n})`"
    return f"`Box{space.shape}`"


def spaces(name):
    price, scaled, grid = (
        gym.make(IDS[encoding], scenario=name) for encoding in ("price", "scaled", "grid")
    )
    observations = [space_in_words(env.observation_space) for env in (price, scaled, grid)]
    return [f"`{name}`", f"{price.action_space.high.item():.4g}", *observations]


def optimum_and_gap(name):
    solution = optimum_of(Scenario.load(name))
    mark = "" if solution.optimal_among == PolicyClass.ALL.value else "\N{NO-BREAK SPACE}†"
    gap = 1 - best_uniform(name).revenue_rate / solution.revenue_rate
    return f"{solution.revenue_rate:#.6g}{mark}", f"{gap:.1%}"


def entry(name):
    parts = [
        f"### {name}\n",
        "\n".join(opening_comment(scenario_files()[name])) + "\n",
        description(Scenario.load(name)),
        f"![The optimal prices of {name}](images/catalogue/{name}.png)\n",
    ]
    return "\n".join(parts)


def page():
    overview, of_spaces, entries = [], [], []
    by_suite = {suite: list(load_suite(suite).scenarios) for suite in SUITES}
    by_suite["none"] = sorted(set(Scenario.names()).difference(*by_suite.values()))
    for suite, names in by_suite.items():
        entries.append(f"## The farms of {suite}\n" if suite in SUITES else "## Other farms\n")
        for name in names:
            overview.append([f"[`{name}`](#{name})", suite, *optimum_and_gap(name)])
            of_spaces.append(spaces(name))
            entries.append(entry(name))
    parts = [
        INTRODUCTION,
        table(["scenario", "suite", "θ\\*", "revenue gap"], overview, "llrr"),
        SPACES,
        table(["scenario", "bound", "`ServerFarm-v0`", "Scaled", "Grid"], of_spaces, "lrlll"),
    ]
    return "\n".join([*parts, *entries])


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
