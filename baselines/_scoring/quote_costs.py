"""What a quote loses against the optimal one, with no noise from whether it sells."""

from typing import Any

import numpy as np

from farmenv._laws import Law
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.solution import Solution


class QuoteCosts:
    """Each state's opportunity cost b and best margin m(b). Both are 0 on a full farm."""

    def __init__(self, valuation: Law, optimum: Solution) -> None:
        self._valuation = valuation
        costs = optimum.opportunity_costs
        margins = (optimum.prices - costs) * valuation.survival(optimum.prices)
        self.costs, self.best_margins = _with_full_farm(costs), _with_full_farm(margins)

    def state_values(self) -> Floats:
        """h: what an arrival that finds each state is worth from then on, up to a constant."""
        return np.asarray(self.best_margins - (np.cumsum(self.costs, axis=-1) - self.costs))

    def shortfall(self, state: Any, price: Floats, blocked: Any) -> Floats:
        """m(b) − (price − b)·P[V ≥ price]. `state` indexes the optimum's table of prices."""
        margin = (price - self.costs[state]) * self._valuation.survival(price)
        return np.asarray(self.best_margins[state] - margin * np.logical_not(blocked))


def _with_full_farm(table: Floats) -> Floats:
    return np.insert(table, table.shape[-1], 0.0, axis=-1)
