"""A suite fixes the scenarios, the budget, the seeds, and what an agent is allowed."""

import hashlib
import json
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from farmenv._envs import encoding_of
from farmenv._envs.vector import FarmVectorEnv
from farmenv._envs.vector_info import Info
from farmenv._model.prices import EvenGrid
from farmenv._model.scenario import Scenario, ScenarioLike, generated_name, generated_scenario
from farmenv._plumbing.checks import counting, one_of
from farmenv._plumbing.errors import InputError
from farmenv.agents._training.config import AgentConfig

# What a suite allows an agent while it learns.


#: A small budget is spread over fewer farms, so that each gets past its empty start.
_FEWEST_STEPS_PER_FARM = 400
_GRID = 41


class Seeds(NamedTuple):
    jobs: int
    agent: int


@dataclass(frozen=True)
class Rules:
    #: A run is one farm that starts empty, and is never reset again.
    is_stream: bool = False
    #: The rules of the v2 suites: an even grid, a random stream for each scenario, `info` only for
    #: agents that know the model, and no free resets.
    is_strict: bool = False

    @property
    def grid(self) -> int:
        return EvenGrid(_GRID) if self.is_strict else _GRID

    def farm_count(self, config: AgentConfig, steps: int) -> int:
        """To learn on."""
        if self.is_stream:
            return 1
        return min(config.num_envs, max(steps // _FEWEST_STEPS_PER_FARM, 1))

    def grid_for(self, config: AgentConfig) -> int | None:
        return self.grid if encoding_of(config.env_id).endswith("grid") else None

    def farms(self, config: AgentConfig, scenario: Scenario, count: int) -> FarmVectorEnv:
        encoding, grid = encoding_of(config.env_id), self.grid_for(config)
        return FarmVectorEnv(count, scenario, None, encoding=encoding, grid=grid)

    def seeds(self, seed: int, scenario: Scenario) -> Seeds:
        """Under strict rules, no two scenarios share one, and the agent's tells nothing of jobs."""
        if not self.is_strict:
            return Seeds(seed, seed)
        run = json.dumps([seed, scenario.to_dict()], sort_keys=True)
        digest = hashlib.sha256(run.encode()).digest()
        # Many libraries take no seed of more than 31 bits.
        return Seeds(int.from_bytes(digest[:16]), int.from_bytes(digest[16:]) % 2**31)

    def hides_info(self, config: AgentConfig) -> bool:
        return self.is_strict and not config.knows_model

    def check_reset(self, options: Info | None, has_stepped: bool) -> None:
        if self.is_stream and (has_stepped or options):
            raise InputError(
                "this suite is one unbroken stream of arrivals, so an agent may reset its farm "
                "only before its first step, and with no options"
            )
        if self.is_strict and options:
            raise InputError(f"in this suite, reset takes no options, and so not {list(options)}")


class _HiddenKey(InputError, KeyError):
    __str__ = InputError.__str__


class HiddenInfo(dict[str, Any]):
    """An empty `info` that says why it is so."""

    def __missing__(self, key: str) -> NoReturn:
        raise _HiddenKey(
            f"info has no {key!r}: in this suite it is empty unless the agent's class sets "
            "knows_model = True, which ranks it apart from the general agents"
        )


_SUITES = Path(__file__).parent.parent / "suites"
_MOST_SEEDS = 1000


@dataclass(frozen=True)
class Suite:
    name: str
    #: Each scenario in full, so that stored results do not depend on the built-in ones.
    scenarios: dict[str, dict[str, Any]]
    steps: int
    #: Runs use seeds 0 to seeds − 1.
    seeds: int
    #: The agents that run unless others are named.
    agents: list[str]
    #: Agents that are too slow for the full budget.
    fewer_steps: dict[str, int] = field(default_factory=dict)
    #: Whether a run is one farm that is never reset. Agents are then ranked by the revenue lost.
    is_stream: bool = False
    #: For built-in agents, the settings that were tuned for this suite.
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Whether it has the `Rules` of the v2 suites, and ranks by the mean.
    is_strict: bool = False
    #: Whether its entries get logs and no farm. `steps` is the larger log's size.
    is_offline: bool = False
    #: Of a custom suite, the name of the one that was changed, if that was stored.
    changed_from: str | None = field(default=None, compare=False)

    @property
    def title(self) -> str:
        return f"{self.name}, from {self.changed_from}" if self.changed_from else self.name

    @property
    def rules(self) -> Rules:
        return Rules(self.is_stream, self.is_strict)

    @property
    def is_generated(self) -> bool:
        """Whether its farms are a random sample, and not a chosen few."""
        return all(map(generated_name, self.scenarios))

    def families(self) -> dict[str, list[str]]:
        """The scenarios' names by family. One that is of no family stands alone."""
        found: dict[str, list[str]] = {}
        for name in self.scenarios:
            found.setdefault(family_of(name), []).append(name)
        return found

    def budget(self, agent: str) -> int:
        return min(self.steps, self.fewer_steps.get(agent, self.steps))


def family_of(scenario: str) -> str:
    generated = generated_name(scenario)
    return (generated and generated.like) or scenario


def suite_files() -> dict[str, Path]:
    return {path.stem: path for path in _SUITES.glob("*.toml")}


def suite_names() -> list[str]:
    return sorted(suite_files())


def load_suite(
    name: str,
    scenarios: Sequence[ScenarioLike] | None = None,
    steps: int | None = None,
    seeds: int | None = None,
    generated: Mapping[str, dict[str, Any]] | None = None,
) -> Suite:
    """A frozen suite, or with any change to it, one named "custom".

    Generating a farm takes time, so those that are already `generated` may be given, by name.
    """
    frozen, own = _read(name)
    changed = replace(
        frozen,
        steps=frozen.steps if steps is None else counting("steps", steps),
        seeds=frozen.seeds if seeds is None else counting("seeds", seeds),
    )
    if changed.seeds > _MOST_SEEDS:
        raise InputError(f"seeds must be at most {_MOST_SEEDS:,}, not {changed.seeds:,}")
    given = [scenarios] if isinstance(scenarios, str) else scenarios or own
    by_name = partial(_by_name, generated=generated or {})
    chosen = by_name(given)
    if changed == frozen and chosen.keys() == set(own) and chosen == (whole := by_name(own)):
        return replace(frozen, scenarios=whole)
    return replace(changed, name="custom", scenarios=chosen, changed_from=frozen.name)


def without_farms(name: str) -> Suite:
    """A suite's rules, budget and settings."""
    return _read(name)[0]


def _read(name: str) -> tuple[Suite, list[str]]:
    """The suite with no scenarios, and their names."""
    name = one_of("suite", name, suite_names())
    table = tomllib.loads(suite_files()[name].read_text(encoding="utf-8"))
    first, count = table.pop("first_generated", 0), table.pop("generated", 0)
    stems = [f"random-{family}" for family in table.pop("families", [])] or ["random"]
    generated = [f"{stem}-{seed}" for seed in range(first, first + count) for stem in stems]
    names = table.pop("scenarios", generated)
    return Suite(name, {}, **table), names


def _by_name(
    scenarios: Sequence[ScenarioLike], generated: Mapping[str, dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    named: dict[str, dict[str, Any]] = {}
    for number, given in enumerate(scenarios, 1):
        name = Path(given).stem if isinstance(given, str | PathLike) else f"scenario-{number}"
        if name in named:
            raise InputError(f"two scenarios are both named {name!r}")
        # A stray file of its name must not take the place of a suite's farm.
        if isinstance(given, str) and generated_name(given):
            named[name] = generated.get(given) or generated_scenario(given).to_dict()
        else:
            named[name] = Scenario.load(given).to_dict()
    return named
