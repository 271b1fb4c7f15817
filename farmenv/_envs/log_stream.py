"""A log's own jobs, in place of random ones."""

import numpy as np

from farmenv._envs.jobs import JobStream
from farmenv._laws import Discrete
from farmenv._logs.log import JobLog
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError


class LogStream(JobStream):
    """Serves `jobs` consecutive jobs of a log, from a random place if that is not all of it.

    Durations and valuations that the log does not hold are drawn from the scenario. A drawn
    valuation agrees with the job's recorded answer, where the law is a fitted (discrete) one.
    """

    def __init__(
        self, scenario: Scenario, rng: np.random.Generator, log: JobLog, jobs: int
    ) -> None:
        if scenario.observe == "regime":
            raise InputError("a log does not hold its regimes; set observe to 'gaps' or 'busy'")
        super().__init__(scenario, rng)
        self._log = log
        self._next = int(rng.integers(len(log) - jobs + 1))

    def draw(self, out: Floats) -> Floats:
        log, last, count = self._log, len(self._log) - 1, out.shape[1]
        rows = np.minimum(np.arange(self._next, self._next + count), last)
        self._next += count
        gaps = log.arrivals[np.minimum(rows + 1, last)] - log.arrivals[rows]
        gaps[rows == last] = log.arrivals[-1] / last
        durations = self._scenario.service.sample(self._rng, count)
        if log.durations is not None:
            # A job that is still running gets a fresh duration on top of its time so far.
            known = log.durations[rows] + durations * log.running[rows]
            durations = np.where(np.isnan(known), durations, known)
        out[:] = gaps, durations, self._valuations(rows)
        return out

    def _valuations(self, rows: Ints) -> Floats:
        log, law = self._log, self._scenario.valuation
        drawn = law.sample(self._rng, len(rows))
        if log.quotes and isinstance(law, Discrete):
            accepted, sells = log.quotes.accepted[rows], law.survival(log.quotes.prices[rows])
            chance = self._rng.random(len(rows))
            agreeing = law.upper_quantile(
                np.where(accepted == 1, sells * chance, 1 - (1 - sells) * chance)
            )
            drawn = np.where(np.isnan(accepted + log.quotes.prices[rows]), drawn, agreeing)
        if log.valuations is None:
            return drawn
        return np.where(np.isnan(log.valuations[rows]), drawn, log.valuations[rows])
