"""What the single and the vector environment share."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import Enum
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from farmenv._compat.gymnasium_make import make_sets_the_time_limit
from farmenv._distributions.scipy_stats import Scipy
from farmenv._envs.actions import Grid
from farmenv._envs.render import Viewer
from farmenv._envs.setup import NEVER, Setup, checked_setup
from farmenv._envs.vector_info import EXTRA_KEYS, INFO_KEYS, Info
from farmenv._model.recorded_jobs import RecordedJobs, are_same_jobs
from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import Floats, frozen, one_of, positive
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.randomness import generator

# What `get_state` returns.


@dataclass(frozen=True, eq=False, repr=False)
class SavedState:
    """An environment between two steps. Its fields are private, and may change in any release."""

    scenario: Scenario
    log: RecordedJobs | None
    #: In words, the kind of environment that it suits.
    form: str
    #: The backend's state, and the environment's generators by attribute. The two share those.
    farms: Any
    generators: dict[str, Any]
    #: Of the latest step, for `render`.
    info: Info

    def copied(self) -> "SavedState":
        farms, generators, info = copy.deepcopy((self.farms, self.generators, self.info))
        return replace(self, farms=farms, generators=generators, info=info)

    def __repr__(self) -> str:
        return f"<the state of {self.form}>"


def require_restorable(state: object, setup: Setup, form: str) -> None:
    if not isinstance(state, SavedState):
        raise InputError(f"set_state takes what get_state returned, not {type(state).__name__}")
    is_same = state.scenario == setup.scenario or _parts(state.scenario) == _parts(setup.scenario)
    if not (is_same and are_same_jobs(state.log, setup.log)):
        raise InputError(
            "this state is from another scenario or log; set it in an environment that was made "
            "with the same ones"
        )
    if state.form != form:
        raise InputError(f"this is the state of {state.form}, and cannot be set in {form}")


def _parts(value: Any) -> Any:
    """A user's own scipy distribution equals no copy of itself, so some draws stand for it."""
    if isinstance(value, Scipy):
        return value.sample(generator(0), 100).tolist()
    if is_dataclass(value):
        return type(value), [_parts(getattr(value, each.name)) for each in fields(value)]
    return list(map(_parts, value)) if isinstance(value, tuple) else value


RENDER_MODES = ["ansi", "rgb_array", "human"]
#: The method by which a pool of worker processes can run a function on each of its farms.
VISIT = "_visit"
T = TypeVar("T")


