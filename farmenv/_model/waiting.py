"""The demand of jobs that are told of a wait, and count it on top of the price."""

from functools import cached_property
from typing import Any

import numpy as np

from farmenv._model.demand import Demand
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError

_MOST_CANDIDATES = 200_000
_NO_SALE = 1e-50


def net_of(total: Floats, delay_costs: Floats) -> Floats:
    """The price that a delay cost brings up to `total`, and not past it by rounding."""
    price = total - delay_costs
    return np.maximum(np.where(price + delay_costs > total, price - np.spacing(total), price), 0.0)


class WaitingDemand:
    """The best price in each state, which is the last axis. The delay cost adds to the cost.

    A job decides by the *total* of its price and its delay cost. The best total is first sought
    with no regard to which prices are allowed, and again only where that gives one that is not.
    """

    def __init__(self, demand: Demand, delay_costs: Floats) -> None:
        self._distribution, self._delay_costs = demand.distribution, delay_costs
        self._max_price, self._menu = demand.max_price, demand.menu
        self._cap = demand.max_price or np.inf
        self._free = self._shifted(0.0, float(delay_costs.max())) if demand.max_price else demand
        self._by_delay_cost: dict[float, Demand] = {}
        self.searches = self._free.searches

    def best(self, costs: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        costs = costs + self._delay_costs
        totals = self._free.best(costs, rough)[0]
        for states in self._not_allowed(totals):
            totals[..., states] = self._demand_in(states).best(costs[..., states], rough)[0]
        prices = np.minimum(net_of(totals, self._delay_costs), self._cap)
        if self._menu is not None:  # Rounding may have left a price just off the menu.
            prices = self._menu[np.searchsorted((self._menu[1:] + self._menu[:-1]) / 2, prices)]
        return prices, self._distribution.survival(prices + self._delay_costs)

    def most_missed(self, costs: Floats, enough: float) -> float:
        """As for a `Demand`."""
        costs = costs + self._delay_costs
        groups = self._not_allowed(self._free.best(costs)[0])
        within_limits = (self._demand_in(g).most_missed(costs[..., g], enough) for g in groups)
        return max([self._free.most_missed(costs, enough), *within_limits])

    def _demand_in(self, states: Ints) -> Demand:
        """Of states that have one delay cost."""
        if (delay_cost := self._delay_costs.item(states[0])) not in self._by_delay_cost:
            self._by_delay_cost[delay_cost] = self._shifted(delay_cost, delay_cost)
        return self._by_delay_cost[delay_cost]

    def _not_allowed(self, totals: Floats) -> list[Ints]:
        """The states in which a total is not allowed and could sell, grouped by delay cost."""
        allowed = np.clip(totals, self._delay_costs, self._delay_costs + self._cap)
        is_wrong = (totals != allowed) | (self._menu is not None)
        if self._menu is None:
            lower = np.minimum(totals, allowed)[is_wrong]
            is_wrong[is_wrong] = self._distribution.survival(lower) > _NO_SALE
        states = np.flatnonzero(is_wrong.reshape(-1, len(self._delay_costs)).any(axis=0))
        states = states[np.argsort(self._delay_costs[states], kind="stable")]
        edges = np.flatnonzero(np.diff(self._delay_costs[states])) + 1
        return np.split(states, edges) if len(states) else []

    def _shifted(self, least: float, most: float) -> Demand:
        """Over the totals that are allowed with some delay cost from `least` to `most`."""
        cap = None if self._max_price is None else self._max_price + most
        menu = None if self._menu is None else self._menu + least
        return Demand(self._distribution, cap, menu, may_refuse=True, min_price=least)


class FixedPriceWithWaits(Demand):
    """For the search for the best fixed price: each wait repeats the atoms and the edges."""

    def __init__(self, demand: Demand, delay_costs: Floats) -> None:
        super().__init__(demand.distribution, demand.max_price)
        self._plain, self._delay_costs = demand, np.unique(delay_costs)

    def net_of_delays(self, totals: Floats, quantiles: list[float]) -> Floats:
        some = np.quantile(self._delay_costs, quantiles, method="nearest")
        return net_of(totals[:, None], some).ravel()

    @cached_property
    def candidates(self) -> Floats:
        edges: list[Any] = [piece.support() for _, piece in self.distribution.pieces()]
        corners = np.unique(np.concatenate([self.distribution.atoms()[0], *edges]))
        corners = corners[np.isfinite(corners) & (corners > 0)]
        if np.searchsorted(self._delay_costs, corners).sum() > _MOST_CANDIDATES:
            raise InputError(
                f"the best fixed price would have to be sought among more than "
                f"{_MOST_CANDIDATES:,}, one for each valuation and wait; allow fewer jobs at "
                "once, or give the valuations as a continuous distribution"
            )
        shifted = [
            net_of(np.array(top), self._delay_costs[self._delay_costs < top]) for top in corners
        ]
        plain = self._plain.candidates
        # Delays can put the best price far below every valuation.
        median = plain[np.argmax(self.distribution.survival(plain) <= 0.5)]
        lower = [np.linspace(0, median, 33), net_of(plain, self._delay_costs[0])]
        prices = np.unique(np.concatenate([plain, *shifted, *lower]))
        return prices[prices <= self._cap]
