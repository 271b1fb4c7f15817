"""All that is estimated from a log, and the models that turn it into a farm that can be solved."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from farmenv._arrivals.cycle import Cycle
from farmenv._distributions import Distribution, Exponential
from farmenv._logs.estimating.completion import Completion
from farmenv._logs.estimating.groups import Group, fit_groups
from farmenv._logs.estimating.pattern import fit_pattern
from farmenv._logs.estimating.traffic import fit_durations, fit_interarrivals, short
from farmenv._logs.log import JobLog, paying
from farmenv._logs.models import MODELS
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import at_most
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.time_units import DAY
from farmenv.baselines._solvers.renewal import RenewalModel

_MOST_WITH_SIZES_OR_CYCLE = 100_000


class Estimates:
    def __init__(
        self, completion: Completion, named: Scenario, given: set[str], model: str, regimes: int
    ) -> None:
        """`given` says which of `named`'s distributions, service and valuation, are the user's."""
        #: The log has every arrival, if those can be told.
        self.completion, self.log = completion, completion.log
        # No price moves those who pay nothing, so they are no part of the demand.
        log = self.log if completion.obstacle else paying(self.log)
        #: As the log has them. Durations are None where a distribution was named in their place.
        self.interarrivals, self.pattern = fit_interarrivals(log), fit_pattern(log)
        self.durations = None if "service" in given else fit_durations(paying(completion.kind.log))
        if model == "auto":
            needs_poisson = named.servers > RenewalModel.most_servers or log.sizes is not None
            model = (
                "poisson" if 0.8 <= self.interarrivals.cv <= 1.25 or needs_poisson else "renewal"
            )
        if log.sizes is not None and model not in ("poisson", "cycle"):
            raise InputError(f"with --size, the model must be poisson or cycle, not {model}")
        if log.sizes is not None or model == "cycle":
            at_most(
                "servers", named.servers, _MOST_WITH_SIZES_OR_CYCLE, "a fit with sizes or a cycle"
            )
        self.model, self.arrivals = model, self._arrivals(model, log, regimes)
        self.service = self.durations.distribution if self.durations else named.service
        self.assumption = f"{MODELS[model]}, so only the mean duration matters"
        if model != "poisson" or log.sizes is not None:
            self.service = Exponential(self.service.expectation)
            self.assumption = f"{MODELS[model]}, and durations are exponential"
        self.groups = [Group(1, len(log), (1, 1), self.service, completion.valuations)]
        if not (completion.obstacle or completion.valuations):
            valuation = named.valuation if "valuation" in given else None
            self.groups = fit_groups(log, self.service, "service" in given, valuation)
        self.commonest = max(self.groups, key=lambda group: group.jobs)

    def _arrivals(self, model: str, log: JobLog, regimes: int) -> Distribution:
        if model == "regimes":
            from farmenv._logs.estimating.regimes import fit_regimes  # It is slow to import.

            return fit_regimes(log.arrivals, regimes)
        if model == "cycle":
            return Cycle(self.pattern.shape.period or DAY, short(self.pattern.rates))
        if model == "renewal":
            return self.interarrivals.distribution
        return Exponential.from_keys({"rate": self.interarrivals.rate})

    @cached_property
    def times(self) -> JobLog:
        """The jobs' times alone. Their durations give way to a distribution that was named."""
        durations = self.log.durations if self.durations else None
        return replace(self.log, valuations=None, quotes=None, durations=durations)

    @cached_property
    def diagnostics(self) -> dict[str, float | None]:
        log, interarrivals, durations = self.log, self.interarrivals, self.durations
        known = 0 if log.durations is None else int(np.isfinite(log.durations).sum())
        return {
            "mean_gap": 1 / interarrivals.rate,
            "gap_cv": interarrivals.cv,
            "gap_correlation": interarrivals.correlation,
            "tied_share": interarrivals.ties,
            "daily_cycle": self.pattern.calendar.peak,
            "still_running": int(log.running.sum()),
            "unknown_durations": len(log) - known,
            "duration_cv": durations.cv if durations else None,
            "distance_from_exponential": durations.distance if durations else None,
        }
