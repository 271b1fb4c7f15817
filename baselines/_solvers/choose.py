"""Which chain describes a farm exactly, if any does."""

from functools import lru_cache

from farmenv._laws import Exponential, Regimes
from farmenv._model.scenario import Scenario, server_count
from farmenv._plumbing.errors import NotExactError
from farmenv.baselines._solvers.chain import Chain, PoissonChain, RenewalChain
from farmenv.baselines._solvers.regimes import RegimeChain

MOST_POISSON = 5_000_000
MOST_RENEWAL = 4_000
MOST_REGIMES = 1_000


@lru_cache(maxsize=1)
def chain_of(scenario: Scenario) -> Chain:
    """The chain of a finite farm. Under Poisson arrivals it holds for any law of durations."""
    law, duration = scenario.arrivals, scenario.service.expectation
    if isinstance(law, Exponential):
        servers = server_count(scenario, MOST_POISSON, "exact results with Poisson arrivals")
        return PoissonChain(servers, scenario.arrival_rate * duration)
    if not isinstance(scenario.service, Exponential):
        raise NotExactError(
            "there is no exact answer when neither the gaps nor the service times are "
            "exponential; estimate the revenue of given prices with farmenv.simulate "
            "(farmenv evaluate --simulate)"
        )
    if isinstance(law, Regimes):
        servers = server_count(scenario, MOST_REGIMES, "exact results with regimes")
        return RegimeChain(servers, law, duration)
    servers = server_count(scenario, MOST_RENEWAL, "exact results with renewal arrivals")
    return RenewalChain(servers, law, duration)
