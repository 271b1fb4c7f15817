"""A training run as a value, and as a folder."""

import platform
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, field, fields
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from farmenv import __version__
from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import Floats, counting, frozen, validated, whole, within
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import (
    check_version,
    filling,
    read_table,
    refuse_existing,
    write_csv,
    write_json,
)
from farmenv.agents._agent import Agent
from farmenv.agents._training.meter import Meter
from farmenv.agents._training.recipe import Recipe, recipe
from farmenv.agents._training.training import Checkpoint, Training, make_farms

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Run:
    """One agent trained on one scenario. The scores are exact unless there is an `interval`."""

    agent: str
    scenario: Scenario
    seed: int
    #: The arrivals that the agent saw.
    steps: int
    prices: Floats
    curve: tuple[Checkpoint, ...]
    versions: dict[str, str]
    folder: Path | None
    _recipe: Recipe = field(repr=False)
    _trained: Agent | None = field(default=None, repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        return self._recipe.settings

    @property
    def revenue_rate(self) -> float:
        return self.curve[-1].revenue_rate

    @property
    def ratio(self) -> float | None:
        return self.curve[-1].ratio

    @property
    def gap_closed(self) -> float | None:
        return self.curve[-1].gap_closed

    @property
    def interval(self) -> tuple[float, float] | None:
        """A 95% interval for `revenue_rate`, where that had to be simulated."""
        margin = self.curve[-1].margin
        return None if margin is None else (self.revenue_rate - margin, self.revenue_rate + margin)

    def load_agent(self) -> Agent:
        """The trained agent.

        From a folder this can run code: stable-baselines3's model files are pickles, and a
        user's agent is imported by name. Do it only for a run that you trust.
        """
        if self._trained is not None:
            return self._trained
        assert self.folder is not None
        farms = make_farms(self._recipe, self.scenario, self.steps)
        agent = self._recipe.build(Meter(farms, self.seed, budget=0), self.seed)
        agent.load(self.folder)
        return agent


@dataclass(frozen=True)
class _Stored:
    """The contents of run.json."""

    version: int
    agent: Recipe
    scenario: dict[str, Any]
    seed: int
    steps: int
    versions: dict[str, str]
    prices: list[float] | list[list[float]]
    curve: list[Checkpoint]


def library_versions(deep: bool) -> dict[str, str]:
    names = ["gymnasium", "numba", "numpy", "scipy", *["stable_baselines3", "torch"] * deep]
    ours = {"python": platform.python_version(), "farmenv": __version__}
    return ours | {name: metadata.version(name) for name in names}


def train(
    agent: str | type[Agent] = "ppo",
    scenario: ScenarioLike = "paper",
    steps: int = 1_000_000,
    seed: int = 0,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Run:
    """Train `agent` (a built-in name, "module:Class" or an `Agent` class) for `steps` arrivals.

    With `out`, the run is saved in that folder. `progress` is told the steps taken so far.
    """
    plan, scenario = recipe(agent), Scenario.load(scenario)
    steps, seed = counting("steps", steps), whole("seed", seed)
    folder = None if out is None else Path(out)
    if folder is not None:
        refuse_existing(folder, overwrite, folder=True)
        scenario.to_dict()  # A scenario that cannot be saved fails now, and not after training.
    training = Training(plan, scenario, steps, seed, progress)
    training.run()
    prices, curve = frozen(training.prices), tuple(training.curve)
    versions = library_versions(plan.is_deep)
    run = Run(
        plan.name,
        scenario,
        seed,
        training.steps,
        prices,
        curve,
        versions,
        folder,
        plan,
        training.agent,
    )
    if folder is not None:
        with filling(folder, last="run.json") as scratch:
            _save(run, scratch)
    return run


def _save(run: Run, folder: Path) -> None:
    from farmenv.agents._training.figure import draw_run

    stored = _Stored(
        FORMAT_VERSION,
        run._recipe,
        run.scenario.to_dict(),
        run.seed,
        run.steps,
        run.versions,
        run.prices.tolist(),
        list(run.curve),
    )
    write_json(folder / "run.json", asdict(stored) | {"agent": run._recipe.to_dict()})
    write_csv(folder / "curve.csv", [f.name for f in fields(Checkpoint)], map(astuple, run.curve))
    states = ["regime", "busy"][-run.prices.ndim :]
    rows = ([*state, float(price)] for state, price in np.ndenumerate(run.prices))
    write_csv(folder / "prices.csv", [*states, "price"], rows)
    run.load_agent().save(folder)
    draw_run(run.agent, run.scenario, run.curve, run.prices).savefig(folder / "learning.png")


def load_run(folder: str | PathLike[str]) -> Run:
    """Read a run's folder. This runs no code and does not need the `train` extra."""
    folder = Path(folder)
    table = read_table(folder / "run.json")
    with within(folder / "run.json"):
        check_version(table, FORMAT_VERSION)
        stored = validated(_Stored, table)
        if not stored.curve:
            raise InputError("curve must not be empty")
        return Run(
            stored.agent.name,
            Scenario.from_dict(stored.scenario),
            stored.seed,
            stored.steps,
            frozen(stored.prices),
            tuple(stored.curve),
            stored.versions,
            folder,
            stored.agent,
        )
