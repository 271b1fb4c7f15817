"""Poisson arrivals, exponential durations and a queue: a birth-death chain in the jobs present."""

import numpy as np

from farmenv._model.demand import Demand, Responder
from farmenv._model.scenario import Scenario, waiting_charges
from farmenv._model.waiting import FixedPriceWithWaits, WaitingDemand
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.base import FixedPriceResults, Search, has_exponential_service
from farmenv.baselines._solvers.poisson import PoissonModel


class WaitingRoomModel(PoissonModel):
    handles = ("a queue",)
    most_servers, arrivals_in_words = 100_000, "a queue"

    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        # With a queue, more than the mean of the durations matters.
        has_chain = super().describes(scenario) and has_exponential_service(scenario)
        return scenario.queue > 0 and has_chain

    def _responder(self, search: Search) -> Responder:
        return WaitingDemand(search.demands[0], waiting_charges(self.scenario)[:-1])

    def for_fixed_price(self, demand: Demand) -> Demand:
        return FixedPriceWithWaits(demand, waiting_charges(self.scenario)[:-1])

    def fixed(self, prices: Floats) -> FixedPriceResults:
        accept = self.buyers.chance_in_table(np.broadcast_to(prices, (len(prices), *self.shape)))
        occupancy = self.occupancy(accept)
        sold = (occupancy[:, :-1] * accept).sum(axis=1)
        return FixedPriceResults(self.billing_rate * prices[:, 0] * sold, occupancy[:, -1])
