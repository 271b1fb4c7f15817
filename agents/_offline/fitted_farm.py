"""The farm that the model-based agent infers from a log."""

import numpy as np
import scipy
from scipy.special import xlogy

from farmenv._distributions import Discrete, Distribution
from farmenv._model.demand import Demand
from farmenv._model.demand_curve import with_survival
from farmenv._model.scenario import farm_of, job_classes
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv.agents._algorithms.demand.estimate import Arrivals, FarmEstimator
from farmenv.agents._algorithms.demand.learner import DemandLearner
from farmenv.agents._algorithms.demand.reading import Columns
from farmenv.agents._offline.dataset import Dataset
from farmenv.agents._offline.grid_farm import earnings_on
from farmenv.baselines._solvers.solve import new_model

#: Takings may differ from the fitted farm's by this share, plus so many standard errors.
_TOLERANCE, _ERRORS = 0.02, 6


class FittedFarm:
    """Its demand curves, its rates, and any sizes, queue or slowdown are all estimated."""

    def __init__(
        self, data: Dataset, kind: type[FarmEstimator], rows: Flags | slice = slice(None)
    ) -> None:
        columns = columns_of(data)
        #: The fitted farm's unit of money.
        self._top = float(data.prices.max()) or 1.0
        estimator = kind(columns)
        estimator.add(self._arrivals(data, rows))
        if (found := estimator.farm()) is None:
            raise InputError("no job joins in this log, or no time passes, so no farm fits it")
        self._scenario, levels = found
        self._model = new_model(self._scenario)
        #: Each observation's entry in the fitted farm's tables.
        indexer = columns.indexer(levels, farm_of(self._scenario).counted_sizes)
        self._entries = indexer.entries(data.states)
        self._prices, self._classes = data.prices / self._top, classes_of(data)
        self._jobs = columns.running(data.states.astype(np.float64)).sum(axis=1)
        self._require_rewards_are_payments(data, rows)

    def _require_rewards_are_payments(self, data: Dataset, rows: Flags | slice) -> None:
        """Edited rewards would pass for billing by time, and the answer would ignore them."""
        sold = data.accepted[rows]
        observations, actions = data.observations[rows][sold], data.actions[rows][sold]
        units = (
            farm_of(self._scenario).units_billed
            * self._model.farm.units[self._classes[observations]]
        )
        due, paid = data.prices[observations, actions] * units, data.rewards[rows].sum()
        if abs(due.sum() - paid) > _TOLERANCE * due.sum() + _ERRORS * np.linalg.norm(due):
            raise InputError(
                "the rewards are not the prices paid, by the job or by time, so the farm cannot be "
                "fitted to this log; use a general method"
            )

    @property
    def delay_levels(self) -> Ints:
        """For each observation, the rank of the delay that a job is told of, or 0 for none."""
        jobs = self._jobs + 1
        slowdowns = jobs / self._model.farm.throughput.take(jobs.astype(np.int64), mode="clip")
        return np.unique(slowdowns.round(9), return_inverse=True)[1]

    def _arrivals(self, data: Dataset, rows: Flags | slice) -> Arrivals:
        observations, states = data.observations[rows], data.states.astype(np.float64)
        return Arrivals(
            prices=data.prices[observations, data.actions[rows]] / self._top,
            rewards=data.rewards[rows] / self._top,
            blocked=data.blocked[rows],
            accepted=data.accepted[rows],
            interarrivals=data.dt[rows],
            seen=states[observations],
            after=states[data.next_observations[rows]],
        )

    def evaluate(self, policy: Floats) -> tuple[float, Floats]:
        """A policy's value, and the chance that an arrival finds each busy count."""
        layout = self._model.layout
        # The fitted farm may have a state that the true one lacks. It is priced as the first is.
        observation = np.zeros(layout.levels * layout.fits.size, np.int64)
        observation[self._entries] = np.arange(len(self._entries))
        earned = earnings_on(self._model, self._prices[observation], policy[observation])
        assert earned.occupancy is not None
        return self._top * earned.revenue_rate / self._scenario.arrival_rate, earned.occupancy

    def best_policy(self) -> Floats:
        """Among the log's prices."""
        menus = [self._prices[self._classes == number][0] for number in np.unique(self._classes)]
        pairs = zip(job_classes(self._scenario), menus, strict=True)
        demands = [Demand(each.valuation, 1.0, menu) for each, menu in pairs]
        best = self._model.layout.padded(self._model.plan(demands)[0], "edge").take(self._entries)
        actions = np.abs(self._prices - best[:, None]).argmin(axis=1)
        return np.asarray(actions[:, None] == np.arange(self._prices.shape[1]), np.float64)


