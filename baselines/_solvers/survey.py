"""The exact earnings of a policy that can only be asked what it quotes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from farmenv._model.layout import Layout
from farmenv._observations import State
from farmenv._plumbing.checks import Floats
from farmenv.baselines._solvers.solution import Earnings

#: From states to their prices. The answer has a row for each of one or more policies.
Ask = Callable[[State], Floats]


class Surveyed(NamedTuple):
    #: In the shape of the layout. Where that does not fix the price, it is the mean.
    table: Floats
    earnings: Earnings


class Survey(ABC):
    @abstractmethod
    def quotes(self, state: State) -> Floats:
        """What the policies must quote, if the results are to be theirs."""

    @abstractmethod
    def results(self, rough: bool = False) -> list[Surveyed]:
        """One for each policy, or one for all if they are alike.

        Where the states cannot all be asked about, `rough` settles for three digits.
        """


class TableSurvey(Survey):
    """Asks once in each state in which the job fits."""

    def __init__(self, layout: Layout, earnings: Callable[[Floats], Earnings], ask: Ask) -> None:
        self._layout, self._earnings = layout, earnings
        entries = layout.open_entries()
        prices = without_copies(ask(layout.states(entries)))
        self._tables = np.zeros((len(prices), layout.levels * layout.fits.size))
        self._tables[:, entries] = prices

    def quotes(self, state: State) -> Floats:
        return self._tables[:, self._layout.entry(state)]

    def results(self, rough: bool = False) -> list[Surveyed]:
        tables = map(self._layout.unpadded, self._tables)
        return [Surveyed(table, self._earnings(table)) for table in tables]


def without_copies(by_policy: Floats) -> Floats:
    return by_policy[:1] if (by_policy == by_policy[0]).all() else by_policy
