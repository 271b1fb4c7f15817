"""Finding the farms beneath the wrappers that users put around them."""

import re
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, TypeVar

from farmenv._envs.base import VISIT, FarmBase, setup_of
from farmenv._envs.setup import Setup
from farmenv._envs.single import FarmEnv
from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError

T = TypeVar("T")

#: Wrappers that write files or open windows, and change nothing that an agent sees or does.
RECORDERS = {
    "DataCollector",
    "HumanRendering",
    "Monitor",
    "RecordVideo",
    "RenderCollection",
    "VecMonitor",
    "VecVideoRecorder",
}
#: Layers that pass observations and actions on as they are. Knowing one only saves time.
TRANSPARENT = RECORDERS | {
    "AsyncVectorEnv",
    "DummyVecEnv",
    "FarmVecEnv",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordRegret",
    "RecordVectorRegret",
    "SubprocVecEnv",
    "SyncVectorEnv",
    "TimeLimit",
}
_LIBRARIES = ("farmenv.", "gymnasium.", "minari.", "stable_baselines3.")


def library_name(layer: Any) -> str | None:
    """The name of a layer's class, unless the class is a user's own."""
    kind = type(layer)
    return kind.__name__ if kind.__module__.startswith(_LIBRARIES) else None


class Workers:
    """Gymnasium's or stable-baselines3's pool of processes, each of which holds one farm."""

    def __init__(self, pool: Any) -> None:
        self.pool = pool
        self._call = pool.env_method if "remotes" in vars(pool) else pool.call
        if not all(self._call("has_wrapper_attr", VISIT)):
            raise InputError("expected a farmenv environment in every worker process")

    def each(self, function: Callable[[FarmBase], T]) -> list[T]:
        return list(self._call(VISIT, function))

    def opaque_wrappers(self) -> list[str]:
        """From afar, wrappers are known only by name, as in <Monitor<FarmEnv<...>>>."""
        names = re.findall(r"<(\w+)(?=<| instance)", "".join(self._call("__str__")))
        return sorted(set(names) - TRANSPARENT - {FarmEnv.__name__})


class WrappedFarms:
    """An environment taken apart into its wrappers and its farms."""

    def __init__(self, env: Any) -> None:
        #: The wrappers and pools in this process, outermost first.
        self.layers: list[Any] = []
        #: The farms in this process, in the order of their lanes.
        self.farms: list[FarmBase] = []
        self.workers: Workers | None = None
        self._take_apart(env)

    def _take_apart(self, env: Any) -> None:
        if isinstance(env, FarmBase):
            self.farms.append(env)
            return
        self.layers.append(env)
        held = getattr(env, "__dict__", {})
        if "remotes" in held or "parent_pipes" in held:
            self.workers = Workers(env)
        elif inner := list(_inside(held)):
            for each in inner:
                self._take_apart(each)
        else:
            raise InputError(f"expected a farmenv environment, not {type(env).__name__}")

    def each(self, function: Callable[[FarmBase], T]) -> list[T]:
        """Apply a function to each farm, in whichever process holds it."""
        return self.workers.each(function) if self.workers else list(map(function, self.farms))

    def scenarios(self) -> list[Scenario]:
        """The scenario of each farm's present episode."""
        return self.each(attrgetter("scenario"))

    def shared_setup(self) -> Setup:
        first, *others = self.each(setup_of)
        if not all(map(first.is_same_farm, others)):
            raise InputError(
                "these farms differ in their scenario, grid or log, so no one score or policy "
                "fits them all; pass an environment for each in turn"
            )
        return first

    def are_bare(self) -> bool:
        """Whether nothing is known or likely to come between an agent and the farms."""
        return (
            all(library_name(layer) in TRANSPARENT for layer in self.layers)
            and not any("step" in vars(part) for part in [*self.layers, *self.farms])
            and all(type(farm) in (FarmEnv, FarmVectorEnv) for farm in self.farms)
            and not (self.workers and self.workers.opaque_wrappers())
        )


def _inside(held: dict[str, Any]) -> Iterator[Any]:
    if "envs" in held:
        yield from held["envs"]
    elif (inner := held.get("venv", held.get("env"))) is not None:
        yield inner