def columns_of(data: Dataset) -> Columns:
    names, highest = data.state_columns, 1.0 * data.states.max(axis=0)
    return Columns.with_limits(highest, names.count("count"), "job_class" in names, has_clock=False)


def classes_of(data: Dataset) -> Ints:
    """By observation."""
    return columns_of(data).job_classes(data.states.astype(np.float64))


# Demand curves for a log on a grid of prices, of which nothing is assumed but that they fall.
#
# The model-based agent's own curves are smoothed. That helps in choosing a price, but biases a
# value.


#: The charges that are tried for a typical delay, as shares of a typical price.
_CHARGES = np.append(0, np.geomspace(0.003, 30, 400))
#: A curve is also given at so many even steps, between which it is taken to be flat.
_KNOTS = 2000
#: A valuation is set this much above the total that it accepted, so that rounding loses no sale.
_ROUNDING = 1 + 1e-9
#: The valuation of a class that never paid. A scenario allows none of 0.
_ALL_BUT_NOTHING = 1e-12


class MonotoneFarmEstimator(FarmEstimator):
    def _charge(self, demand: DemandLearner, delays: Floats | Ints) -> float:
        """By profile likelihood."""
        quotes = _Quotes(demand)
        if not (typical_delay := quotes.counts @ delays[quotes.jobs]):
            return 0.0
        charges = _CHARGES * (quotes.counts @ quotes.prices) / typical_delay
        return float(max(charges, key=lambda charge: quotes.log_likelihood(charge * delays)))

    def _valuation(self, demand: DemandLearner, charges: Floats | None = None) -> Distribution:
        quotes = _Quotes(demand)
        if not (quotes.sales @ quotes.prices):
            return Discrete((_ALL_BUT_NOTHING,))
        totals, _, chances = quotes.curve(charges)
        knots = np.union1d(totals, np.linspace(0, totals[-1], _KNOTS))
        return with_survival(_ROUNDING * knots, np.interp(knots, totals, chances))


class _Quotes:
    """To one class, counted by the price and the number of jobs that were present."""

    def __init__(self, demand: DemandLearner) -> None:
        prices, accepted, jobs = demand.answers()
        menu, width = np.unique(prices), jobs.max(initial=0) + 1
        cells = np.searchsorted(menu, prices) * width + jobs
        counts, sales = np.bincount(cells), np.bincount(cells, accepted)
        used = np.flatnonzero(counts)
        self.prices, self.jobs = menu[used // width], used % width
        self.counts, self.sales = counts[used], sales[used]

    def curve(self, charges: Floats | None) -> tuple[Floats, Ints, Floats]:
        """The totals, each cell's place among them, and the likeliest chances of a sale there."""
        totals = self.prices if charges is None else self.prices + charges[self.jobs]
        totals, places = np.unique(totals, return_inverse=True)
        counts, sales = (np.bincount(places, each) for each in (self.counts, self.sales))
        fit = scipy.optimize.isotonic_regression(sales / counts, weights=counts, increasing=False)
        return totals, places, fit.x.clip(0, 1)

    def log_likelihood(self, charges: Floats) -> float:
        _, places, chances = self.curve(charges)
        chances, declined = chances[places], self.counts - self.sales
        return float((xlogy(self.sales, chances) + xlogy(declined, 1 - chances)).sum())
