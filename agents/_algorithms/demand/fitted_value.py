"""An agent that learns demand and opportunity costs apart, from any observation."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from scipy.linalg import qr

from farmenv._model.demand import Demand
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.randomness import generator
from farmenv.agents._agent import Agent
from farmenv.agents._algorithms.demand.exploration import Exploration
from farmenv.agents._algorithms.demand.learner import DemandLearner
from farmenv.agents._algorithms.tables import load_arrays, save_arrays

_COSTS = np.linspace(0, 1, 2049)
_SHORTEST_PHASE = 200
#: The most arrivals that one estimate of the costs rests on.
_MOST_KEPT = 2_000_000
#: How far, from 0 to 1, a cost rests on the rewards that followed a sale and not on V alone.
_TRACE = 0.85


class _Batch(NamedTuple):
    """Arrivals, step after step, and farm after farm within a step."""

    prices: Floats
    #: The opportunity cost that the price was meant for, as an index.
    cost: Ints
    blocked: NDArray[np.bool_]
    accepted: NDArray[np.bool_]
    seen: NDArray[Any]
    after: NDArray[Any]


def _terms(observations: NDArray[Any], pairs: Ints) -> Floats:
    """Products of pairs of features, with one column for each observation. Feature 0 is 1."""
    rows = np.vstack([np.ones(len(observations)), observations.T])
    return np.asarray(rows[pairs[0]] * rows[pairs[1]])


def _independent_pairs(observations: NDArray[Any]) -> Ints:
    """The constant, and as few other products as span them all. Most are 0 or repeats."""
    pairs = np.array(np.triu_indices(observations.shape[1] + 1))
    terms = _terms(observations, pairs)
    triangle, order = qr((terms - terms.mean(axis=1, keepdims=True)).T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-4 * abs(triangle[0, 0]))
    return pairs[:, [0, *order[:rank]]]


def _solved(matrix: Floats, right: Floats) -> Floats:
    ridge = 1e-10 * np.abs(matrix).max() + 1e-9
    return np.linalg.solve(matrix + ridge * np.eye(len(right)), right)


class FittedValue(Agent):
    """Quotes the best price against an opportunity cost b that is quadratic in the observation.

    It estimates one demand curve, as the model-based agent does, but assumes nothing of
    interarrival times or durations. Values V come from least-squares temporal differences under the
    average-reward criterion. Whether a job joins is a coin toss, so b, the fall in V that an
    admission causes, is a plain regression on its residual. Prices are measured as shares of the
    highest.

    It does best where the observation tells the whole state. Where something is hidden, V takes the
    busy count for a sign of it, and so misjudges what an admission causes.
    """

    knows_model = True

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, **exploration: float) -> None:
        super().__init__(env, seed)
        self._demand, self._exploration = DemandLearner(), Exploration(**exploration)
        self._rng, self._arrivals = generator(seed), 0
        self._pairs, self._weights = np.zeros((2, 1), dtype=np.int64), np.zeros(1)
        #: The best price at each of `_COSTS`.
        self._prices = np.full(len(_COSTS), 0.5)

    def _cost_index(self, observations: NDArray[Any]) -> Ints:
        costs = self._weights @ _terms(observations, self._pairs)
        return np.asarray(np.rint(np.clip(costs, 0, 1) * (len(_COSTS) - 1)), dtype=np.int64)

    def act(self, observations: NDArray[Any]) -> Floats:
        return np.asarray(2 * self._prices[self._cost_index(observations)] - 1)

    def learn(self, steps: int) -> None:
        self._seen, _ = self.env.reset()
        batches: list[_Batch] = []
        for phase in self._exploration.phases(steps, self.env.num_envs, _SHORTEST_PHASE):
            for length in phase:
                batches.append(self._play(length))
                # Older arrivals met a worse policy, so only the later ones are kept.
                sizes = np.cumsum([len(batch.prices) for batch in reversed(batches)])
                limit = min(0.7 * self._arrivals, _MOST_KEPT)
                del batches[: -int(np.searchsorted(sizes, limit)) - 1]
            self._improve(_Batch(*map(np.concatenate, zip(*batches, strict=True))))

    def _play(self, length: int) -> _Batch:
        factors, rows = (
            self._exploration.factors(self._rng, (length, self.env.num_envs), self._arrivals),
            [],
        )
        for factor in factors:
            cost = self._cost_index(self._seen)
            prices = np.minimum(_COSTS[cost] + (self._prices - _COSTS)[cost].clip(0) * factor, 1)
            after, _, _, _, info = self.env.step(2 * prices - 1)
            rows.append((prices, cost, info["blocked"], info["accepted"], self._seen, after))
            self._seen = after
        batch = _Batch(*map(np.concatenate, zip(*rows, strict=True)))
        self._demand.record(batch.prices[~batch.blocked], batch.accepted[~batch.blocked])
        self._arrivals += factors.size
        return batch

    def _improve(self, data: _Batch) -> None:
        self._demand.update()
        if (curve := self._demand.curve) is None:
            self._prices /= 2  # Hardly anything has sold.
            return
        dist, count = curve.distribution(), len(data.prices)
        self._prices, accept = Demand(dist).best(_COSTS)
        farms = self.env.num_envs
        moments = [slice(start, start + farms) for start in range(0, count, farms)]
        # The best margin stands in for the one that exploring got, and has no noise from sales.
        # It is for the cost of the time: crediting old jobs with today's makes the costs oscillate.
        margin = ((self._prices - _COSTS) * accept)[data.cost] * ~data.blocked
        rewards = margin + _COSTS[data.cost] * data.accepted
        residuals = (
            data.accepted - np.interp(data.prices, curve.prices, curve.survival()) * ~data.blocked
        )
        pairs = _independent_pairs(data.seen[:: count // 5003 + 1])

        drift, gram, effect = np.zeros((3, pairs.shape[1], pairs.shape[1]))
        (earned, later), trace = np.zeros((2, len(gram))), np.zeros((len(gram), farms))
        for moment in moments:
            terms = _terms(data.seen[moment], pairs)
            fall, by_residual = terms - _terms(data.after[moment], pairs), terms * residuals[moment]
            fall[0] = 1  # The constant has no fall, so its weight can be the mean reward.
            drift += terms @ fall.T
            earned += terms @ rewards[moment]
            gram += by_residual @ by_residual.T
            # A sale is also charged with the errors of V that follow it.
            later += trace @ rewards[moment]
            effect += (trace + by_residual) @ fall.T
            trace = _TRACE * (trace + by_residual)
        self._pairs, self._weights = pairs, _solved(gram, effect @ _solved(drift, earned) - later)

    def save(self, folder: Path) -> None:
        save_arrays(folder, pairs=self._pairs, weights=self._weights, prices=self._prices)

    def load(self, folder: Path) -> None:
        self._pairs, self._weights, self._prices = load_arrays(folder, "pairs", "weights", "prices")
