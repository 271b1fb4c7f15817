"""Tabulating a policy that can only be asked what it quotes, and evaluating that table."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from farmenv._disciplines import State
from farmenv._model.layout import Layout
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import NotExactError
from farmenv.baselines._solvers.solution import Earnings

#: From states to their prices. The answer has a row for each of one or more policies.
PriceQuery = Callable[[State], Floats]


class NoExactScore(NotExactError):
    """The agent can still be simulated. How to ask for that is for the caller to say."""

    def advising(self, remedy: str) -> NotExactError:
        return NotExactError(f"{self.args[0]} {remedy}")


class EvaluatedTable(NamedTuple):
    #: In the shape of the layout. Where that does not fix the price, it is the mean.
    table: Floats
    earnings: Earnings


class Tabulation(ABC):
    """One or more policies, as prices by state."""

    @abstractmethod
    def prices(self, state: State) -> Floats:
        """What the policies must quote, if `evaluate` is to speak for them."""

    @abstractmethod
    def evaluate(self, rough: bool = False) -> list[EvaluatedTable]:
        """One for each policy, or one for all if they are alike.

        Where the states cannot all be asked about, `rough` settles for three digits.
        """


class FullTabulation(Tabulation):
    """Asks once in each state in which the job fits."""

    def __init__(
        self, layout: Layout, earnings: Callable[[Floats], Earnings], query: PriceQuery
    ) -> None:
        self._layout, self._earnings = layout, earnings
        entries = layout.open_entries()
        prices = without_copies(query(layout.states(entries)))
        self._tables = np.zeros((len(prices), layout.levels * layout.fits.size))
        self._tables[:, entries] = prices

    def prices(self, state: State) -> Floats:
        return self._tables[:, self._layout.entry(state)]

    def evaluate(self, rough: bool = False) -> list[EvaluatedTable]:
        tables = map(self._layout.unpadded, self._tables)
        return [EvaluatedTable(table, self._earnings(table)) for table in tables]


def without_copies(by_policy: Floats) -> Floats:
    return by_policy[:1] if (by_policy == by_policy[0]).all() else by_policy
