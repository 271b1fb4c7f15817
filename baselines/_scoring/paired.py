"""Scoring, by simulation, a function of observations that cannot be listed.

The estimate is  R = R_reference + λ·(mean excess per arrival),  where the reference is a policy
whose revenue rate is known exactly. Farms run side by side, and each gives one sample of the
excess. A sale counts by its chance and not by its outcome.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from farmenv._envs.backends import BatchedBackend
from farmenv._envs.setup import NEVER, Setup, checked_setup
from farmenv._envs.vector import FarmVectorEnv, state_of
from farmenv._envs.warm_up import WarmUp
from farmenv._model.buyers import Buyers
from farmenv._plumbing.checks import Floats
from farmenv.baselines._scoring.control_variates import (
    ControlVariates,
    Expectations,
    MeanEstimate,
    adjusted_mean,
)
from farmenv.baselines._scoring.evaluate import Score
from farmenv.baselines._scoring.exact_score import prices_differ
from farmenv.baselines._scoring.policy import Policy, batched_actions
from farmenv.baselines._scoring.quote_costs import QuoteCosts
from farmenv.baselines._scoring.recording import Steps, recorded_step
from farmenv.baselines._scoring.visit_counts import VisitCounts
from farmenv.baselines._solvers.base import ExactModel
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import optimum_of
from farmenv.baselines._solvers.tabulation import NoExactScore

FARMS = 500
#: A policy far from the reference is noisy, and this share of the distance is precise enough.
_SHARE_OF_DISTANCE = 0.02
#: The steps at which to give up on precision.
_MOST_STEPS = 60_000
_STEPS_BETWEEN_CHECKS = 500


class _EndlessFarms:
    def __init__(self, setup: Setup, seed: int) -> None:
        self.farms = BatchedBackend.started(replace(setup, horizon=NEVER), FARMS, seed)
        self.observations, self._steps_prepared = self.farms.observations(), 0

    def step(self, actions: Any) -> Steps:
        if self._steps_prepared == 0:
            self._steps_prepared = self.farms.prepare()
        self._steps_prepared -= 1
        (self.observations, *_), played = recorded_step(self.farms, actions)
        return played


class _Sample(NamedTuple):
    """One arrival at each farm."""

    #: What the policy earned over the reference.
    excess: Floats
    #: A row for each control variate.
    controls: Floats


class _Comparison(ABC):
    #: The reference's revenue rate.
    reference: float

    @abstractmethod
    def sample(self, played: Steps) -> _Sample:
        """Assess the step that the policy's farms have just taken."""


class _AgainstTwins(_Comparison):
    """The best policy of the listed states plays the same jobs on twin farms."""

    def __init__(self, model: ExactModel, seed: int) -> None:
        best, self._layout = optimum_of(model.scenario), model.layout
        self.reference, self._prices = best.revenue_rate, model.layout.padded(best.prices)
        self._costs, self._expected = QuoteCosts(model, best), Expectations(model.scenario)
        # The optimum may ask more than the default bound, to shut a class out.
        top = max(model.scenario.price_bound, float(best.prices.max()))
        twin = model.scenario.replace(observe="busy", max_price=top)
        self._twins = _EndlessFarms(checked_setup(twin, None, "price", None, None), seed)

    def sample(self, played: Steps) -> _Sample:
        by_twins = self._twins.step(self._layout.look_up(self._prices, self._twins.farms.found))
        income, variates = self._income_and_controls(played)
        twin_income, twin_variates = self._income_and_controls(by_twins)
        controls = [*variates, *twin_variates, self._expected.extra_interarrival(played)]
        return _Sample(income - twin_income, np.array(controls))

    def _income_and_controls(self, played: Steps) -> tuple[Floats, ControlVariates]:
        chance = self._expected.chance_of_sale(played)
        variates = self._expected.control_variates(played, chance, self._costs.cost(played.found))
        return self._expected.income(played, chance), variates


class _AgainstInformed(_Comparison):
    """Each quote is charged its regret against the optimum that sees the process's state."""

    def __init__(self, model: ExactModel) -> None:
        best = optimum_of(model.fully_shown)
        self.reference = best.revenue_rate
        self._costs = QuoteCosts(exact_model(model.fully_shown), best)

    def sample(self, played: Steps) -> _Sample:
        regret = self._costs.shortfall(played.found, played.price, played.blocked)
        return _Sample(-regret, controls=np.empty((0, FARMS)))


def paired_score(setup: Setup, policy: Policy, seed: int, precision: float) -> Score:
    """Play until the interval is narrow enough."""
    scenario = setup.scenario
    farms, act = _EndlessFarms(setup, seed), batched_actions(policy)
    model = exact_model(scenario)
    # Twins see the busy count alone, which is a poor reference where the state holds more.
    comparison = _AgainstInformed(model) if model.has_process_state else _AgainstTwins(model, seed)
    rate, reference = model.billing_rate, comparison.reference

    def play() -> tuple[Steps, _Sample]:
        played = farms.step(act(farms.observations))
        return played, comparison.sample(played)

    # The reference starts empty too, so most of what a short warm-up leaves cancels.
    warm_up = WarmUp(scenario, missing=3e-3, most=20_000)
    for _ in range(warm_up.arrivals):
        play()
    total_excess: Any = 0.0
    total_controls: Any = 0.0
    visits = VisitCounts(scenario)
    for steps in range(1, _MOST_STEPS + 1):
        played, sample = play()
        total_excess += sample.excess
        total_controls += sample.controls
        visits.add(played)
        if steps % _STEPS_BETWEEN_CHECKS == 0:
            excess = adjusted_mean(total_excess / steps, total_controls / steps)
            if excess.margin <= max(
                precision * reference / rate, abs(excess.mean) * _SHARE_OF_DISTANCE
            ):
                break
    margin = rate * excess.margin + reference * warm_up.lacking
    found = MeanEstimate(reference + rate * excess.mean, margin)
    return visits.score(found, has_optimum=True)


def is_function_of_observation(setup: Setup, policy: Policy, seed: int, calls: int) -> bool:
    """Play, and then show the same observations again, backwards."""
    act, num_envs = batched_actions(policy), 8 if policy.batched else 1
    farms = FarmVectorEnv(num_envs, setup.scenario, None, encoding=setup.encoding, grid=setup.grid)
    observations, _ = farms.reset(seed=seed)
    met, buyers = [], Buyers(setup.scenario)
    try:
        for _ in range(calls // 2):
            shown, state = observations.copy(), state_of(farms)
            observations, _, _, _, info = farms.step(act(observations))
            met.append((shown, state, info["price"]))
        for shown, state, first in reversed(met):
            again = setup.actions.prices(act(shown), num_envs, state.job_class)
            if prices_differ(setup, buyers, state, first, again).any():
                return False
    except NoExactScore:  # It returned a memory.
        return False
    return True
