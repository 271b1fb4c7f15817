"""The score of a random policy with no memory, from what it quotes when it is shown each state.

Such a policy is a table of the chance of a sale, and of the mean price, in each state. Samples
estimate that table, and the exact model gives its revenue. None of the noise of play enters, and
rare states and second modes count as they should.

The samples fall into independent groups. The jackknife over those removes the bias that noise in
the table causes, and gives the interval.
"""

import math
from dataclasses import replace

import numpy as np

from farmenv._envs.setup import Setup
from farmenv._envs.simulate import mean_interval
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.randomness import generator
from farmenv.baselines._scoring.evaluate import Score, attainable, mean_score, standing
from farmenv.baselines._scoring.exact_score import asking_directly
from farmenv.baselines._scoring.policy import Policy
from farmenv.baselines._scoring.simulated_score import optimal_rate
from farmenv.baselines._scoring.tabulation import EvaluatedTable, NoExactScore
from farmenv.baselines._solvers.model import Earnings
from farmenv.baselines._solvers.solve import exact_model

_GROUPS = 16
#: Quotes in one group: in the first round, and in all.
_FIRST_QUOTES, _MOST_QUOTES = 20_000, 2_000_000
_MOST_ENTRIES, _MOST_IN_CALL = 500_000, 4096
#: This share of the quotes is spread evenly, since a rare state may be the way to another mode.
_EVEN = 0.2
#: A cycle's period is cut into rows this many times shorter than a job, and at least so many.
_ROWS_IN_DURATION, _FEWEST_ROWS = 8, 512


