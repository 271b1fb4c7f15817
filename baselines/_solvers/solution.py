"""What a solver returns."""

from dataclasses import dataclass
from typing import NamedTuple

from farmenv._plumbing.checks import Floats, Ints

#: Rounding in the sums behind a bracket, relative to θ*.
_ROUNDING = 1e-12
#: The same where a policy's earnings come from an iteration, and not a direct solve.
ITERATED = 1e-10


@dataclass(frozen=True, eq=False)
class Solution:
    """The best prices for a farm, with bounds that bracket θ*."""

    #: θ*, the mean revenue per unit of time.
    revenue_rate: float
    #: The price for each busy count below K; one on an infinite farm. It has a row for each regime
    #: that is observed, for each class, or for each of many equal parts of a cycle's period.
    prices: Floats
    #: A bracket on θ* from the Bellman residual. `prices` earn at least its lower end. With a
    #: hidden regime it runs from what they earn to the optimum with the regime shown. On a
    #: cycle the upper end includes an estimate, and is no proof.
    bounds: tuple[float, float]
    #: b_k, the future revenue lost by admitting a job in state k, in the unit of prices.
    opportunity_costs: Floats
    #: The chance that an arrival finds each busy count; None on an infinite farm.
    occupancy: Floats | None
    #: The chance that an arrival finds no room.
    blocking: float
    #: The policies that this one is the best of.
    optimal_among: str
    #: For the paper's methods, the bracket on θ* at each iteration.
    brackets: tuple[tuple[float, float], ...] = ()
    #: Where the running jobs of each class are counted, those counts for each column of `prices`.
    states: Ints | None = None


class Earnings(NamedTuple):
    revenue_rate: float
    #: The chance that an arrival finds each busy count; None on an infinite farm.
    occupancy: Floats | None
    blocking: float
    #: The chance that it finds each state, where those are not the busy counts.
    by_state: Floats | None = None


def widened(low: float, high: float, error: float = _ROUNDING) -> tuple[float, float]:
    """A bracket that holds in spite of rounding."""
    return low * (1 - error), high * (1 + error)
