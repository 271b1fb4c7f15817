"""The demand of jobs that are told of a wait, and count it on top of the price."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from farmenv._model.demand import Demand, Response
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError

_MOST_CANDIDATES = 200_000


def net_of(total: Floats, charges: Floats) -> Floats:
    """The price that a charge brings up to `total`, and not past it by rounding."""
    price = total - charges
    return np.maximum(np.where(price + charges > total, price - np.spacing(total), price), 0.0)


class WaitingDemand:
    """The best price in each state, which is the last axis. The charge adds to the cost."""

    def __init__(self, demand: Demand, charges: Floats) -> None:
        self._distribution, self._charges = demand.distribution, charges
        self._cap = demand.max_price or np.inf
        #: Runs of states, each with the demand over the totals that its prices allow.
        self._runs: list[tuple[slice, Demand]] = [(slice(None), demand)]
        self._menu = demand.menu
        if demand.max_price is not None or demand.menu is not None:
            starts = np.unique(charges, return_index=True)[1].tolist()
            ends = [*starts[1:], len(charges)]
            self._runs = [
                (slice(start, end), _shifted(demand, charges[start]))
                for start, end in zip(starts, ends, strict=True)
            ]

    def best(self, costs: Floats) -> tuple[Floats, Floats]:
        return self._at_stage(-1, costs)

    def stages(self) -> list[Response]:
        return [partial(self._at_stage, n) for n in range(len(self._runs[0][1].stages()))]

    def _at_stage(self, stage: int, costs: Floats) -> tuple[Floats, Floats]:
        totals = costs + self._charges
        for states, demand in self._runs:
            totals[..., states] = demand.stages()[stage](totals[..., states])[0]
        prices = np.minimum(net_of(totals, self._charges), self._cap)
        if self._menu is not None:  # Subtracting may have left a price a hair off the menu.
            prices = self._menu[np.searchsorted((self._menu[1:] + self._menu[:-1]) / 2, prices)]
        return prices, self._distribution.survival(prices + self._charges)


def _shifted(demand: Demand, charge: float) -> Demand:
    cap = None if demand.max_price is None else demand.max_price + charge
    menu = None if demand.menu is None else demand.menu + charge
    return Demand(demand.distribution, cap, menu, may_refuse=True)


class FixedPriceWithWaits(Demand):
    """For the search for the best fixed price: each wait repeats the atoms and the edges."""

    def __init__(self, demand: Demand, charges: Floats) -> None:
        super().__init__(demand.distribution, demand.max_price)
        self._plain, self._charges = demand, np.unique(charges)

    @cached_property
    def candidates(self) -> Floats:
        edges: list[Any] = [piece.support() for _, piece in self.distribution.pieces()]
        corners = np.unique(np.concatenate([self.distribution.atoms()[0], *edges]))
        corners = corners[np.isfinite(corners) & (corners > 0)]
        if np.searchsorted(self._charges, corners).sum() > _MOST_CANDIDATES:
            raise InputError(
                f"the best single price would have to be sought among more than "
                f"{_MOST_CANDIDATES:,}, one for each valuation and wait; shorten the queue, or "
                "give the valuations as a continuous law"
            )
        shifted = [net_of(np.array(top), self._charges[self._charges < top]) for top in corners]
        prices = np.unique(np.concatenate([self._plain.candidates, *shifted]))
        return prices[prices <= self._cap]
