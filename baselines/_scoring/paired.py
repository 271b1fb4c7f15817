"""Scoring, by simulation, a policy whose states cannot be listed.

Farms run side by side, and each gives one sample of how much more the policy earns than a
reference whose revenue is known exactly. Sales count by their chance and not by their outcome.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import stdtrit

from farmenv._envs.jobs import BLOCK
from farmenv._envs.simulate import warm_up_arrivals
from farmenv._envs.vector import FarmVectorEnv
from farmenv._laws.regimes import Regimes
from farmenv._model.scenario import Scenario, units_billed
from farmenv._plumbing.checks import Floats, Ints, frozen
from farmenv.baselines._scoring.evaluate import Score, standing
from farmenv.baselines._solvers.solve import solve

FARMS = 500
#: The interval's half-width to aim for, relative to θ*, and the steps at which to give up on it.
PRECISION = 5e-4
_MOST_STEPS = 60_000


class _Comparison(ABC):
    """`step` gives rows of one number for each farm: the excess, then noises whose mean is 0."""

    reference: float

    def __init__(self, farms: FarmVectorEnv, seed: int) -> None:
        self._farms, self._scenario = farms, farms.scenario

    @abstractmethod
    def step(self, info: dict[str, Any]) -> Floats: ...


class _AgainstCounts(_Comparison):
    """The count-only optimum plays the same jobs on twin farms.

    What is left of the noise follows each farm's luck in its sales, gaps and durations, which a
    regression on those takes out.
    """

    def __init__(self, farms: FarmVectorEnv, seed: int) -> None:
        super().__init__(farms, seed)
        best = solve(self._scenario)
        self.reference, self._prices = best.revenue_rate, np.append(best.prices, 0.0)
        self._costs = np.append(best.opportunity_costs, 0.0)
        self._twins = FarmVectorEnv(FARMS, self._scenario.replace(observe="busy"), None)
        self._busy, _ = self._twins.reset(seed=seed)

    def step(self, info: dict[str, Any]) -> Floats:
        self._busy, _, _, _, twin = self._twins.step(self._prices[self._busy])
        scenario, job = self._scenario, (self._twins._steps[0] - 1) % BLOCK
        length = self._twins._jobs[:, 1, job] * scenario.service_rate - 1
        wait = info["dt"] * scenario.arrival_rate - 1
        rows = []
        for side in (info, twin):
            sells = scenario.valuation.survival(side["price"]) * ~side["blocked"]
            luck, cost = side["accepted"] - sells, self._costs[side["busy"]]
            after = side["busy"] + side["accepted"]
            rows.append(
                [side["price"] * sells, luck, luck * cost, side["accepted"] * length, wait * after]
            )
        return np.array([rows[0][0] - rows[1][0], *rows[0][1:], *rows[1][1:], wait])


class _AgainstRegimes(_Comparison):
    """The shortfall from the regime-aware optimum is the mean of the regret of each quote."""

    def __init__(self, farms: FarmVectorEnv, seed: int) -> None:
        super().__init__(farms, seed)
        best = solve(self._scenario.replace(observe="regime"))
        margins = (best.prices - best.opportunity_costs) * self._scenario.valuation.survival(
            best.prices
        )
        self.reference = best.revenue_rate
        self._costs, self._margins = (
            np.pad(x, [(0, 0), (0, 1)]) for x in (best.opportunity_costs, margins)
        )

    def step(self, info: dict[str, Any]) -> Floats:
        job = (self._farms._steps[0] - 1) % BLOCK
        if not job:
            self._regimes: Ints = np.array([s.regimes for s in self._farms._streams.values()])
        state = self._regimes[:, job], info["busy"]
        margin = (info["price"] - self._costs[state]) * self._scenario.valuation.survival(
            info["price"]
        )
        return np.array([(margin - self._margins[state]) * ~info["blocked"]])


def simulated_score(
    scenario: Scenario,
    encoding: dict[str, Any],
    act: Callable[[Any], Any],
    seed: int,
    precision: float = PRECISION,
) -> Score:
    """Score `act`, from a batch of observations to actions, until the interval is narrow enough."""
    # Far from every seed that a user or a run would train on.
    seed = int(np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(1, np.uint64)[0])
    farms = FarmVectorEnv(FARMS, scenario, None, **encoding)
    observations, _ = farms.reset(seed=seed)
    kind = _AgainstRegimes if isinstance(scenario.arrivals, Regimes) else _AgainstCounts
    comparison, rate = kind(farms, seed), scenario.arrival_rate * units_billed(scenario)
    sums: Any = 0.0
    seen, quoted = np.zeros((2, farms._servers + 1))
    # The reference starts empty too, so most of what a short warm-up leaves cancels.
    for step in range(1 - warm_up_arrivals(scenario, 3e-3, 20_000), _MOST_STEPS + 1):
        observations, _, _, _, info = farms.step(act(observations))
        rows = comparison.step(info)
        if step > 0:
            sums = sums + rows
            seen += np.bincount(info["busy"], minlength=len(seen))
            quoted += np.bincount(info["busy"], info["price"], len(seen))
            if step % 500 == 0:
                excess, half = _adjusted_mean(sums / step)
                # A policy far from the reference is noisy, and needs no fine measure.
                if half <= max(precision * comparison.reference / rate, abs(excess) / 50):
                    break
    revenue_rate, occupancy = comparison.reference + rate * excess, frozen(seen / seen.sum())
    return Score(
        revenue_rate,
        *standing(scenario, revenue_rate),
        float(occupancy[-1]),
        occupancy,
        frozen((quoted / np.maximum(seen, 1))[:-1]),
        (revenue_rate - rate * half, revenue_rate + rate * half),
    )


def _adjusted_mean(rows: Floats) -> tuple[float, float]:
    """The mean of the first row with the others regressed out, and its 95% half-width."""
    noises = rows[1:][rows[1:].std(axis=1) > 1e-12 * np.abs(rows[1:]).max(initial=0)]
    design = np.vstack([np.ones(FARMS), noises / noises.std(axis=1, keepdims=True)]).T
    weights = np.linalg.pinv(design, rcond=1e-8)
    residuals = rows[0] - design @ (weights @ rows[0])
    freedom = FARMS - design.shape[1]
    error = np.sqrt(residuals @ residuals / freedom * (weights[0] @ weights[0]))
    return float(weights[0] @ rows[0]), float(stdtrit(freedom, 0.975) * error)
