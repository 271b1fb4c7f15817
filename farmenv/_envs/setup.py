"""An environment's arguments, checked, and all that follows from them."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from farmenv._envs.actions import Actions, Grid, Interval
from farmenv._envs.jobs import BLOCK, FIELDS, JobSource, RecordedSource, require_replayable
from farmenv._envs.observations import Features, Index, Observations, plain
from farmenv._farm.farm import Farm
from farmenv._model.recorded_jobs import SYNTHETIC, RecordedJobs, are_same_jobs
from farmenv._model.scenario import (
    Scenario,
    ScenarioLike,
    farm_of,
    server_count,
)
from farmenv._plumbing.checks import Default, counting, one_of
from farmenv._plumbing.errors import InputError

NEVER = 2**63 - 1
MOST_SERVERS = 1_000_000
_MOST_BYTES = 4 * 2**30
#: RLlib passes a class these in one dict.
_ARGUMENTS = {"scenario", "horizon", "encoding", "grid", "render_mode", "optimum", "log"}


DEFAULT_HORIZON = Default(10_000)


class _Encoding(NamedTuple):
    observations: Callable[[Scenario], Observations]
    actions: Callable[[Scenario], Actions]


_ENCODINGS = {
    "price": _Encoding(plain, Interval.of_prices),
    "scaled": _Encoding(Features, Interval.scaled),
    "grid": _Encoding(Index, Grid),
    "scaled-grid": _Encoding(Features, Grid),
}


@dataclass(frozen=True, eq=False)
class Setup:
    """All of an environment that holds for a whole episode."""

    scenario: Scenario
    log: RecordedJobs | None
    horizon: int
    encoding: str
    grid: int | list[float] | None
    observations: Observations
    actions: Actions

    @property
    def farm(self) -> Farm:
        return farm_of(self.scenario)

    def job_source(self, quick: bool = False) -> JobSource:
        if self.log is None:
            return JobSource(self.scenario, quick)
        return RecordedSource(self.scenario, self.log, self.horizon)

    @property
    def has_process_state(self) -> bool:
        return self.log is not None or self.farm.arrivals.has_state

    @property
    def has_several_classes(self) -> bool:
        return len(self.scenario.classes or ()) > 1

    @property
    def extra_info(self) -> list[tuple[str, str]]:
        """The keys that `info` has only on some farms, each with its field in a `State`."""
        is_there = {
            ("counts", "counts"): self.farm.counts_classes,
            ("job_class", "job_class"): self.scenario.classes,
            ("clock", "process_state"): self.farm.arrivals.period,
        }
        return [key_and_field for key_and_field, there in is_there.items() if there]

    def is_same_farm(self, other: "Setup") -> bool:
        """Whether one policy would earn the same on both. The horizon does not count."""
        return (
            (self.scenario, self.encoding) == (other.scenario, other.encoding)
            and self.grid == other.grid
            and are_same_jobs(self.log, other.log)
        )


def checked_setup(
    scenario: "ScenarioLike | None",
    horizon: int | None,
    encoding: str,
    grid: int | ArrayLike | None,
    log: Any,
    num_envs: int = 1,
) -> Setup:
    if isinstance(scenario, Mapping) and scenario.keys() <= _ARGUMENTS:
        raise InputError(
            "a dict in the first place is taken for a scenario, and not for the environment's "
            "arguments; pass those by name, or give your library the id "
            "'farmenv:farmenv/ServerFarm-v0' in place of the class"
        )
    scenario = Scenario.load(_scenario_of_log(log) if scenario is None else scenario)
    jobs = None if log is None else _recorded_jobs(log)
    horizon = NEVER if horizon is None else min(counting("horizon", horizon), NEVER)
    if jobs is not None:
        require_replayable(scenario)
        horizon = min(horizon, len(jobs))
    encoding = one_of("encoding", encoding, _ENCODINGS)
    if grid is not None and _ENCODINGS[encoding].actions is not Grid:
        raise InputError("grid applies only to the Grid and ScaledGrid environments")
    server_count(scenario, MOST_SERVERS, "an environment")
    most = _MOST_BYTES // (8 * (FIELDS * BLOCK + farm_of(scenario).capacity))
    if num_envs > most:
        raise InputError(f"num_envs must be at most {most:,} for this farm, not {num_envs:,}")
    observations = _ENCODINGS[encoding].observations(scenario)
    actions = _ENCODINGS[encoding].actions(scenario) if grid is None else Grid(scenario, grid)
    plain_grid = np.asarray(grid).tolist()
    return Setup(scenario, jobs, horizon, encoding, plain_grid, observations, actions)


def _scenario_of_log(log: Any) -> ScenarioLike:
    if not (isinstance(log, str) and log == "synthetic"):
        raise InputError("scenario is needed, for the servers and valuations; fit gives one")
    return SYNTHETIC.with_suffix(".toml")


def _recorded_jobs(log: Any) -> RecordedJobs:
    """A path or a table goes to the public reader, which is loaded only then."""
    if isinstance(log, RecordedJobs):
        return log
    jobs: RecordedJobs = pkgutil.resolve_name("farmenv:read_log")(log)
    return jobs
