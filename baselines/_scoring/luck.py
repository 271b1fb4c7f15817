"""The ways in which an arrival can favour a farm, for use as control variates."""

from typing import NamedTuple

from farmenv._envs.stand_in import Steps
from farmenv._model.buyers import Buyers
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats


class Luck(NamedTuple):
    """Each has the mean 0 under any policy, since no policy sees the job before it quotes."""

    #: Whether the job bought, less the chance that it would.
    sale: Floats
    #: The same, weighted by the opportunity cost of the server.
    costly_sale: Floats
    #: How much longer than its class's mean an accepted job runs, in mean durations.
    long_job: Floats
    #: `extra_interarrival` for each job that may end in the interarrival time. Its mean is 0 only
    #: for independent interarrival times.
    long_interarrival: Floats


class Odds:
    """What was to be expected of some quotes, and how they fared against that."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._buyers = scenario, Buyers(scenario)

    def chance_of_sale(self, quotes: Steps) -> Floats:
        return self._buyers.chance(quotes.price, quotes.job_class, quotes.busy) * ~quotes.blocked

    def income(self, quotes: Steps, chance: Floats) -> Floats:
        """In the price of a typical job."""
        income: Floats = quotes.price * self._buyers.weight(quotes.job_class) * chance
        return income

    def extra_interarrival(self, quotes: Steps) -> Floats:
        """The next interarrival time over its mean, less 1."""
        return quotes.interarrival * self._scenario.arrival_rate - 1

    def luck(self, quotes: Steps, chance: Floats, cost: Floats) -> Luck:
        sale = quotes.accepted - chance
        overrun = quotes.duration - self._buyers.durations[quotes.job_class]
        return Luck(
            sale=sale,
            costly_sale=sale * cost,
            long_job=quotes.accepted * overrun * self._scenario.service_rate,
            long_interarrival=self.extra_interarrival(quotes) * (quotes.busy + quotes.accepted),
        )
