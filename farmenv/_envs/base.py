"""What the single and the vector environment share."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from gymnasium.envs.registration import EnvSpec

from farmenv._compat.gymnasium_make import make_sets_the_time_limit
from farmenv._envs.actions import Grid
from farmenv._envs.observations import new_components
from farmenv._envs.render import Viewer
from farmenv._envs.setup import NEVER, Setup, checked_setup
from farmenv._envs.spec import storable
from farmenv._model.scenario import Scenario, ScenarioLike, is_billed_by_time
from farmenv._observations import History
from farmenv._plumbing.checks import Floats, frozen, one_of, positive
from farmenv._plumbing.errors import InputError

RENDER_MODES = ["ansi", "rgb_array", "human"]
#: The method by which a pool of worker processes can run a function on each of its farms.
VISIT = "_visit"
T = TypeVar("T")


class Substitute(Protocol):
    """Answers in an environment's place, beneath all of its wrappers. See `stand_in`."""

    def reset(self) -> Any: ...

    def step(self, action: Any) -> Any: ...

    def render(self) -> Any: ...


class FarmBase:
    metadata: dict[str, Any]
    render_mode: str | None
    _spec: EnvSpec | None = None
    _stand_in: Substitute | None = None
    _np_random: np.random.Generator | None

    def _configure(
        self, setup: Setup, farms: int, render_mode: str | None, optimum: float | None
    ) -> None:
        self._farms, self._stand_in = farms, None
        self._adopt(setup)
        self._optimum = None if optimum is None else positive("optimum", optimum)
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])

    def _adopt(self, setup: Setup) -> None:
        """Build all that depends on the scenario."""
        #: The setup of this episode, and of the next.
        self._setup = self._next_setup = setup
        components = new_components(setup.scenario, self._farms)
        self._memory = next((each for each in components if isinstance(each, History)), None)
        #: Whether the busy count is all that there is to an arrival's state.
        self._is_plain = not (components or setup.has_process_state)
        self._extra_info = setup.extra_info
        self._per_time = is_billed_by_time(setup.scenario)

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
        new = checked_setup(scenario, old.horizon, old.encoding, old.grid, old.log, self._farms)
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
        if new.scenario == old.scenario:
            return
        if self._stand_in is not None:
            raise InputError(
                "a wrapper changes the scenario while the agent is scored; score each scenario "
                "in an environment of its own"
            )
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

    def _give_way(self, stand_in: Substitute, rng: np.random.Generator) -> None:
        # Wrappers draw from the farm's generator, which also makes the user's next jobs.
        if self._stand_in is None:
            self._own_rng = self._np_random
        self._stand_in, self._np_random = stand_in, rng

    def _come_back(self) -> None:
        if self._stand_in is not None:
            self._stand_in, self._np_random = None, self._own_rng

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


def setup_of(env: FarmBase) -> Setup:
    """For scoring: the setup after a reset. An attribute would be a public name, and promised."""
    return env._next_setup
