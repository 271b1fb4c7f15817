"""A farm with no shortage of servers. A sale costs nothing, so one price is optimal."""

import math

import numpy as np

from farmenv._model.demand import Demand
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, frozen
from farmenv.baselines._solvers.base import Among, Earnings, ExactModel, Method
from farmenv.baselines._solvers.solution import Solution, widened


class InfiniteModel(ExactModel):
    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        return math.isinf(scenario.servers)

    @property
    def among(self) -> Among:
        return Among.ALL

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        return Earnings(self.billing_rate * float(paid @ accept), occupancy=None, blocking=0.0)

    def solve(self, demand: Demand, method: Method | None = None) -> Solution:
        costs = np.zeros(1)
        prices, accept = demand.best(costs)
        earned = self.evaluate(prices, accept).revenue_rate
        return Solution(
            revenue_rate=earned,
            prices=frozen(prices),
            bounds=widened(earned, earned),
            opportunity_costs=frozen(costs),
            occupancy=None,
            blocking=0.0,
            optimal_among=self.among.value,
        )

    def log_odds_free(self, accept: Floats) -> Floats:
        return np.full_like(accept, np.inf)
