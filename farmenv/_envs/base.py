"""What the single and the vector environment share: their arguments."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farmenv._envs.actions import Actions, Grid, Interval
from farmenv._envs.jobs import BLOCK, JobStream
from farmenv._envs.log_stream import LogStream
from farmenv._envs.observations import Features, Index, plain
from farmenv._envs.signals import Signal, make_signal
from farmenv._logs.read import SYNTHETIC, as_log
from farmenv._model.scenario import Scenario, ScenarioLike, server_count
from farmenv._plumbing.checks import Ints, counting, one_of, positive
from farmenv._plumbing.errors import InputError

RENDER_MODES = ["ansi", "rgb_array", "human"]
NEVER = 2**63 - 1
MOST_SERVERS = 1_000_000
_MOST_BYTES = 4 * 2**30
#: For each encoding, how to make its observations and its actions.
_ENCODINGS: dict[
    str, tuple[Callable[[int, Signal | None], Index], Callable[[Scenario], Actions]]
] = {
    "price": (plain, lambda farm: Interval(farm, 0.0, farm.price_bound, np.float64)),
    "scaled": (Features, lambda farm: Interval(farm, -1.0, 1.0, np.float32)),
    "grid": (Index, Grid),
}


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
        farms: int = 1,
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
        encoding = one_of("encoding", encoding, _ENCODINGS)
        if grid is not None and encoding != "grid":
            raise InputError("grid applies only to farmenv/ServerFarmGrid-v0")
        self._servers = server_count(self.scenario, MOST_SERVERS, "an environment")
        most = _MOST_BYTES // (8 * (3 * BLOCK + self._servers))
        if farms > most:
            raise InputError(f"num_envs must be at most {most:,} for this farm, not {farms:,}")
        #: The arguments that give another environment the same spaces.
        self._encoding: dict[str, Any] = {"encoding": encoding, "grid": grid}
        self._signal = make_signal(self.scenario, farms)
        observations, actions = _ENCODINGS[encoding]
        self._observations = observations(self._servers, self._signal)
        self._actions = actions(self.scenario) if grid is None else Grid(self.scenario, grid)
        self._per_time = self.scenario.billing == "per-time"
        self._optimum = None if optimum is None else positive("optimum", optimum)
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)

    def _new_stream(self, rng: np.random.Generator) -> JobStream:
        if self._log is None:
            return JobStream(self.scenario, rng)
        return LogStream(self.scenario, rng, self._log, self._horizon)

    def _observe(self, busy: Ints) -> NDArray[Any]:
        return self._observations.many(busy, self._signal.context() if self._signal else None)

    def _states(self) -> NDArray[Any]:
        """The observation in each state with a free server, regime by regime if that is shown."""
        levels = self._signal.levels if self._signal else 1
        regime, busy = np.divmod(np.arange(levels * self._servers), self._servers)
        return self._observations.many(busy, regime[:, None] * 1.0)

    def __copy__(self) -> Self:
        # A shallow copy would share the running jobs and the generator with its original.
        return copy.deepcopy(self)
