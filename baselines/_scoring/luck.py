"""The ways in which an arrival can favour a farm, for use as control variates."""

from typing import NamedTuple

from farmenv._envs.stand_in import Quotes
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats


class Luck(NamedTuple):
    """Each has the mean 0 under any policy, since no policy sees the job before it quotes."""

    #: Whether the job bought, less the chance that it would.
    sale: Floats
    #: The same, weighted by the opportunity cost of the server.
    costly_sale: Floats
    #: How much longer than the mean an accepted job runs, in mean durations.
    long_job: Floats
    #: `extra_gap` for each job that may end in the gap. Its mean is 0 only for independent gaps.
    long_gap: Floats


def chance_of_sale(scenario: Scenario, quotes: Quotes) -> Floats:
    return scenario.valuation.survival(quotes.price) * ~quotes.blocked


def extra_gap(scenario: Scenario, quotes: Quotes) -> Floats:
    """How much longer than the mean the next gap is, in mean gaps. Its own mean is 0."""
    return quotes.gap * scenario.arrival_rate - 1


def luck_of(scenario: Scenario, quotes: Quotes, chance: Floats, cost: Floats) -> Luck:
    sale = quotes.accepted - chance
    return Luck(
        sale=sale,
        costly_sale=sale * cost,
        long_job=quotes.accepted * (quotes.duration * scenario.service_rate - 1),
        long_gap=extra_gap(scenario, quotes) * (quotes.busy + quotes.accepted),
    )
