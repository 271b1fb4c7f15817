"""Arrival processes: when jobs come."""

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
