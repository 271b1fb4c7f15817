"""Scoring, by simulation, a policy whose states cannot be listed.

The estimate is  R = R_reference + λ·(mean excess per arrival),  where the reference is a policy
whose revenue rate is known exactly. Farms run side by side, and each gives one sample of the
excess. A sale counts by its chance and not by its outcome.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from farmenv._envs.setup import Setup
from farmenv._envs.simulate import warm_up_arrivals
from farmenv._envs.vector import FarmVectorEnv, Info, Unseen, unseen_of
from farmenv._plumbing.checks import Floats, frozen
from farmenv.baselines._scoring.control_variates import adjusted_mean
from farmenv.baselines._scoring.evaluate import Score, standing
from farmenv.baselines._scoring.quote_costs import QuoteCosts
from farmenv.baselines._solvers.base import ExactModel
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import solve

FARMS = 500
#: The interval's half-width to aim for, relative to θ*, and the steps at which to give up on it.
PRECISION = 5e-4
_MOST_STEPS = 60_000
_STEPS_BETWEEN_CHECKS = 500


class _Sample(NamedTuple):
    """One arrival at each farm."""

    #: What the policy earned over the reference.
    excess: Floats
    #: Rows of luck, each with the mean 0.
    controls: Floats


class _Comparison(ABC):
    #: The reference's revenue rate.
    reference: float

    @abstractmethod
    def sample(self, info: Info, unseen: Unseen) -> _Sample:
        """Judge the step that the policy's farms have just taken."""


class _Luck(NamedTuple):
    """The ways in which one arrival can favour a farm. Each has the mean 0 under any policy."""

    #: Whether the job bought, less the chance that it would.
    sale: Floats
    #: The same, weighted by the opportunity cost of the server.
    costly_sale: Floats
    #: How much longer than the mean an accepted job runs, in mean durations.
    long_job: Floats
    #: How much longer than the mean the next gap is, for each job that may end in it.
    long_gap: Floats


class _AgainstTwins(_Comparison):
    """The best policy of the busy count plays the same jobs on twin farms."""

    def __init__(self, model: ExactModel, seed: int) -> None:
        self._scenario = model.scenario
        best = solve(self._scenario)
        self.reference, self._prices = best.revenue_rate, np.append(best.prices, 0.0)
        self._costs = QuoteCosts(self._scenario.valuation, best).costs
        self._twins = FarmVectorEnv(FARMS, self._scenario.replace(observe="busy"), None)
        self._busy, _ = self._twins.reset(seed=seed)

    def sample(self, info: Info, unseen: Unseen) -> _Sample:
        self._busy, _, _, _, twin_info = self._twins.step(self._prices[self._busy])
        extra_duration = unseen.job.duration * self._scenario.service_rate - 1
        extra_gap = unseen.job.gap * self._scenario.arrival_rate - 1
        income, luck = self._income_and_luck(info, extra_duration, extra_gap)
        twin_income, twin_luck = self._income_and_luck(twin_info, extra_duration, extra_gap)
        return _Sample(income - twin_income, np.array([*luck, *twin_luck, extra_gap]))

    def _income_and_luck(
        self, info: Info, extra_duration: Floats, extra_gap: Floats
    ) -> tuple[Floats, _Luck]:
        chance = self._scenario.valuation.survival(info["price"]) * ~info["blocked"]
        accepted, busy = info["accepted"], info["busy"]
        luck = _Luck(
            sale=accepted - chance,
            costly_sale=(accepted - chance) * self._costs[busy],
            long_job=accepted * extra_duration,
            long_gap=extra_gap * (busy + accepted),
        )
        return info["price"] * chance, luck


class _AgainstInformed(_Comparison):
    """Each quote is charged its regret against the optimum that sees the process's state."""

    def __init__(self, model: ExactModel) -> None:
        best = solve(model.fully_shown)
        self.reference = best.revenue_rate
        self._quotes = QuoteCosts(model.scenario.valuation, best)

    def sample(self, info: Info, unseen: Unseen) -> _Sample:
        state = unseen.process_state, info["busy"]
        regret = self._quotes.shortfall(state, info["price"], info["blocked"])
        return _Sample(-regret, controls=np.empty((0, FARMS)))


def simulated_score(
    setup: Setup, act: Callable[[Any], Any], seed: int, precision: float = PRECISION
) -> Score:
    """Score `act`, from a batch of observations to actions, until the interval is narrow enough."""
    scenario = setup.scenario
    # Far from every seed that a user or a run would train on.
    seed = int(np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(1, np.uint64)[0])
    farms = FarmVectorEnv(FARMS, scenario, None, encoding=setup.encoding, grid=setup.grid)
    observations, _ = farms.reset(seed=seed)
    model = exact_model(scenario)
    # Twins see the busy count alone, which is a poor reference where the state holds more.
    comparison = _AgainstInformed(model) if model.has_process_state else _AgainstTwins(model, seed)
    rate, reference = model.billing_rate, comparison.reference

    def play() -> tuple[Info, _Sample]:
        nonlocal observations
        observations, _, _, _, info = farms.step(act(observations))
        return info, comparison.sample(info, unseen_of(farms))

    # The reference starts empty too, so most of what a short warm-up leaves cancels.
    for _ in range(warm_up_arrivals(scenario, 3e-3, 20_000)):
        play()
    total_excess: Any = 0.0
    total_controls: Any = 0.0
    visits, price_sums = np.zeros((2, setup.servers + 1))
    for steps in range(1, _MOST_STEPS + 1):
        info, sample = play()
        total_excess += sample.excess
        total_controls += sample.controls
        visits += np.bincount(info["busy"], minlength=len(visits))
        price_sums += np.bincount(info["busy"], info["price"], len(visits))
        if steps % _STEPS_BETWEEN_CHECKS == 0:
            excess = adjusted_mean(total_excess / steps, total_controls / steps)
            # A policy far from the reference is noisy, and needs no fine measure.
            if excess.margin <= max(precision * reference / rate, abs(excess.mean) / 50):
                break
    revenue_rate, occupancy = reference + rate * excess.mean, frozen(visits / visits.sum())
    ratio, gap_closed = standing(scenario, revenue_rate)
    return Score(
        revenue_rate=revenue_rate,
        ratio=ratio,
        gap_closed=gap_closed,
        blocking=float(occupancy[-1]),
        occupancy=occupancy,
        prices=frozen((price_sums / np.maximum(visits, 1))[:-1]),
        interval=(revenue_rate - rate * excess.margin, revenue_rate + rate * excess.margin),
    )
