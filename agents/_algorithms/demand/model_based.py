"""An agent that estimates the farm and solves it."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from scipy.optimize import brentq

from farmenv._laws import Discrete, Exponential, Law
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import InputError
from farmenv.agents._algorithms.demand.learner import DemandLearner
from farmenv.agents._algorithms.demand.shifts import Levels, Shifts
from farmenv.agents._algorithms.tables import TableAgent, load_arrays, save_arrays
from farmenv.baselines import solve

#: Above this many servers, arrivals are taken to be Poisson, which solves in linear time.
_MOST_RENEWAL = 500
_ONE_LEVEL = Levels(0, np.empty(0))


class _Timing:
    """Gaps, and the departures during them, pooled over gaps of about the same length."""

    _BINS_PER_OCTAVE, _BINS = 6, 8192

    def __init__(self) -> None:
        self._count, self._gap, self._running, self._exposure = np.zeros((4, self._BINS))
        self._departures = 0

    def add(self, gaps: Floats, running: Ints, left: Ints) -> None:
        octaves = np.log2(np.clip(gaps, 1e-200, 1e200))
        bins = (octaves * self._BINS_PER_OCTAVE + self._BINS // 2).astype(np.int64)
        for total, weights in (
            (self._count, None),
            (self._gap, gaps),
            (self._running, running),
            (self._exposure, running * gaps),
        ):
            total += np.bincount(bins, weights, self._BINS)
        self._departures += int((running - left).sum())

    def gaps(self, servers: int) -> Law:
        used = self._count > 0
        law = Discrete(tuple(self._gap[used] / self._count[used]), tuple(self._count[used]))
        return law if servers <= _MOST_RENEWAL else Exponential(law.expectation)

    def service_rate(self) -> float | None:
        """The μ at which exponential jobs would have ended as often as these did."""
        used = self._exposure > 0
        running, gaps = self._running[used], self._exposure[used] / self._running[used]
        if not self._departures:
            return None
        ended = self._departures - 0.5  # Keeps μ finite when no job outlasts a gap.
        least = ended / self._exposure.sum()
        factor = brentq(lambda x: running @ -np.expm1(-least * np.exp(x) * gaps) - ended, -1, 200)
        return float(least * np.exp(factor))


class ModelBased(TableAgent):
    """One demand curve serves all states, so every accept and decline informs every price.

    From time to time it estimates that curve, the gaps and the service rate. Its answer is the
    optimum of the most probable farm. It explores around the optimum of a farm drawn from the
    posterior. Where the observation foretells the arrival rate, its levels are the farm's regimes.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int, **exploration: float) -> None:
        super().__init__(env, seed)
        top = float(self.actions.high[0])
        self._demand = DemandLearner(top, env.num_envs, self.rng, **exploration)
        self._timing, self._shifts, self._levels = _Timing(), Shifts(), _ONE_LEVEL
        self.policy = self._sampled = np.full(self.states, top / 2)

    def state(self, observations: NDArray[Any]) -> NDArray[Any]:
        busy = super().state(observations)
        return (
            busy if observations.ndim == 1 else busy + self.states * self._levels.of(observations)
        )

    def learn(self, steps: int) -> None:
        self._seen, info = self.env.reset()
        if "job_class" in info:
            raise InputError(
                "model-based has one demand curve, and so cannot price classes of jobs"
            )
        for phase in self._demand.phases(steps):
            for length in phase:
                self._play(length)
            self._plan()

    def _play(self, length: int) -> None:
        explore, rows = self._demand.explorer(length), []
        for step in range(length):
            places = explore(step, self._sampled[self.state(self._seen)])
            after, _, _, _, info = self.env.step(self._demand.grid[places])
            rows.append((places, info["blocked"], info["accepted"], info["dt"], self._seen, after))
            self._seen = after
        places, blocked, accepted, gaps, seen, after = map(np.concatenate, zip(*rows, strict=True))
        self._demand.record(places, blocked, accepted)
        self._timing.add(gaps, super().state(seen) + accepted, super().state(after))
        if seen.ndim > 1:
            self._shifts.add(seen, gaps, after)

    def _plan(self) -> None:
        service_rate, servers = self._timing.service_rate(), self.states - 1
        if service_rate is None:
            return
        shifts = self._shifts.fit() if servers <= _MOST_RENEWAL else None
        self._levels, arrivals = shifts or (_ONE_LEVEL, self._timing.gaps(servers))
        observe, curve = "regime" if shifts else "busy", self._demand.curve()

        def optimum(valuation: Law) -> Floats:
            if (
                valuation.expectation < 1e-6 * self._demand.grid[0]
            ):  # A draw in which nothing sells.
                return np.resize(self.policy, self.states * (len(self._levels.edges) + 1))
            farm = Scenario(
                servers, arrivals, None, valuation, service_rate=service_rate, observe=observe
            )
            return np.pad(np.atleast_2d(solve(farm).prices), [(0, 0), (0, 1)], "edge").ravel()

        self.policy, self._sampled = optimum(curve.law()), optimum(curve.law(self.rng))

    def save(self, folder: Path) -> None:
        levels = self._levels
        save_arrays(folder, actions=self.policy, column=np.array(levels.column), edges=levels.edges)

    def load(self, folder: Path) -> None:
        self.policy, column, edges = load_arrays(folder, "actions", "column", "edges")
        self._levels = Levels(int(column), edges)
