"""The demand of jobs that are told of a wait, and count it on top of the price."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from farmenv._model.demand import Demand, Response
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError

_MOST_CANDIDATES = 200_000


def net_of(total: Floats, delay_costs: Floats) -> Floats:
    """The price that a delay cost brings up to `total`, and not past it by rounding."""
    price = total - delay_costs
    return np.maximum(np.where(price + delay_costs > total, price - np.spacing(total), price), 0.0)


class WaitingDemand:
    """The best price in each state, which is the last axis. The delay cost adds to the cost."""

    def __init__(self, demand: Demand, delay_costs: Floats) -> None:
        self._distribution, self._delay_costs = demand.distribution, delay_costs
        self._cap = demand.max_price or np.inf
        #: States with one delay cost, and the demand over the totals that its prices allow.
        self._groups: list[tuple[Ints | slice, Demand]] = [(slice(None), demand)]
        self._menu = demand.menu
        if demand.max_price is not None or demand.menu is not None:
            order = np.argsort(delay_costs, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(delay_costs[order])) + 1)
            self._groups = [(each, _shifted(demand, delay_costs[each[0]])) for each in groups]

    def best(self, costs: Floats) -> tuple[Floats, Floats]:
        return self._at_stage(-1, costs)

    def stages(self) -> list[Response]:
        return [partial(self._at_stage, n) for n in range(len(self._groups[0][1].stages()))]

    def _at_stage(self, stage: int, costs: Floats) -> tuple[Floats, Floats]:
        totals = costs + self._delay_costs
        for states, demand in self._groups:
            totals[..., states] = demand.stages()[stage](totals[..., states])[0]
        prices = np.minimum(net_of(totals, self._delay_costs), self._cap)
        if self._menu is not None:  # Subtracting may have left a price a hair off the menu.
            prices = self._menu[np.searchsorted((self._menu[1:] + self._menu[:-1]) / 2, prices)]
        return prices, self._distribution.survival(prices + self._delay_costs)


def _shifted(demand: Demand, delay_cost: float) -> Demand:
    cap = None if demand.max_price is None else demand.max_price + delay_cost
    menu = None if demand.menu is None else demand.menu + delay_cost
    return Demand(demand.distribution, cap, menu, may_refuse=True)


class FixedPriceWithWaits(Demand):
    """For the search for the best fixed price: each wait repeats the atoms and the edges."""

    def __init__(self, demand: Demand, delay_costs: Floats) -> None:
        super().__init__(demand.distribution, demand.max_price)
        self._plain, self._delay_costs = demand, np.unique(delay_costs)

    @cached_property
    def candidates(self) -> Floats:
        edges: list[Any] = [piece.support() for _, piece in self.distribution.pieces()]
        corners = np.unique(np.concatenate([self.distribution.atoms()[0], *edges]))
        corners = corners[np.isfinite(corners) & (corners > 0)]
        if np.searchsorted(self._delay_costs, corners).sum() > _MOST_CANDIDATES:
            raise InputError(
                f"the best fixed price would have to be sought among more than "
                f"{_MOST_CANDIDATES:,}, one for each valuation and wait; shorten the queue, or "
                "give the valuations as a continuous distribution"
            )
        shifted = [
            net_of(np.array(top), self._delay_costs[self._delay_costs < top]) for top in corners
        ]
        prices = np.unique(np.concatenate([self._plain.candidates, *shifted]))
        return prices[prices <= self._cap]
