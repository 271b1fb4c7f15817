"""An agent that estimates the farm and solves it."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from scipy.optimize import brentq

from farmenv._checks import Floats, Ints
from farmenv._demand_curve import DemandCurve
from farmenv._laws import Discrete, Exponential, Law
from farmenv._scenario import Scenario
from farmenv.agents._tables import TableAgent
from farmenv.baselines import solve

#: Prices are quoted on a fine geometric grid, which reaches this far below the top.
_LOG_STEP, _LOG_RANGE = 5e-4, 7.5
#: Above this many servers, arrivals are taken to be Poisson, which solves in linear time.
_MOST_RENEWAL = 500
_LONGEST_BATCH = 200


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

    Each time its data has grown by `growth`, it estimates that curve, the gaps and the service
    rate. Its answer is the optimum of the most probable farm. It plays the optimum of a farm drawn
    from the posterior, with prices jittered to reveal the curve's slope, and a few drawn from the
    whole range to find other peaks. `jitter` and `wide` are their sizes after 10,000 arrivals.
    """

    def __init__(
        self, env: VectorEnv[Any, Any, Any], seed: int, *, growth: float, jitter: float, wide: float
    ) -> None:
        super().__init__(env, seed)
        self._growth, self._jitter, self._wide = growth, jitter, wide
        self._top = float(self.actions.high[0])
        self._grid = self._top * np.exp(_LOG_STEP * np.arange(-round(_LOG_RANGE / _LOG_STEP), 1))
        self._quotes, self._sales = np.zeros((2, len(self._grid)))
        self._timing = _Timing()
        self.policy = self._sampled = np.full(self.states, self._top / 2)

    def learn(self, steps: int) -> None:
        farms, done = self.env.num_envs, 0
        self._busy = self.state(self.env.reset()[0])
        while done < steps // farms:
            until = min(max(int(done * self._growth), done + 1 + 200 // farms), steps // farms)
            for start in range(done, until, _LONGEST_BATCH):
                self._play(min(_LONGEST_BATCH, until - start), max(done * farms, 1) / 10_000)
            done = until
            self._plan()

    def _play(self, length: int, experience: float) -> None:
        """Quote around the sampled prices for `length` steps, and record what happens."""
        shape, rng = (length, self.env.num_envs), self.rng
        spread = min(self._jitter * experience ** (-1 / 8), 0.5) / _LOG_STEP
        # Some jitters are very short, to find the exact price at which a step in demand lies.
        spread *= np.where(rng.random(shape) < 0.25, 10 ** rng.uniform(-2.5, 0, shape), 1)
        offsets = np.rint(rng.standard_normal(shape) * spread).astype(np.int64)
        is_wide = rng.random(shape) < self._wide * experience ** (-1 / 3)
        anywhere = np.searchsorted(self._grid, self._top * rng.random(shape) ** 2)
        centres, last = np.searchsorted(self._grid, self._sampled), len(self._grid) - 1
        rows = []
        for offset, wide, drawn in zip(offsets, is_wide, anywhere, strict=True):
            index = np.where(wide, drawn, np.minimum(np.abs(centres[self._busy] + offset), last))
            seen, _, _, _, info = self.env.step(self._grid[index])
            left = self.state(seen)
            rows.append((index, info["blocked"], info["accepted"], info["dt"], self._busy, left))
            self._busy = left
        index, blocked, accepted, gaps, busy, left = map(np.concatenate, zip(*rows, strict=True))
        self._quotes += np.bincount(index, ~blocked, len(self._grid))
        self._sales += np.bincount(index, accepted, len(self._grid))
        self._timing.add(gaps, busy + accepted, left)

    def _plan(self) -> None:
        service_rate, servers = self._timing.service_rate(), self.states - 1
        if service_rate is None:
            return
        gaps, curve = self._timing.gaps(servers), DemandCurve(self._grid, self._quotes, self._sales)

        def optimum(valuation: Law) -> Floats:
            if valuation.expectation < 1e-6 * self._grid[0]:  # A draw in which nothing sells.
                return self.policy
            prices = solve(
                Scenario(servers, gaps, None, valuation, service_rate=service_rate)
            ).prices
            return np.append(prices, prices[-1])

        self.policy, self._sampled = optimum(curve.law()), optimum(curve.law(self.rng))
