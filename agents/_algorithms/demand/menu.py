"""The prices from which the model-based agent picks its quotes during one phase.

Besides the best price for its estimate of demand, it has two kinds to learn from. Sampled prices
are the best under curves drawn from the posterior, as in Thompson sampling. Doubtful prices are
those that the answers so far have not ruled out, whatever the curve's shape. They guard against a
posterior that is sure of itself where it has few answers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farmenv._model.demand_curve import DemandCurve
from farmenv._plumbing.checks import Flags, Floats, Ints, proportion
from farmenv.agents._algorithms.demand.exploration import experience

#: The rows of a menu after the first.
_SAMPLED, _DOUBTFUL = 16, 64
#: Entries whose costs are close share a column.
_MOST_COLUMNS = 128
#: The standard errors of the bound that makes a price doubtful, where exploring is free.
_FREE_ERRORS = 2.0
#: The same where it is paid for, and the factor by which that bound must beat the best margin.
_PAID_ERRORS, _PAID_FACTOR = 0.8, 1.25
#: Where it is paid for, a sampled price is kept for sure if it could gain this times its loss.
_WORTHWHILE = 1.5


class Menu(NamedTuple):
    """The price for an entry of the policy is its `base`, plus a markup from its `column`."""

    base: Floats
    column: Ints
    #: The best markups, then the sampled ones, and then the doubtful ones.
    markups: Floats


@dataclass(frozen=True)
class ExploringQuotes:
    #: The shares of the quotes of each kind.
    sampled: float
    doubtful: float
    #: Whether exploring is paid for. If so, a quote gets the best price unless the other has a fair
    #: chance to repay its cost. If not, the sampled share shrinks, from that at 10,000 arrivals.
    minds_regret: bool
    rng: np.random.Generator

    def __post_init__(self) -> None:
        proportion("sampled", self.sampled)
        proportion("doubtful", self.doubtful)

    def rows(self, shape: tuple[int, int], arrivals: int) -> tuple[Ints, Flags]:
        """The rows of a menu to quote from, and which of them are doubtful."""
        rng, shrunk = self.rng, 1 if self.minds_regret else experience(arrivals) ** -0.5
        sampled = rng.integers(1, 1 + _SAMPLED, shape) * (rng.random(shape) < self.sampled * shrunk)
        is_doubtful = rng.random(shape) < self.doubtful
        doubts = 1 + _SAMPLED + rng.integers(_DOUBTFUL, size=shape)
        return np.where(is_doubtful, doubts, sampled), is_doubtful

    def menu(self, curves: list[DemandCurve | None], costs: Floats, charges: Floats) -> Menu:
        """Each class has its curve or none as yet, its row of `charges`, and `costs[:, class]`."""
        base, column = np.zeros(costs.shape), np.zeros(costs.shape, np.int64)
        markups: list[Floats] = []
        for number, curve in enumerate(curves):
            totals = np.maximum(costs[:, number] + charges[number], 0) * (curve is not None)
            floors = np.unique(totals)
            floors = np.unique(floors[np.linspace(0, len(floors) - 1, _MOST_COLUMNS).astype(int)])
            nearest = np.searchsorted((floors[1:] + floors[:-1]) / 2, totals)
            base[:, number] = floors[nearest] - charges[number]
            column[:, number] = nearest + sum(each.shape[1] for each in markups)
            markups.append(self._markups(curve, floors) if curve else self._blind())
        return Menu(base.ravel(), column.ravel(), np.hstack(markups))

    def _blind(self) -> Floats:
        """For jobs of which nothing is known: anything from the top down to a tiny share of it."""
        return self.rng.random((1 + _SAMPLED + _DOUBTFUL, 1)) ** 3

    def _markups(self, curve: DemandCurve, costs: Floats) -> Floats:
        chances = np.vstack([curve.survival(), curve.draws(self.rng, _SAMPLED)])
        prices, markups = curve.prices, curve.prices - costs[:, None]
        #: By curve and then cost, the index of the best price.
        best = np.array([(markups * chance).argmax(axis=1) for chance in chances])
        margins = (markups * chances[0]).max(axis=1, keepdims=True)
        if self.minds_regret:
            best = self._worthwhile(best, markups, chances)
            hope = (markups * curve.upper_bound(_PAID_ERRORS) - _PAID_FACTOR * margins).clip(0)
            # Demand falls, so a refusal of a low price also speaks for all the higher ones.
            drawn = self._in_proportion(prices, hope / prices)
            doubtful = np.where(hope.any(axis=1), drawn, prices[best[0]])
        else:
            hope = (markups * curve.upper_bound(_FREE_ERRORS) - margins).clip(0)
            doubtful = self._in_proportion(prices, hope.mean(axis=0, keepdims=True))
        return np.vstack([(prices[best] - costs).clip(0), doubtful - costs])

    def _worthwhile(self, best: Ints, markups: Floats, chances: Floats) -> Ints:
        """Plain Thompson sampling would risk whole sales to edge nearer a step in demand."""

        def margin(price: Ints, curve: Ints | int) -> Floats:
            return np.asarray(markups[np.arange(len(markups)), price] * chances[curve, price])

        own = np.arange(len(chances))[:, None]
        gain, loss = margin(best, own) - margin(best[0], own), margin(best[0], 0) - margin(best, 0)
        return np.where(gain >= _WORTHWHILE * loss * self.rng.random(own.shape), best, best[0])

    def _in_proportion(self, prices: Floats, densities: Floats) -> Floats:
        """A column of prices for each row of `densities`, which are over the log of the price."""
        logs = np.log(prices)
        totals = np.cumsum((densities + 1e-200) * np.diff(logs, prepend=logs[0]), axis=1)
        shares = (np.arange(_DOUBTFUL) + self.rng.random(_DOUBTFUL)) / _DOUBTFUL
        return np.asarray(np.exp([np.interp(shares * row[-1], row, logs) for row in totals]).T)
