"""Which model describes a farm exactly, if any does."""

from functools import lru_cache

from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import NotExactError
from farmenv.baselines._solvers.base import ExactModel, has_exponential_service
from farmenv.baselines._solvers.infinite import InfiniteModel
from farmenv.baselines._solvers.poisson import PoissonModel
from farmenv.baselines._solvers.regimes import RegimeModel
from farmenv.baselines._solvers.renewal import RenewalModel

#: The first that describes a scenario is used.
_MODELS: tuple[type[ExactModel], ...] = (InfiniteModel, PoissonModel, RenewalModel, RegimeModel)


@lru_cache(maxsize=1)  # A large model holds hundreds of megabytes.
def exact_model(scenario: Scenario) -> ExactModel:
    for model in _MODELS:
        if model.describes(scenario):
            return model(scenario)
    cause = "when neither the gaps nor the service times are exponential"
    if has_exponential_service(scenario):
        cause = f"for the arrivals {scenario.arrivals.name!r}"
    raise NotExactError(
        f"there is no exact answer {cause}; estimate the revenue of given prices with "
        "farmenv.simulate (farmenv evaluate --simulate)"
    )
