"""An agent that estimates the farm and solves it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from farmenv._model.prices import demands_of
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.errors import ConvergenceError
from farmenv.agents._algorithms.demand.estimate import Arrivals, FarmEstimator
from farmenv.agents._algorithms.demand.exploration import Exploration
from farmenv.agents._algorithms.demand.menu import ExploringQuotes
from farmenv.agents._algorithms.demand.reading import Columns, Levels, StateIndexer
from farmenv.agents._algorithms.tables import TableAgent, load_arrays, save_arrays
from farmenv.baselines._solvers.solve import new_model

_SHORTEST_PHASE = 20
#: A solve waits for at least one arrival for so many of the policy's prices.
_PRICES_PER_ARRIVAL = 10


class ModelBased(TableAgent):
    """One demand curve serves all states, so every accept and decline informs every price.

    From time to time it estimates a curve for each class of jobs, the arrivals, the service rates,
    and any sizes, queue or slowdown. Its answer is the optimum of that farm. `ExploringQuotes` and
    `Exploration` describe its settings.
    """

    knows_model = True

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        seed: int,
        sampled: float = 1.0,
        doubtful: float = 0.4,
        minds_regret: bool = False,
        **exploration: float,
    ) -> None:
        super().__init__(env, seed)
        #: All the work is in shares of this, so that the unit of money cannot change a thing.
        self._top = float(self.actions.high[0])
        self._exploring = ExploringQuotes(sampled, doubtful, minds_regret, self.rng)
        self._exploration = Exploration(**exploration)
        self._indexer = StateIndexer(self.states - 1, Levels())
        self.policy = np.full(self.states, self._top / 2)
        self._menu = self._exploring.menu([None], np.zeros((1, 1, self.states)), np.zeros(1))
        self._arrivals = 0

    def state(self, observations: NDArray[Any]) -> NDArray[Any]:
        return self._indexer.entries(observations)

    def learn(self, steps: int) -> None:
        self._seen, info = self.env.reset()
        self._columns = Columns.of(self.env.single_observation_space, info)
        self._estimate = FarmEstimator(self._columns)
        shortest = max(_SHORTEST_PHASE, int(self._estimate.size / _PRICES_PER_ARRIVAL))
        for phase in self._exploration.phases(steps, self.env.num_envs, shortest):
            for length in phase:
                self._estimate.add(self._play(length))
            if found := self._estimate.farm():
                with suppress(ConvergenceError):  # The last plan then stands for another phase.
                    self._plan(*found)

    def _play(self, length: int) -> Arrivals:
        shape, (base, column, markups) = (length, self.env.num_envs), self._menu
        factors = self._exploration.factors(self.rng, shape, self._arrivals)
        choices, is_doubtful = self._exploring.rows(shape, self._arrivals)
        factors[is_doubtful] = 1.0
        observations, rows = [self._seen], []
        for choice, factor in zip(choices, factors, strict=True):
            entries = self._indexer.entries(observations[-1])
            prices = base[entries] + markups[choice, column[entries]] * factor
            after, rewards, _, _, info = self.env.step(self._top * prices)
            observations.append(after)
            rows.append((prices, rewards, info["blocked"], info["accepted"], info["dt"]))
        self._seen, self._arrivals = after, self._arrivals + factors.size
        table = np.concatenate(observations).reshape(factors.size + shape[1], -1)
        seen, following = table[: factors.size], table[shape[1] :]
        prices, rewards, *rest = map(np.concatenate, zip(*rows, strict=True))
        return Arrivals._make([prices.clip(0, 1), rewards / self._top, *rest, seen, following])

    def _plan(self, farm: Scenario, levels: Levels) -> None:
        model, columns = new_model(farm), self._columns
        prices, costs = (model.layout.padded(t, "edge") for t in model.plan(demands_of(farm)))
        if columns.clock_column:
            moments = np.linspace(0, columns.period, len(prices) + 1)
            levels = Levels(columns.clock_column, moments[1:-1])
        self._indexer = columns.indexer(levels, farm_of(farm).counted_sizes)
        self.policy = self._top * prices.ravel()
        curves = [demand.curve for demand in self._estimate.demands]
        self._menu = self._exploring.menu(curves, costs, model.layout.delay_costs)

    def save(self, folder: Path) -> None:
        reading = self._indexer
        save_arrays(
            folder,
            actions=self.policy,
            column=np.array(reading.levels.column),
            edges=reading.levels.edges,
            classes=np.array([reading.class_column, reading.classes, *reading.sizes]),
        )

    def load(self, folder: Path) -> None:
        names = "actions", "column", "edges", "classes"
        self.policy, column, edges, classes = load_arrays(folder, *names)
        class_column, count, *sizes = classes.tolist()
        levels = Levels(int(column), edges)
        self._indexer = StateIndexer(self.states - 1, levels, class_column, count, tuple(sizes))
