"""What an environment does with the `spec` that Gymnasium gives it."""

import inspect
from contextlib import suppress
from enum import Enum
from os import PathLike
from pathlib import Path
from typing import Any

from farmenv._envs.setup import Setup
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError

_MAKE = "gymnasium.envs.registration", "make"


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


def make_sets_the_time_limit() -> bool:
    """Whether `gym.make` is setting the spec, and was told a `max_episode_steps`.

    It never tells the environment so, and only wraps it in a TimeLimit, which cannot lengthen an
    episode. Registering a limit instead would cut short every `horizon` that is longer.
    """
    frame = inspect.currentframe()
    for _ in range(3):  # This function, the setter of the spec, and its caller.
        if frame is None:
            return False
        # By name, since a program may have put anything in the place of `gym.make`.
        if (frame.f_globals.get("__name__"), frame.f_code.co_name) == _MAKE:
            registered = getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None)
            return bool(frame.f_locals.get("max_episode_steps") or registered)
        frame = frame.f_back
    return False