def sampled_score(setup: Setup, policy: Policy, seed: int, precision: float, calls: int) -> Score:
    """Sample until the interval's half-width is `precision` times θ*, or times the rate if no θ*.

    One coin toss may decide a whole call of the policy, so each round makes at least so many
    `calls`. Raises `NoExactScore` if the states are too many, or those calls too few.
    """
    scenario, rng, optimum = setup.scenario, generator(seed), optimal_rate(setup.scenario)
    # Samples that also chose where to look would bias the table, so these serve for nothing else.
    pilot = _Samples(setup, policy, rng, groups=1)
    pilot.add(np.ones(len(pilot.entries)), _GROUPS * _FIRST_QUOTES // 4, calls // 4)
    weights, quotes = pilot.weights(), _FIRST_QUOTES
    samples = _Samples(setup, policy, rng, _GROUPS)
    while True:
        samples.add(weights, quotes, calls)
        whole = samples.earnings()
        without_one = np.array([samples.earnings(left).revenue_rate for left in range(_GROUPS)])
        low, high = mean_interval(_GROUPS * whole.revenue_rate - (_GROUPS - 1) * without_one)
        rate, unit = max((low + high) / 2, 0.0), optimum or whole.revenue_rate
        margin, taken = max((high - low) / 2, 1e-9 * unit), samples.counts.sum()
        if margin <= precision * unit or taken >= _MOST_QUOTES:
            break
        growth = np.clip(1.2 * (margin / max(precision * unit, 1e-300)) ** 2 - 1, 0.3, 10)
        quotes = max(int(min(taken * growth, _MOST_QUOTES - taken)), len(weights))
    if margin > 2 * precision * unit and not samples.farm.can_collapse:
        raise NoExactScore("play makes more calls, and so may be more precise;")
    score = mean_score(scenario, [EvaluatedTable(samples.mean_prices(), whole)])
    rate = attainable(scenario, rate)
    ratio, gap_closed = standing(scenario, rate)
    interval = rate - margin, rate + margin
    return replace(score, revenue_rate=rate, ratio=ratio, gap_closed=gap_closed, interval=interval)


class _Samples:
    """Totals for each entry of a table in which the job fits. All groups have the same counts."""

    def __init__(self, setup: Setup, policy: Policy, rng: np.random.Generator, groups: int) -> None:
        self._model, self._query = exact_model(setup.scenario), asking_directly(setup, policy)
        self._layout, self.farm = layout, farm = self._model.layout, self._model.farm
        self._rng, self._groups, self._levels = rng, groups, layout.levels
        if layout.follows_clock:
            rows = _ROWS_IN_DURATION * farm.arrivals.period / farm.mean_duration
            self._levels *= math.ceil(max(rows, _FEWEST_ROWS) / layout.levels)
        if self._levels * layout.fits.sum() > _MOST_ENTRIES:
            raise NoExactScore("this farm has too many states to sample;")
        self.entries = layout.open_entries(self._levels)
        self.counts, self._prices = np.zeros((2, len(self.entries)))
        #: By group: the chances of a sale, and those times the prices.
        self._sales, self._incomes = np.zeros((2, groups, len(self.entries)))

    def add(self, weights: Floats, quotes: int, calls: int) -> None:
        """About so many more quotes in each group, from so many calls in all.

        Every entry has at least one.
        """
        shares = (1 - _EVEN) * weights / (weights.sum() or 1) + _EVEN / len(weights)
        counts = np.ceil(quotes * shares - (self.counts > 0) / 2).astype(np.int64)
        self.counts += counts
        numbers = np.repeat(np.arange(len(counts)), counts)
        for sales, incomes in zip(self._sales, self._incomes, strict=True):
            self._rng.shuffle(numbers)
            parts = np.array_split(
                numbers, max(calls // self._groups, len(numbers) // _MOST_IN_CALL)
            )
            prices, chances = np.hstack([self._quoted(part) for part in parts if len(part)])
            self._prices += np.bincount(numbers, prices, len(counts))
            sales += np.bincount(numbers, chances, len(counts))
            incomes += np.bincount(numbers, prices * chances, len(counts))

    def _quoted(self, numbers: Ints) -> Floats:
        """The policy's prices in these entries, and their chances of a sale."""
        state = self._layout.states(self.entries[numbers], self._levels)
        if self._layout.follows_clock:
            row = self.farm.arrivals.period / self._levels
            state.process_state += row * (self._rng.random(len(numbers)) - 0.5)
        (prices,) = self._query(state)
        return np.array([prices, self.farm.chance(prices, state)])

    def _table(self, values: Floats) -> Floats:
        padded = np.zeros(self._levels * self._layout.fits.size)
        padded[self.entries] = values
        return self._layout.unpadded(padded)

    def earnings(self, left_out: int | None = None) -> Earnings:
        is_kept = np.arange(self._groups) != left_out
        sales, incomes = is_kept @ self._sales, is_kept @ self._incomes
        paid, accept = incomes / np.maximum(sales, 1e-300), sales / (is_kept.sum() * self.counts)
        return self._model.evaluate(self._table(paid), self._table(np.minimum(accept, 1)))

    def weights(self) -> Floats:
        """How much each entry's noise matters: by its arrivals, and by what its class pays."""
        row, state_index = np.divmod(self.entries, self._layout.space.count)
        classes, farm, earned = row % self._layout.classes, self.farm, self.earnings()
        found = earned.occupancy if earned.by_state is None else earned.by_state
        assert found is not None
        sales, incomes = (np.bincount(classes, s.sum(axis=0)) for s in (self._sales, self._incomes))
        # The spread of a payment of one size, which a share of the quotes bring.
        spread = incomes / np.sqrt(sales * np.bincount(classes, self.counts) + 1e-300)
        return np.asarray(
            found[state_index] * (farm.shares * farm.units)[classes] * spread[classes]
        )

    def mean_prices(self) -> Floats:
        """In the shape of the layout. The mean of many equal prices may itself be rounded up."""
        table = self._table(self._prices / (self._groups * self.counts) * (1 - 1e-9))
        rows = table.reshape(self._layout.levels, self._levels // self._layout.levels, -1)
        return np.asarray(rows.mean(axis=1).reshape(self._layout.shape))
