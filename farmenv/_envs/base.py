"""What the single and the vector environment share: their arguments."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from farmenv._checks import counting, one_of, positive
from farmenv._envs.encodings import make_encoding
from farmenv._envs.jobs import JobStream
from farmenv._errors import InputError
from farmenv._logs.read import SYNTHETIC, as_log
from farmenv._logs.stream import LogStream
from farmenv._scenario import Scenario, ScenarioLike

RENDER_MODES = ["ansi", "rgb_array", "human"]
NEVER = 2**63 - 1


class FarmBase:
    render_mode: str | None

    def _configure(
        self,
        scenario: "ScenarioLike | None",
        horizon: int | None,
        encoding: str,
        grid: int | ArrayLike | None,
        render_mode: str | None,
        optimum: float | None,
        log: Any,
    ) -> None:
        if scenario is None:
            if not (isinstance(log, str) and log == "synthetic"):
                raise InputError(
                    "scenario is needed, for the servers and valuations; fit gives one"
                )
            scenario = SYNTHETIC.with_suffix(".toml")
        self.scenario = Scenario.load(scenario)
        self._log = None if log is None else as_log(log)
        self._horizon = NEVER if horizon is None else min(counting("horizon", horizon), NEVER)
        if self._log is not None:
            self._horizon = min(self._horizon, len(self._log))
        self._encoding = make_encoding(encoding, self.scenario, grid)
        self._servers = self._encoding.servers
        self._per_time = self.scenario.billing == "per-time"
        self._optimum = None if optimum is None else positive("optimum", optimum)
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)

    def _new_stream(self, rng: np.random.Generator) -> JobStream:
        if self._log is None:
            return JobStream(self.scenario, rng)
        return LogStream(self.scenario, rng, self._log, self._horizon)

    def __copy__(self) -> Self:
        # A shallow copy would share the running jobs and the generator with its original.
        return copy.deepcopy(self)
