"""A suite fixes the scenarios, the budget and the seeds."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._model.scenario import Scenario, ScenarioLike, generated_name, generated_scenario
from farmenv._plumbing.checks import counting, one_of
from farmenv._plumbing.errors import InputError
from farmenv.agents._training.rules import Rules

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
) -> Suite:
    """A frozen suite, or with any change to it, one named "custom"."""
    frozen, own = _read(name)
    changed = replace(
        frozen,
        steps=frozen.steps if steps is None else counting("steps", steps),
        seeds=frozen.seeds if seeds is None else counting("seeds", seeds),
    )
    if changed.seeds > _MOST_SEEDS:
        raise InputError(f"seeds must be at most {_MOST_SEEDS:,}, not {changed.seeds:,}")
    chosen = _by_name([scenarios] if isinstance(scenarios, str) else scenarios or own)
    # Generating farms takes time, so the suite's own are compared only if the names agree.
    if changed == frozen and chosen.keys() == set(own) and chosen == (whole := _by_name(own)):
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


def _by_name(scenarios: Sequence[ScenarioLike]) -> dict[str, dict[str, Any]]:
    named: dict[str, dict[str, Any]] = {}
    for number, given in enumerate(scenarios, 1):
        name = Path(given).stem if isinstance(given, str | PathLike) else f"scenario-{number}"
        if name in named:
            raise InputError(f"two scenarios are both named {name!r}")
        # A stray file of its name must not take the place of a suite's farm.
        is_generated = isinstance(given, str) and generated_name(given)
        farm = generated_scenario(str(given)) if is_generated else Scenario.load(given)
        named[name] = farm.to_dict()
    return named
