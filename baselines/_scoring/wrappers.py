"""Finding the farms beneath the wrappers that users put around them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from operator import attrgetter
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from farmenv._compat.worker_wrappers import outermost_wrapper
from farmenv._envs.base import VISIT, FarmBase, setup_of
from farmenv._envs.setup import NEVER, Setup
from farmenv._envs.single import FarmEnv
from farmenv._envs.vector import FarmVectorEnv
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.snapshot import Snapshot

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


class WrappedFarms:
    """An environment taken apart into its wrappers and its farms."""

    def __init__(self, env: Any) -> None:
        self.env = env
        #: The wrappers and pools in this process, outermost first.
        self.layers: list[Any] = []
        #: The farms in this process, in the order of their environment indices.
        self.farms: list[FarmBase] = []
        #: How to call a method in each worker, if the farms are in other processes.
        self._call_workers: Callable[..., Any] | None = None
        self._take_apart(env)

    def _take_apart(self, env: Any) -> None:
        if isinstance(env, FarmBase):
            self.farms.append(env)
            return
        self.layers.append(env)
        held = getattr(env, "__dict__", {})
        if "remotes" in held or "parent_pipes" in held:  # stable-baselines3's, or Gymnasium's.
            self._call_workers = env.env_method if "remotes" in held else env.call
            if not all(self._call_workers("has_wrapper_attr", VISIT)):
                raise InputError("expected a farmenv environment in every worker process")
        elif inner := list(_inside(held)):
            for each in inner:
                self._take_apart(each)
        else:
            raise InputError(
                f"expected a farmenv environment, not {type(env).__name__}; pass what gym.make or "
                "gym.make_vec gave, under Gymnasium's or stable-baselines3's wrappers only"
            )

    def each(self, function: Callable[[FarmBase], T]) -> list[T]:
        """Apply a function to each farm, in whichever process holds it."""
        if self._call_workers:
            return list(self._call_workers(VISIT, function))
        return list(map(function, self.farms))

    def in_each_process(self, function: Callable[["WrappedFarms"], T]) -> list[T]:
        """Apply a function to this, and then to what each worker holds."""
        if not self._call_workers:
            return [function(self)]
        return [function(self), *self.each(partial(_in_worker, function))]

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
        return all(self.in_each_process(_is_bare))

    def episode_length(self) -> int:
        """The least of the farms' horizons and of the time limits around them."""
        return min(self.in_each_process(_episode_length))


def _is_bare(part: WrappedFarms) -> bool:
    return (
        all(library_name(layer) in TRANSPARENT for layer in part.layers)
        and all(type(farm) in (FarmEnv, FarmVectorEnv) for farm in part.farms)
        and not any("step" in vars(each) for each in [*part.layers, *part.farms])
    )


def _episode_length(part: WrappedFarms) -> int:
    limits = (vars(layer).get("_max_episode_steps") or NEVER for layer in part.layers)
    return min([NEVER, *limits, *(setup_of(farm).horizon for farm in part.farms)])


def _in_worker(function: Callable[[WrappedFarms], T], farm: FarmBase) -> T:
    return function(WrappedFarms(outermost_wrapper(farm)))


def space_of_one(env: Any, name: str) -> Any:
    """The "action_space" or "observation_space" of one of its farms."""
    return getattr(env, f"single_{name}", None) or getattr(env, name)


def _inside(held: dict[str, Any]) -> Iterator[Any]:
    if "envs" in held:
        yield from held["envs"]
    elif (inner := held.get("venv", held.get("env"))) is not None:
        yield inner


# Playing in a user's environment, and handing it back as it was.
#
# The real wrappers are played and not copies, because a policy may read from them, and many cannot
# be copied. So what they hold is noted beforehand, and put back afterwards.


#: The methods by which Gymnasium's and stable-baselines3's environments are played.
_PLAYING = ("reset", "step", "step_async", "step_wait")


#: In this process, how to undo each borrowing that is under way.
_snapshots: dict[int, Snapshot] = {}


@contextmanager
def borrowed(wrapped: WrappedFarms) -> Iterator[None]:
    """Meanwhile, normalisers keep their statistics, and monitors and videos record nothing."""
    key = id(wrapped)
    try:
        wrapped.in_each_process(partial(_borrow, key))
        yield
    finally:
        wrapped.in_each_process(partial(_hand_back, key))


def _borrow(key: int, part: WrappedFarms) -> None:
    snapshot = _snapshots[key] = Snapshot(leaving=[*part.layers, *part.farms])
    for layer in part.layers:
        # What a wrapper holds, such as a stack of frames, but not the models and loggers beyond.
        snapshot.add(vars(layer), depth=1)
    for layer in reversed(part.layers):
        _quieten(layer)
    for farm in part.farms:
        snapshot.add(vars(farm), depth=0)  # Its backend is set aside, unplayed.


def _hand_back(key: int, part: WrappedFarms) -> None:
    if snapshot := _snapshots.pop(key, None):
        snapshot.restore()


def _quieten(layer: Any) -> None:
    if hasattr(type(layer), "update_running_mean"):  # Gymnasium's normalisers.
        layer.update_running_mean = False
    if hasattr(type(layer), "normalize_obs"):  # VecNormalize.
        layer.training = False
    if library_name(layer) in RECORDERS:
        inner = vars(layer).get("venv") or layer.env
        vars(layer).update(
            {name: getattr(inner, name) for name in _PLAYING if hasattr(inner, name)}
        )


# Refusing to score a policy in an environment that lacks the statistics it was trained with.


_REMEDY = "so this would be another policy's score; pass the environment that it was trained in"


def with_own_statistics(act: Callable[..., Any], farms: WrappedFarms) -> Callable[..., Any]:
    """`act`, which in a bare environment refuses to feed a model that needs `VecNormalize`."""
    if any(farms.in_each_process(_has_new_normaliser)):
        raise InputError(
            f"a wrapper normalises observations, but has seen none, {_REMEDY}, or copy its obs_rms"
        )
    if not (callable(act) and "stable_baselines3" in sys.modules and farms.are_bare()):
        return act
    is_first = True

    @wraps(act)
    def watched(observation: Any, *arguments: Any, **options: Any) -> Any:
        nonlocal is_first
        if not is_first or sys.getprofile():
            return act(observation, *arguments, **options)
        is_first = False
        sys.setprofile(lambda frame, event, _: _refuse_raw(frame, observation))
        try:
            return act(observation, *arguments, **options)
        finally:
            sys.setprofile(None)

    return watched


def _has_new_normaliser(part: WrappedFarms) -> bool:
    statistics = (vars(layer).get("obs_rms") for layer in part.layers)
    return any(getattr(each, "count", 1) < 1 and not each.mean.any() for each in statistics if each)


def _refuse_raw(frame: FrameType, observation: Any) -> None:
    """If this frame is the `predict` of such a model, and was given the farm's own observation."""
    model = frame.f_locals.get("self") if frame.f_code.co_name == "predict" else None
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    if normaliser is None or not normaliser.norm_obs:
        return
    if np.array_equal(np.ravel(frame.f_locals.get("observation", ())), np.ravel(observation)):
        raise InputError(f"the model learned under VecNormalize, and gets raw input, {_REMEDY}")
