"""What a quote loses against the optimal one, with no noise from whether it sells."""

from typing import Any

import numpy as np

from farmenv._disciplines import State
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.base import ExactModel
from farmenv.baselines._solvers.solution import Solution


class QuoteCosts:
    """Each state's opportunity cost b and best margin m(b). Both are 0 where no job fits.

    Its results are in the price of a typical job, which matters where classes are billed by time.
    """

    def __init__(self, model: ExactModel, optimum: Solution) -> None:
        self._layout, self._buyers = layout, buyers = model.layout, model.buyers
        prices, costs = optimum.prices, optimum.opportunity_costs
        margins = layout.padded((prices - costs) * buyers.chance_in_table(prices)) * layout.fits
        self._costs = layout.padded(costs) * buyers.units[:, None]
        self._best_margins = margins * buyers.units[:, None]

    def cost(self, state: State) -> Floats:
        return self._layout.look_up(self._costs, state)

    def shortfall(self, state: State, price: Floats, blocked: Any) -> Floats:
        """m(b) − (price − b)·P[V ≥ price]."""
        entry = self._layout.entry(state, len(self._costs))
        sale = price * self._buyers.weight(state.job_class) - self._costs.take(entry)
        margin = sale * self._buyers.chance(price, state)
        return np.asarray(self._best_margins.take(entry) - margin * np.logical_not(blocked))

    def value(self, state: State) -> float:
        """The sum of h: what each of these arrivals is worth from then on, up to a constant."""
        layout, total = self._layout, 0.0
        levels = (
            np.broadcast_to(layout.row(state, len(self._costs)), len(state.busy)) // layout.classes
        )
        for index, level in enumerate(levels):
            one = State(state.busy[index], None if state.counts is None else state.counts[index])
            total -= layout.space.cost_of_filling(self._costs[level], one)
        return total + float(layout.look_up(self._best_margins, state).sum())
