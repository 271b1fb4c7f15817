"""A log's own jobs, in place of random ones."""

import numpy as np

from farmenv._arrivals import Recorded
from farmenv._envs.jobs import JobSource, JobStream
from farmenv._laws import Discrete
from farmenv._logs.log import JobLog
from farmenv._model.scenario import Scenario, arrival_process, signal_kind
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError


def require_replayable(scenario: Scenario) -> None:
    if signal_kind(scenario).shows_process_state:
        raise InputError("a log does not hold its regimes; set observe to 'gaps' or 'busy'")
    if scenario.classes or arrival_process(scenario).repeats_after:
        raise InputError(
            "a log does not hold its jobs' classes or their place in a cycle; replay it with "
            "a scenario that has neither"
        )


class LogStream(JobStream):
    """Serves `jobs` consecutive jobs of a log.

    Durations and valuations that the log does not hold are drawn from the scenario. A drawn
    valuation agrees with the job's recorded answer, where the law is a fitted (discrete) one.
    """

    def __init__(
        self, scenario: Scenario, rng: np.random.Generator, log: JobLog, jobs: int
    ) -> None:
        require_replayable(scenario)
        super().__init__(JobSource(scenario), rng, Recorded(log.arrivals, jobs))
        self._log = log

    @property
    def _rows(self) -> Ints:
        """The rows of the jobs that are being drawn."""
        assert self.process_states is not None
        return self.process_states[:-1]

    def _fill_one_class(self, durations: Floats, valuations: Floats) -> None:
        durations[:] = self._durations(len(durations))
        valuations[:] = self._valuations(len(valuations))

    def _durations(self, count: int) -> Floats:
        log, drawn = self._log, self._scenario.service.sample(self._rng, count)
        if log.durations is None:
            return drawn
        # A job that is still running gets a fresh duration on top of its time so far.
        known = log.durations[self._rows] + drawn * log.running[self._rows]
        return np.where(np.isnan(known), drawn, known)

    def _valuations(self, count: int) -> Floats:
        log, law, rows = self._log, self._scenario.valuation, self._rows
        drawn = law.sample(self._rng, count)
        if log.quotes and isinstance(law, Discrete):
            accepted, sells = log.quotes.accepted[rows], law.survival(log.quotes.prices[rows])
            chance = self._rng.random(count)
            agreeing = law.upper_quantile(
                np.where(accepted == 1, sells * chance, 1 - (1 - sells) * chance)
            )
            drawn = np.where(np.isnan(accepted + log.quotes.prices[rows]), drawn, agreeing)
        if log.valuations is None:
            return drawn
        return np.where(np.isnan(log.valuations[rows]), drawn, log.valuations[rows])
