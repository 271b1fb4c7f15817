"""A log's own jobs, in place of random ones."""

from typing import Any

import numpy as np

from farmenv._arrivals import Recorded
from farmenv._distributions import Discrete, Distribution
from farmenv._envs.jobs import DURATION, VALUATION, JobSource
from farmenv._model.recorded_jobs import RecordedJobs
from farmenv._model.scenario import Scenario, component_kinds, farm_of
from farmenv._observations.components import Regime
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError


def require_no_regimes(scenario: Scenario) -> None:
    if Regime in component_kinds(scenario):
        raise InputError("a log does not hold its regimes; set observe to 'gaps' or 'busy'")


def require_replayable(scenario: Scenario) -> None:
    require_no_regimes(scenario)
    if scenario.classes or farm_of(scenario).arrivals.period:
        raise InputError(
            "the replay environment has no classes and no cycle; give it a scenario that has "
            "neither, or use farmenv replay"
        )


class RecordedSource(JobSource):
    """Serves `episode` consecutive jobs of a log. What it lacks is drawn from the scenario."""

    def __init__(self, scenario: Scenario, log: RecordedJobs, episode: int) -> None:
        super().__init__(scenario)
        self.process, self._log = Recorded(log.arrivals, episode), log

    def _fill_one_class(self, jobs: Floats, rng: np.random.Generator, process_states: Any) -> None:
        rows = process_states[:-1]
        jobs[DURATION] = durations_of(self._log, rows, self.scenario.service, rng)
        jobs[VALUATION] = valuations_of(self._log, rows, self.scenario.valuation, rng)


def durations_of(
    log: RecordedJobs, rows: Ints, dist: Distribution, rng: np.random.Generator
) -> Floats:
    """Those that the log does not hold are drawn from the distribution."""
    drawn = dist.sample(rng, len(rows))
    if log.durations is None:
        return drawn
    # A job that is still running gets a fresh duration on top of its time so far.
    known = log.durations[rows] + drawn * log.running[rows]
    return np.where(np.isnan(known), drawn, known)


def valuations_of(
    log: RecordedJobs, rows: Ints, dist: Distribution, rng: np.random.Generator
) -> Floats:
    """The same. From a fitted (discrete) distribution, a draw agrees with the job's answer."""
    drawn = dist.sample(rng, len(rows))
    if log.quotes and isinstance(dist, Discrete):
        accepted, sells = log.quotes.accepted[rows], dist.survival(log.quotes.prices[rows])
        chance = rng.random(len(rows))
        agreeing = dist.upper_quantile(
            np.where(accepted == 1, sells * chance, 1 - (1 - sells) * chance)
        )
        drawn = np.where(np.isnan(accepted + log.quotes.prices[rows]), drawn, agreeing)
    if log.valuations is None:
        return drawn
    return np.where(np.isnan(log.valuations[rows]), drawn, log.valuations[rows])
