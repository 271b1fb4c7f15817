"""What the single and the vector environment share: their arguments."""

import copy
from typing import Self

from numpy.typing import ArrayLike

from farmenv._checks import counting, one_of, positive
from farmenv._envs.encodings import make_encoding
from farmenv._scenario import Scenario, ScenarioLike

RENDER_MODES = ["ansi", "rgb_array", "human"]
NEVER = 2**63 - 1


class FarmBase:
    render_mode: str | None

    def _configure(
        self,
        scenario: ScenarioLike,
        horizon: int | None,
        encoding: str,
        grid: int | ArrayLike | None,
        render_mode: str | None,
        optimum: float | None,
    ) -> None:
        self.scenario = Scenario.load(scenario)
        self._horizon = NEVER if horizon is None else min(counting("horizon", horizon), NEVER)
        self._encoding = make_encoding(encoding, self.scenario, grid)
        self._servers = self._encoding.servers
        self._per_time = self.scenario.billing == "per-time"
        self._optimum = None if optimum is None else positive("optimum", optimum)
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)

    def __copy__(self) -> Self:
        # A shallow copy would share the running jobs and the generator with its original.
        return copy.deepcopy(self)
