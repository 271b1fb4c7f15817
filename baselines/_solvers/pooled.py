"""Classes that differ only in their valuations. Once a job runs, the busy count says it all."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from farmenv._disciplines.classes import JobClass
from farmenv._model.demand import Responder, Response
from farmenv._model.scenario import Scenario, sizes_counted
from farmenv._plumbing.checks import Floats, frozen
from farmenv.baselines._solvers.base import (
    ExactModel,
    FixedPriceResults,
    Search,
    UniformisedChain,
    limit_classes,
)
from farmenv.baselines._solvers.chain import ChainModel, fixed_by_state
from farmenv.baselines._solvers.iteration import policy_iteration
from farmenv.baselines._solvers.poisson import PoissonModel
from farmenv.baselines._solvers.renewal import RenewalModel
from farmenv.baselines._solvers.solution import Earnings, Solution


def _pooled(shares: Floats, paid: Floats, accept: Floats) -> tuple[Floats, Floats]:
    """From a row for each class, the same two for a job of any class."""
    chance = shares @ accept
    return shares @ (paid * accept) / np.maximum(chance, 1e-300), chance


class _PooledDemand:
    """Every class meets the same cost with its own best price."""

    def __init__(self, demands: list[Responder], shares: Floats) -> None:
        self._demands, self._shares = demands, shares

    def by_class(self, costs: Floats, stage: int = -1) -> tuple[Floats, Floats]:
        prices, accept = zip(*(d.stages()[stage](costs) for d in self._demands), strict=True)
        return np.array(prices), np.array(accept)

    def best(self, costs: Floats) -> tuple[Floats, Floats]:
        return _pooled(self._shares, *self.by_class(costs))

    def stages(self) -> list[Response]:
        return [lambda costs: _pooled(self._shares, *self.by_class(costs, 0)), self.best]


class PooledModel(ExactModel):
    handles: ClassVar[tuple[type, ...]] = (JobClass,)
    #: The models of the busy count, of which the first that describes the farm is used.
    chains: ClassVar[tuple[type[ChainModel], ...]] = (PoissonModel, RenewalModel)

    def __init__(self, scenario: Scenario) -> None:
        limit_classes(scenario)
        kind = next(kind for kind in self.chains if kind.describes(scenario))
        self._chain = kind(scenario.replace(classes=None))
        super().__init__(scenario)

    @classmethod
    def describes(cls, scenario: Scenario) -> bool:
        is_pooled = bool(scenario.classes) and not sizes_counted(scenario)
        return is_pooled and any(kind.describes(scenario) for kind in cls.chains)

    def evaluate(self, paid: Floats, accept: Floats) -> Earnings:
        return self._chain.evaluate(*_pooled(self.buyers.shares, paid, accept))

    def solve(self, search: Search) -> Solution:
        responders = [self.responder(each, number) for number, each in enumerate(search.demands)]
        demand = _PooledDemand(responders, self.buyers.shares)
        best = policy_iteration(self._chain, demand, search.progress)
        pooled = self._chain.solution(best.prices, best.accept, best.costs, best, [])
        prices = demand.by_class(best.costs)[0]
        costs = np.broadcast_to(pooled.opportunity_costs, prices.shape)
        return replace(pooled, prices=frozen(prices), opportunity_costs=frozen(costs))

    def fixed(self, prices: Floats) -> FixedPriceResults:
        if not self._chain.has_blocking_formula:
            return fixed_by_state(self, self._chain, prices)
        accept, shares = self.buyers.chance_by_class(prices), self.buyers.shares
        return self._chain.fixed_from(accept @ shares, (prices * accept) @ shares)

    def uniformised_chain(self) -> UniformisedChain:
        return self._chain.uniformised_chain()
