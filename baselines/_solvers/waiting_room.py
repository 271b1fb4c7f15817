"""Poisson arrivals, exponential durations and a queue: a birth-death chain in the jobs present."""

from farmenv._disciplines.waiting_room import WaitingRoom
from farmenv._model.scenario import Scenario
from farmenv.baselines._solvers.base import has_exponential_service
from farmenv.baselines._solvers.poisson import PoissonModel


class WaitingRoomModel(PoissonModel):
    handles = (WaitingRoom,)
    most_servers, arrivals_in_words = 100_000, WaitingRoom.in_words

    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        # With a queue, more than the mean of the durations matters.
        return super().describes(scenario) and has_exponential_service(scenario)
