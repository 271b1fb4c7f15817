"""The chance that a job accepts a price, given its class and the wait that it is told of."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from farmenv._disciplines import State
from farmenv._model.demand import Demand
from farmenv._model.layout import layout_of
from farmenv._model.prices import price_grids
from farmenv._model.scenario import (
    Scenario,
    discipline_of,
    extensions,
    is_billed_by_time,
    job_classes,
)
from farmenv._plumbing.checks import Floats


class Buyers:
    def __init__(self, scenario: Scenario) -> None:
        classes = job_classes(scenario)
        self._distributions = [each.valuation for each in classes]
        self._scenario, self._discipline = scenario, discipline_of(scenario)
        #: Each class's share of the arrivals, and its mean duration.
        self.shares = np.array([each.share for each in classes]) / sum(c.share for c in classes)
        self.durations = np.array([each.service.expectation for each in classes])
        #: What a job of each class pays for one unit of its price, over what a typical job does.
        self.units = np.ones(len(classes))
        if is_billed_by_time(scenario):
            self.units = self.durations / scenario.service.expectation

    def chance(self, price: Floats, state: State) -> Floats:
        """If there is room. The price and the state's fields broadcast together."""
        price = price + self._discipline.delay_cost(state)
        if len(self._distributions) == 1:
            return self._distributions[0].survival(price)
        price, job_class = np.broadcast_arrays(price, state.job_class)
        chance = np.empty(price.shape)
        for number, dist in enumerate(self._distributions):
            is_theirs = job_class == number
            chance[is_theirs] = dist.survival(price[is_theirs])
        return chance

    def chance_in_table(self, table: Floats) -> Floats:
        """The last axis is the state, and the one before it the class, if there are classes."""
        if self._discipline.has_delay:
            table = table + self._delay_costs_in_table
        if len(self._distributions) == 1:
            return self._distributions[0].survival(table)
        return np.moveaxis(self.chance_by_class(np.moveaxis(table, -2, -1)), -1, -2)

    @cached_property
    def _delay_costs_in_table(self) -> Floats:
        layout = layout_of(self._scenario)
        return layout.delay_costs[slice(None) if layout.has_classes else 0, : layout.space.columns]

    def chance_by_class(self, prices: Floats) -> Floats:
        """With no delay. The last axis is the class."""
        chances = [
            dist.survival(prices[..., number]) for number, dist in enumerate(self._distributions)
        ]
        return np.stack(chances, axis=-1)

    def weight(self, job_class: Any) -> Any:
        """`units`, for jobs whose class is None if there are no classes."""
        return 1.0 if len(self._distributions) == 1 else self.units[job_class]


def demands_of(scenario: Scenario, grid: int | ArrayLike | None = None) -> list[Demand]:
    """One for each class, with only the prices of a `grid` if that is given."""
    menus = None if grid is None else price_grids(scenario, grid)
    return [
        Demand(
            each.valuation,
            scenario.max_price,
            None if menus is None else menus[number],
            may_refuse=bool(extensions(scenario)),
        )
        for number, each in enumerate(job_classes(scenario))
    ]
