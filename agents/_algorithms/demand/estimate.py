"""The farm that best explains all that an agent has seen. Its unit of money is the top price."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from farmenv._distributions import Discrete, Distribution, Exponential
from farmenv._model.classes import JobClass
from farmenv._model.scenario import Scenario
from farmenv._model.state_spaces import ways_to_fill
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv.agents._algorithms.demand.learner import DemandLearner
from farmenv.agents._algorithms.demand.queue import (
    QueueEstimator,
    ServerEstimate,
    charge_per_delay,
)
from farmenv.agents._algorithms.demand.reading import Columns, Levels
from farmenv.agents._algorithms.demand.shifts import Shifts
from farmenv.agents._algorithms.demand.speeds import SpeedEstimator, Speeds
from farmenv.agents._algorithms.demand.timing import (
    Clocks,
    Departures,
    InterarrivalEstimator,
    Sizes,
)
from farmenv.baselines._solvers.lattice import MOST_SHARED_STATES

#: Above this many servers, arrivals are taken to be Poisson, which solves in linear time.
_MOST_RENEWAL = 500


class Arrivals(NamedTuple):
    """Some steps of experience. The observations have a row for each."""

    prices: Floats
    rewards: Floats
    blocked: Flags
    accepted: Flags
    interarrivals: Floats
    seen: Floats
    after: Floats


class FarmEstimator:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self.demands = [DemandLearner() for _ in range(columns.classes)]
        self._by_class, self._interarrivals = np.zeros(columns.classes), InterarrivalEstimator()
        self._is_counted = len(columns.most_running) > 0
        self._departures = [Departures() for _ in range(len(columns.most_running) or 1)]
        self._sizes = Sizes(columns.capacity, columns.most_running)
        self._queue_estimator, self._shifts = QueueEstimator(columns.capacity), Shifts()
        most_jobs = int(columns.most_running.max()) if self._is_counted else columns.capacity
        self._speeds = SpeedEstimator(len(self._departures), most_jobs)
        self._clocks, self._billing = Clocks(columns.period), "per-job"

    @property
    def size(self) -> float:
        """About how many prices a policy has, which is what a solve costs."""
        columns = self._columns
        if not self._is_counted:
            return columns.classes * columns.capacity
        states = ways_to_fill(columns.capacity, tuple(self._sizes.estimate()))[0, -1]
        return float(columns.classes * states)

    def add(self, arrivals: Arrivals) -> None:
        prices, rewards, blocked, accepted, interarrivals, seen, after = arrivals
        columns = self._columns
        if not np.allclose(rewards, prices * accepted):
            self._billing = "per-time"
        busy = seen[:, 0].astype(np.int64)
        classes = columns.job_classes(seen)
        self._by_class += np.bincount(classes, None, columns.classes)
        running, left = columns.running(seen), columns.running(after)
        jobs = running.sum(axis=1)
        for number, demand in enumerate(self.demands):
            theirs = (classes == number) & ~blocked
            demand.record(prices[theirs], accepted[theirs], jobs[theirs])
        self._interarrivals.add(interarrivals)
        if self._is_counted:
            self._sizes.add(running, busy)
        running = columns.running_after_answer(seen, accepted)
        for number, departures in enumerate(self._departures):
            departures.add(interarrivals, running[:, number], left[:, number])
        self._speeds.add(interarrivals, running, left)
        if not columns.class_column:
            self._queue_estimator.add(interarrivals, running[:, 0], left[:, 0])
        if columns.clock_column:
            self._clocks.add(seen[:, columns.clock_column])
        elif seen.shape[1] > 1 and not columns.class_column:
            self._shifts.add(seen, interarrivals, after)

    def farm(self) -> tuple[Scenario, Levels] | None:
        """With the levels that stand for its regimes, if it has any. None if it is too early."""
        rates = [departures.service_rate() for departures in self._departures]
        if not (known := [rate for rate in rates if rate]):
            return None
        speeds, servers = self._speeds.estimate(), self._queue_estimator.servers()
        if servers and (not speeds or speeds.fit_a_queue(servers.number)):
            return self._with_queue(servers), Levels()
        if speeds and speeds.differ and (slowed := self._with_slowdown(speeds)):
            return slowed, Levels()
        if self._columns.class_column:
            return self._with_classes([rate or min(known) for rate in rates]), Levels()
        return self._plain(known[0])

    def _plain(self, service_rate: float) -> tuple[Scenario, Levels]:
        servers = self._columns.capacity
        shifts = self._shifts.fit() if servers <= _MOST_RENEWAL else None
        levels, arrivals = shifts or (Levels(), self._arrivals(may_be_renewal=True))
        keys: dict[str, Any] = {"observe": "regime" if shifts else "busy", "max_price": 1.0}
        service, valuation = Exponential(1 / service_rate), self._valuation(self.demands[0])
        return Scenario(
            servers, arrivals, service, valuation, billing=self._billing, **keys
        ), levels

    def _with_queue(self, servers: ServerEstimate) -> Scenario:
        capacity, (demand,) = self._columns.capacity, self.demands
        ahead = np.maximum(np.arange(capacity + 1) - servers.number + 1, 0)
        charge = self._charge(demand, ahead)
        return Scenario(
            servers.number,
            self._arrivals(may_be_renewal=False),
            valuation=self._valuation(demand, charge * ahead),
            service_rate=servers.service_rate,
            max_price=1.0,
            billing=self._billing,
            queue=capacity - servers.number,
            waiting_cost=charge * servers.number * servers.service_rate,
        )

    def _with_classes(self, rates: list[float]) -> Scenario:
        classes = self._classes(rates, list(map(self._valuation, self.demands)))
        arrivals = self._arrivals(may_be_renewal=not self._is_counted)
        return Scenario(
            self._columns.capacity, arrivals, classes=classes, max_price=1.0, billing=self._billing
        )

    def _with_slowdown(self, speeds: Speeds) -> Scenario | None:
        """None if no exact model could plan for it."""
        if self.size > MOST_SHARED_STATES * self._columns.classes:
            return None
        slowdown, rates = speeds.smoothed(may_collapse=not self._columns.clock_column)
        delays = slowdown(np.arange(self._columns.capacity + 1) + 1) - 1
        charges = [self._charge(demand, delays) for demand in self.demands]
        valuations = map(self._valuation, self.demands, np.outer(charges, delays))
        classes = [
            replace(each, waiting_cost=charge / each.service.expectation)
            for each, charge in zip(self._classes(rates, list(valuations)), charges, strict=True)
        ]
        keys: dict[str, Any] = {"classes": classes}
        if not self._columns.class_column:
            keys = {
                key: getattr(classes[0], key) for key in ("service", "valuation", "waiting_cost")
            }
        arrivals, capacity = self._arrivals(may_be_renewal=False), self._columns.capacity
        return Scenario(
            capacity, arrivals, max_price=1.0, billing=self._billing, slowdown=slowdown, **keys
        )

    def _classes(self, rates: list[float], valuations: list[Distribution]) -> list[JobClass]:
        classes, sizes = [], self._sizes.estimate() if self._is_counted else [1]
        for number, valuation in enumerate(valuations):
            own = number if self._is_counted else 0  # Uncounted classes share a size and a rate.
            share, service = self._by_class[number] + 0.5, Exponential(1 / rates[own])
            classes.append(JobClass(str(number), share, int(sizes[own]), service, valuation))
        return classes

    def _arrivals(self, may_be_renewal: bool) -> Distribution:
        """Of a kind that can be solved together with the rest of the farm."""
        if self._columns.clock_column:
            return self._clocks.cycle(self._interarrivals.rate)
        if may_be_renewal and self._columns.capacity <= _MOST_RENEWAL:
            return self._interarrivals.distribution()
        return Exponential(1 / self._interarrivals.rate)

    def _charge(self, demand: DemandLearner, delays: Floats | Ints) -> float:
        """For a unit of delay. It is 0 until the class has a demand curve."""
        return charge_per_delay(demand, delays)

    def _valuation(self, demand: DemandLearner, charges: Floats | None = None) -> Distribution:
        """Jobs that have hardly been heard are taken to be rich, so that room is made for them."""
        demand.update(charges)
        return demand.curve.distribution() if demand.curve else Discrete((1 / (1 + demand.count),))
