"""Which model describes a farm exactly, if any does."""

from functools import lru_cache

from farmenv._arrivals.cycle import Cycle
from farmenv._disciplines.classes import JobClass
from farmenv._disciplines.processor_sharing import ProcessorSharing
from farmenv._disciplines.waiting_room import WaitingRoom
from farmenv._model.scenario import Scenario, extensions
from farmenv._plumbing.errors import NotExactError
from farmenv.baselines._solvers.base import SIMULATE_PRICES, ExactModel, has_exponential_service
from farmenv.baselines._solvers.cycle import CycleModel
from farmenv.baselines._solvers.infinite import InfiniteModel
from farmenv.baselines._solvers.lattice import LatticeModel
from farmenv.baselines._solvers.poisson import PoissonModel
from farmenv.baselines._solvers.pooled import PooledModel
from farmenv.baselines._solvers.regimes import RegimeModel
from farmenv.baselines._solvers.renewal import RenewalModel
from farmenv.baselines._solvers.sharing import LatticeSharingModel, PooledSharingModel, SharingModel
from farmenv.baselines._solvers.waiting_room import WaitingRoomModel

#: The first that handles a scenario's extensions and describes it is used.
_MODELS: tuple[type[ExactModel], ...] = (
    InfiniteModel,
    PoissonModel,
    RenewalModel,
    RegimeModel,
    PooledModel,
    LatticeModel,
    CycleModel,
    WaitingRoomModel,
    SharingModel,
    PooledSharingModel,
    LatticeSharingModel,
)
#: What a farm with each extension needs for an exact answer.
_NEEDS = {
    JobClass: (
        "Poisson arrivals and exponential durations (if all have size 1 and the same distribution "
        "of durations, either one is enough, but not with regimes or a cycle)"
    ),
    WaitingRoom: "exponential durations, and arrivals that are Poisson or follow a cycle",
    ProcessorSharing: (
        "Poisson arrivals, and exponential work if classes differ in size or work; or a cycle with "
        "one class, exponential work, and a throughput that never falls"
    ),
    Cycle: "exponential durations",
}


@lru_cache(maxsize=1)  # A large model holds hundreds of megabytes.
def exact_model(scenario: Scenario) -> ExactModel:
    return new_model(scenario)


def new_model(scenario: Scenario) -> ExactModel:
    """For a passing farm, such as an agent's estimate, which should not displace the one kept."""
    kinds = extensions(scenario)
    for model in _MODELS:
        if set(kinds) <= set(model.handles) and model.describes(scenario):
            return model(scenario)
    cause = "when neither the interarrival times nor the durations are exponential"
    if kinds:
        cause = f"for this farm: with {kinds[0].in_words}, that needs {_NEEDS[kinds[0]]}"
    elif has_exponential_service(scenario):
        cause = f"for the arrivals {scenario.arrivals.name!r}"
    raise NotExactError(f"there is no exact answer {cause}; {SIMULATE_PRICES}")
