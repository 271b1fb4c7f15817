"""The names that stand for generated farms."""

import pkgutil
import re
from typing import Any, NamedTuple


class GeneratedName(NamedTuple):
    """The arguments of `random_scenario` that "random-3" or "random-spot-3" stands for."""

    seed: int
    like: str | None


def generated_name(name: str) -> GeneratedName | None:
    parts = re.fullmatch(r"random-(?:([a-z][a-z-]*)-)?([0-9]{1,100})", name.strip().lower())
    return GeneratedName(int(parts[2]), parts[1]) if parts else None


def generated_scenario(name: str) -> Any:
    """The `Scenario` of that name. Generating needs the solvers, which are loaded only then."""
    generate = pkgutil.resolve_name("farmenv.baselines:random_scenario")
    return generate(*generated_name(name) or ())
