"""A suite fixes the scenarios, the budget and the seeds."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import counting, one_of
from farmenv._plumbing.errors import InputError
from farmenv.baselines import random_scenario

_SUITES = Path(__file__).parent.parent / "suites"
_MOST_SEEDS = 1000
#: The name of the farm that `random_scenario` gives for a seed.
GENERATED = r"random-(\d+)"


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
    # Version 1 has neither of these.
    #: Whether a run is one farm that is never reset. Agents are then ranked by the revenue lost.
    is_stream: bool = False
    #: For built-in agents, the settings that were tuned for this suite.
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def is_generated(self) -> bool:
        """Whether its farms are a random sample, and not a chosen few."""
        return all(re.fullmatch(GENERATED, name) for name in self.scenarios)

    def budget(self, agent: str) -> int:
        return min(self.steps, self.fewer_steps.get(agent, self.steps))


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
    name = one_of("suite", name, suite_names())
    table = tomllib.loads(suite_files()[name].read_text(encoding="utf-8"))
    generated = [f"random-{seed}" for seed in range(table.pop("generated", 0))]
    frozen = Suite(name, _by_name(table.pop("scenarios", generated)), **table)
    changed = replace(
        frozen,
        scenarios=_by_name(scenarios) if scenarios else frozen.scenarios,
        steps=frozen.steps if steps is None else counting("steps", steps),
        seeds=frozen.seeds if seeds is None else counting("seeds", seeds),
    )
    if changed.seeds > _MOST_SEEDS:
        raise InputError(f"seeds must be at most {_MOST_SEEDS:,}, not {changed.seeds:,}")
    return frozen if changed == frozen else replace(changed, name="custom")


def _by_name(scenarios: Sequence[ScenarioLike]) -> dict[str, dict[str, Any]]:
    named: dict[str, dict[str, Any]] = {}
    for number, given in enumerate(scenarios, 1):
        name = Path(given).stem if isinstance(given, str | PathLike) else f"scenario-{number}"
        if name in named:
            raise InputError(f"two scenarios are both named {name!r}")
        seed = re.fullmatch(GENERATED, given) if isinstance(given, str) else None
        farm = random_scenario(int(seed[1])) if seed else Scenario.load(given)
        named[name] = farm.to_dict()
    return named
