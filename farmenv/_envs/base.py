"""What the single and the vector environment share."""

import copy
from typing import Any, Self

from numpy.typing import NDArray

from farmenv._envs.render import Viewer
from farmenv._envs.setup import Setup, new_signal
from farmenv._model.scenario import is_billed_by_time
from farmenv._plumbing.checks import Ints, one_of, positive

RENDER_MODES = ["ansi", "rgb_array", "human"]


class FarmBase:
    metadata: dict[str, Any]
    render_mode: str | None

    def _configure(
        self, setup: Setup, farms: int, render_mode: str | None, optimum: float | None
    ) -> None:
        self._setup, self.scenario = setup, setup.scenario
        self._signal = new_signal(setup.scenario, farms)
        self._has_signal = not self._signal.is_empty
        self._per_time = is_billed_by_time(setup.scenario)
        self._optimum = None if optimum is None else positive("optimum", optimum)
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])

    def _observe(self, busy: Ints) -> NDArray[Any]:
        context = self._signal.context() if self._has_signal else None
        return self._setup.observations.many(busy, context)

    def __copy__(self) -> Self:
        # A shallow copy would share the running jobs and the generator with its original.
        return copy.deepcopy(self)


def setup_of(env: FarmBase) -> Setup:
    """For scoring. It is no attribute of the environment, whose public names are promised."""
    return env._setup
