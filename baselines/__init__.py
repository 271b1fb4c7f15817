"""All that knows the model: the optimum, reference policies, bounds and exact scores."""

import typing as _typing

from farmenv._plumbing.lazy import lazy_names as _lazy_names
from farmenv.baselines._policies.random_farms import random_scenario
from farmenv.baselines._policies.two_price import TwoPrice, best_two_price
from farmenv.baselines._policies.uniform import (
    UniformBounds,
    UniformPrice,
    best_uniform,
    fluid,
    heavy_traffic,
    infinite_farm,
    scaled_price,
    uniform,
    uniform_bounds,
)
from farmenv.baselines._scoring.as_policy import as_policy
from farmenv.baselines._scoring.evaluate import Score, evaluate
from farmenv.baselines._scoring.evaluate_agent import evaluate_agent
from farmenv.baselines._scoring.regret import RecordRegret, RecordVectorRegret
from farmenv.baselines._solvers.mdp import Mdp, as_mdp
from farmenv.baselines._solvers.model import Solution
from farmenv.baselines._solvers.solve import solve

if _typing.TYPE_CHECKING:
    from farmenv._logs.pricing.comparison import Replayed
    from farmenv._logs.pricing.experiment import Experiment
    from farmenv._logs.pricing.fit import fit
    from farmenv._logs.pricing.fit_result import Fit
    from farmenv._logs.pricing.recommendation import Recommendation
    from farmenv._logs.pricing.replay import Replay, replay
else:
    # Job logs are a layer above this one.
    __getattr__, __dir__ = _lazy_names(
        __name__,
        {
            "Replayed": "farmenv._logs.pricing.comparison",
            "Experiment": "farmenv._logs.pricing.experiment",
            "Fit": "farmenv._logs.pricing.fit_result",
            "fit": "farmenv._logs.pricing.fit",
            "Recommendation": "farmenv._logs.pricing.recommendation",
            "Replay": "farmenv._logs.pricing.replay",
            "replay": "farmenv._logs.pricing.replay",
        },
    )

__all__ = [
    "Experiment",
    "Fit",
    "Mdp",
    "Recommendation",
    "RecordRegret",
    "RecordVectorRegret",
    "Replay",
    "Replayed",
    "Score",
    "Solution",
    "TwoPrice",
    "UniformBounds",
    "UniformPrice",
    "as_mdp",
    "as_policy",
    "best_two_price",
    "best_uniform",
    "evaluate",
    "evaluate_agent",
    "fit",
    "fluid",
    "heavy_traffic",
    "infinite_farm",
    "random_scenario",
    "replay",
    "scaled_price",
    "solve",
    "uniform",
    "uniform_bounds",
]