class FarmBase:
    """The arguments, the spec and the saved states. A backend holds the farms and steps them."""

    metadata: dict[str, Any]
    render_mode: str | None
    _spec: EnvSpec | None = None
    _np_random: np.random.Generator | None
    #: Its `state` is None until the first reset.
    _backend: Any
    #: Of the latest step or reset.
    _info: Info
    #: The attributes that hold random generators.
    _GENERATORS: ClassVar[tuple[str, ...]] = ("_np_random", "_np_random_seed")

    def _configure(
        self, setup: Setup, num_envs: int, render_mode: str | None, optimum: float | None
    ) -> None:
        self._num_envs = num_envs
        self._adopt(setup)
        self._optimum = None if optimum is None else positive("optimum", optimum)
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])

    def _new_backend(self, setup: Setup) -> Any:
        raise NotImplementedError

    def _form(self) -> str:
        """In words, all but the scenario and the log that a state must agree with."""
        raise NotImplementedError

    def _full_form(self) -> str:
        # On a log, an episode starts early enough for its own horizon, and for no longer one.
        is_replay = self._setup.log is not None
        return self._form() + f" that replays {self._setup.horizon:,} jobs" * is_replay

    def _adopt(self, setup: Setup) -> None:
        #: The setup of this episode, and of the next.
        self._setup = self._next_setup = setup
        self._backend = self._new_backend(setup)

    def get_state(self) -> SavedState:
        """A snapshot of the farm, or of all farms of a vector environment, for `set_state`.

        It holds the running jobs, the clock, the count of steps and the random generator, so it
        fixes every job to come. Later steps do not change it, and it can be pickled. It holds
        nothing of any wrapper.

        Example:
            >>> env = gym.make("farmenv/ServerFarm-v0").unwrapped
            >>> _ = env.reset(seed=0)
            >>> state = env.get_state()
            >>> first = [env.step(1.0) for _ in range(100)]
            >>> env.set_state(state)
            >>> first == [env.step(1.0) for _ in range(100)]
            True
        """
        if (farms := self._backend.state) is None:
            raise gym.error.ResetNeeded("call reset() before get_state()")
        generators = {name: getattr(self, name) for name in self._GENERATORS}
        # A wrapper may have added anything to `info`.
        info = {key: self._info[key] for key in (*INFO_KEYS, *EXTRA_KEYS) if key in self._info}
        state = SavedState(
            self.scenario, self._setup.log, self._full_form(), farms, generators, info
        )
        return state.copied()

    def set_state(self, state: SavedState) -> None:
        """Go back to a snapshot, after which the same actions give the same steps.

        Args:
            state: What `get_state` returned, here or in another environment with the same scenario
                and log. A vector environment also needs the same `num_envs` and `autoreset_mode`.
                The encoding may differ, and without a log the horizon. No reset is needed first,
                and a state can be set any number of times.
        """
        require_restorable(state, self._setup, self._full_form())
        own = state.copied()
        self._backend.state, self._info = own.farms, own.info
        vars(self).update(own.generators)
        self._restored()

    def _restored(self) -> None:
        """Forget whatever was worked out from the former state."""

    def _adopt_next_setup(self) -> None:
        if self._next_setup is not self._setup:
            self._adopt(self._next_setup)
            self._optimum = None  # It was the former farm's.
            if self._spec is not None:
                arguments = self._spec.kwargs | {"scenario": self.scenario}
                arguments.pop("optimum", None)
                self._spec = replace(self._spec, kwargs=storable(arguments, self._setup))

    @property
    def scenario(self) -> Scenario:
        """The farm of this episode. One that is assigned takes over at the next reset."""
        return self._setup.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        old = self._next_setup
        new = checked_setup(scenario, old.horizon, old.encoding, old.grid, old.log, self._num_envs)
        for part in ("observations", "actions"):
            before, after = getattr(old, part).space, getattr(new, part).space
            if not _is_same_space(before, after):
                raise InputError(
                    f"this scenario would change the space of {part} from {before} to {after}; "
                    "make a new environment, or keep servers, classes, observe and max_price "
                    "the same"
                )
        if _meaning(new) != _meaning(old):
            raise InputError(
                "this scenario would change what an observation means, since it differs in its "
                "classes or its cycle; make a new environment"
            )
        if new.scenario != old.scenario:
            self._next_setup = new

    @property
    def prices(self) -> Floats:
        """The price of each action on a grid. With classes, it has a row for each."""
        if not isinstance(actions := self._setup.actions, Grid):
            raise AttributeError("only the Grid and ScaledGrid environments have a list of prices")
        return frozen(actions.grids if self.scenario.classes else actions.grids[0])

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = replace(spec, kwargs=storable(spec.kwargs, self._setup))
            if "horizon" not in spec.kwargs and make_sets_the_time_limit():
                spec.kwargs["horizon"] = None
                log = self._setup.log
                self._adopt(replace(self._setup, horizon=NEVER if log is None else len(log)))
        self._spec = spec

    def _visit(self, function: Callable[["FarmBase"], T]) -> T:
        return function(self)

    def __copy__(self) -> Self:
        # A shallow copy would share the running jobs and the generator with its original.
        return copy.deepcopy(self)


def _meaning(setup: Setup) -> tuple[object, ...]:
    """Spaces of one size may still show different things."""
    return setup.extra_info, len(setup.scenario.classes or ())


def _is_same_space(first: Any, second: Any) -> bool:
    # Gymnasium takes two boxes to be equal if their bounds differ by less than 1e-8.
    same_bounds = np.array_equal(getattr(first, "high", 0), getattr(second, "high", 0))
    return bool(first == second and same_bounds)


# For the layers above. As attributes, these would be public names, and promised.


def setup_of(env: FarmBase) -> Setup:
    """The setup after a reset."""
    return env._next_setup


def num_envs_of(env: FarmBase) -> int:
    return env._num_envs


def backend_of(env: FarmBase) -> Any:
    return env._backend


def replace_backend(env: FarmBase, backend: Any, rng: np.random.Generator) -> None:
    """Its `setup` comes with it, and it opens no window. Restoring `vars(env)` undoes this."""
    env._np_random = rng  # Wrappers draw from this, which would shift the former farm's jobs.
    env._backend, env._setup, env._next_setup = backend, backend.setup, backend.setup
    env.render_mode = None if env.render_mode == "human" else env.render_mode


# What an environment does with the `spec` that Gymnasium gives it.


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
