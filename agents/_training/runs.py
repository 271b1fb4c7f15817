"""A training run as a value, and as a folder."""

import platform
from dataclasses import asdict, astuple, dataclass, field, fields
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import gymnasium as gym

from farmenv import __version__
from farmenv._model.layout import layout_of
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, frozen, validated, within
from farmenv._plumbing.csv_files import write_csv
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.files import check_version, read_table, write_json
from farmenv.agents._agent import Agent
from farmenv.agents._training.config import AgentConfig
from farmenv.agents._training.curve import Checkpoint, check_curve, share_lost
from farmenv.agents._training.step_budget import NoBudget, StepBudget
from farmenv.agents._training.suite import Rules
from farmenv.baselines._price_tables.summary import as_rows
from farmenv.baselines._scoring.regret_account import regret_on

FORMAT_VERSION = 3


@dataclass(frozen=True)
class UnderSuite:
    """The suite whose rules a run followed."""

    name: str
    rules: Rules
    budget: int


@dataclass(frozen=True, eq=False)
class Run:
    """One agent trained on one scenario. The scores are exact unless there is an `interval`."""

    agent: str
    scenario: Scenario
    seed: int
    #: The arrivals that the agent saw.
    steps: int
    #: The final price in each state.
    prices: Floats
    curve: tuple[Checkpoint, ...]
    #: Those of farmenv and of the libraries that it used.
    versions: dict[str, str]
    folder: Path | None
    _config: AgentConfig = field(repr=False)
    _trained: Agent | None = field(default=None, repr=False)
    #: None, or what stopped the run. Its scores are then those of its last checkpoint.
    unfinished: str | None = None
    #: Whether `learn` tried to step past the budget, so that the rest of it never ran.
    cut_off: bool = False
    _has_model: bool = field(default=True, repr=False)
    _suite: UnderSuite | None = field(default=None, repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments with which the agent was built."""
        return self._config.settings

    @property
    def revenue_rate(self) -> float:
        """What the final prices earn per unit of time."""
        return self.curve[-1].revenue_rate

    @property
    def ratio(self) -> float | None:
        """`revenue_rate` over θ*."""
        return self.curve[-1].ratio

    @property
    def gap_closed(self) -> float | None:
        """0 for the best fixed prices and 1 for the optimum; None where they are all but equal."""
        return self.curve[-1].gap_closed

    @property
    def revenue_lost(self) -> float | None:
        """The share of the optimum's revenue that was lost while learning; None with no arrivals.

        Under a suite, arrivals that the agent left unplayed count as quoted its final prices.
        """
        arrivals = self._suite.budget if self._suite and not self.unfinished else self.steps
        best_per_arrival = regret_on(self.scenario).best_per_arrival
        return share_lost(self.curve[-1], arrivals, best_per_arrival) if arrivals else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """A 95% interval for `revenue_rate`, where that had to be simulated."""
        margin = self.curve[-1].margin
        return None if margin is None else (self.revenue_rate - margin, self.revenue_rate + margin)

    @property
    def _rules(self) -> Rules:
        return self._suite.rules if self._suite else Rules()

    def make_env(self) -> gym.Env[Any, Any]:
        """An environment with the id, the scenario and the grid of prices that the agent knows."""
        grid = self._rules.grid_for(self._config)
        return gym.make(self._config.env_id, scenario=self.scenario, grid=grid)

    def load_agent(self) -> Agent:
        """The trained agent.

        From a folder this can run code: stable-baselines3's model files are pickles, and a
        user's agent is imported by name. Do it only for a run that you trust.
        """
        if self._trained is not None:
            return self._trained
        assert self.folder is not None
        if not self._has_model:
            raise InputError(f"the run in {self.folder} has no model: {self.unfinished}")
        config, rules = self._config, self._rules
        farms = rules.farms(config, self.scenario, rules.farm_count(config, self.steps))
        seeds = rules.seeds(self.seed, self.scenario)
        agent = config.build(StepBudget(farms, NoBudget(farms), seeds), seeds.agent)
        try:
            agent.load(self.folder)
        except InputError:
            raise
        except ValueError as error:
            cause = f"the model in {self.folder} is damaged, or another run's ({error})"
            raise InputError(cause) from error
        return agent


@dataclass(frozen=True)
class _Stored:
    """The contents of run.json."""

    version: int
    agent: AgentConfig
    scenario: dict[str, Any]
    seed: int
    steps: int
    versions: dict[str, str]
    prices: list[float] | list[list[float]]
    curve: list[Checkpoint]
    unfinished: str | None = None
    cut_off: bool = False
    has_model: bool = True
    suite: UnderSuite | None = None


def library_versions(deep: bool) -> dict[str, str]:
    names = ["gymnasium", "numba", "numpy", "scipy", *["stable_baselines3", "torch"] * deep]
    ours = {"python": platform.python_version(), "farmenv": __version__}
    return ours | {name: metadata.version(name) for name in names}


def save_numbers(run: Run, folder: Path) -> None:
    stored = _Stored(
        version=FORMAT_VERSION,
        agent=run._config,
        scenario=run.scenario.to_dict(),
        seed=run.seed,
        steps=run.steps,
        versions=run.versions,
        prices=run.prices.tolist(),
        curve=list(run.curve),
        unfinished=run.unfinished,
        cut_off=run.cut_off,
        has_model=run._has_model,
        suite=run._suite,
    )
    write_json(folder / "run.json", asdict(stored) | {"agent": run._config.to_dict()})
    write_csv(folder / "curve.csv", [f.name for f in fields(Checkpoint)], map(astuple, run.curve))
    write_csv(folder / "prices.csv", *as_rows(run.scenario, {"price": run.prices}))


def save_picture(run: Run, folder: Path) -> None:
    from farmenv.agents._training.figure import draw_run

    figure = draw_run(run.agent, run.scenario, run.curve, run.prices, bool(run.unfinished))
    figure.savefig(folder / "learning.png")


def _check_shape(prices: list[float] | list[list[float]], shape: tuple[int, ...]) -> None:
    widths = {len(row) for row in prices if isinstance(row, list)}
    if (len(prices), *widths) != shape:
        rows = f", in each of {shape[0]} rows" * (len(shape) > 1)
        raise InputError(f"prices must have one entry for each of {shape[-1]:,} states{rows}")


def load_run(folder: str | PathLike[str]) -> Run:
    """Read a run's folder. This runs no code and does not need the `train` extra.

    Args:
        folder: The `out` of `train`.

    Example:
        >>> _ = train("rvi-q", steps=1000, out="my-run")
        >>> load_run("my-run").agent
        'rvi-q'
    """
    folder = Path(folder)
    table = read_table(folder / "run.json")
    with within(folder / "run.json"):
        check_version(table, FORMAT_VERSION)
        stored = validated(_Stored, table)
        scenario = Scenario.from_dict(stored.scenario)
        check_curve(stored.curve)
        if stored.curve[-1].steps != stored.steps:
            raise InputError(f"curve ends at {stored.curve[-1].steps:,} steps of {stored.steps:,}")
        _check_shape(stored.prices, layout_of(scenario).shape)
        return Run(
            agent=stored.agent.name,
            scenario=scenario,
            seed=stored.seed,
            steps=stored.steps,
            prices=frozen(stored.prices),
            curve=tuple(stored.curve),
            versions=stored.versions,
            folder=folder,
            _config=stored.agent,
            unfinished=stored.unfinished,
            cut_off=stored.cut_off,
            _has_model=stored.has_model,
            _suite=stored.suite,
        )
