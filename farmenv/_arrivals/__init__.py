"""Arrival processes: when jobs come.

To add one, write a frozen dataclass that extends `ArrivalProcess`. Its state is one number, and
`start` must draw the one that a typical arrival finds, or simulations are biased. For a scenario to
name it, also extend `Distribution` as that of a typical interarrival time (with `support`, `scaled`
and `independent = False`, as regimes.py does), and add it to `register` below. It can then be
played and simulated; `solve` and `train` need an exact model for it.
"""

from farmenv._arrivals.base import ArrivalProcess
from farmenv._arrivals.cycle import Cycle
from farmenv._arrivals.recorded import Recorded
from farmenv._arrivals.regimes import Regimes
from farmenv._arrivals.renewal import Renewal
from farmenv._distributions import Distribution, register

__all__ = ["ArrivalProcess", "Recorded", "Regimes", "Renewal", "process_of"]

# A process that a scenario can name is also the distribution of its typical interarrival time.
register(Regimes, Cycle)


def process_of(arrivals: Distribution) -> ArrivalProcess:
    """The process that a scenario's `arrivals` stand for."""
    return arrivals if isinstance(arrivals, ArrivalProcess) else Renewal(arrivals)
