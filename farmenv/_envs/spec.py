"""What an environment does with the `spec` that Gymnasium gives it."""

from contextlib import suppress
from enum import Enum
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._envs.setup import Setup
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError


def storable(arguments: dict[str, Any], setup: Setup) -> dict[str, Any]:
    """The same arguments in forms that JSON holds, so that `spec.to_json()` loses nothing."""
    stored = {key: _plain(value) for key, value in arguments.items()}
    given = arguments.get("scenario")
    is_built_in = isinstance(given, str) and given in Scenario.names()
    if given is not None and not is_built_in:
        stored["scenario"] = setup.scenario
        with suppress(InputError):  # A distribution with no name has no such form.
            stored["scenario"] = setup.scenario.to_dict()
    if "grid" in stored:
        stored["grid"] = setup.grid
    return stored


def _plain(value: Any) -> Any:
    if isinstance(value, PathLike):
        return str(Path(value).absolute())
    if isinstance(value, Enum):
        return value.value
    return value.tolist() if hasattr(value, "tolist") else value
