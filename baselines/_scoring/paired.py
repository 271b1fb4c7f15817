"""Scoring, by simulation, a function of observations that cannot be listed.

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
from farmenv._envs.stand_in import Steps, latest_quotes
from farmenv._envs.vector import FarmVectorEnv, state_of
from farmenv._model.layout import layout_of
from farmenv._plumbing.checks import Floats
from farmenv.baselines._scoring.control_variates import MeanEstimate, adjusted_mean
from farmenv.baselines._scoring.evaluate import Score, standing
from farmenv.baselines._scoring.luck import Luck, Odds
from farmenv.baselines._scoring.quote_costs import QuoteCosts
from farmenv.baselines._scoring.tally import VisitCounts
from farmenv.baselines._solvers.base import ExactModel
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import optimum_of

FARMS = 500
#: A policy far from the reference is noisy, and this share of the distance is precise enough.
_SHARE_OF_DISTANCE = 0.02
#: The steps at which to give up on precision.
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
    def sample(self, quotes: Steps) -> _Sample:
        """Judge the step that the policy's farms have just taken."""


class _AgainstTwins(_Comparison):
    """The best policy of the listed states plays the same jobs on twin farms."""

    def __init__(self, model: ExactModel, seed: int) -> None:
        best, self._layout = optimum_of(model.scenario), model.layout
        self.reference, self._prices = best.revenue_rate, model.layout.padded(best.prices)
        self._quotes, self._odds = QuoteCosts(model, best), Odds(model.scenario)
        # The optimum may ask more than the default bound, to shut a class out.
        top = max(model.scenario.price_bound, float(best.prices.max()))
        self._twins = FarmVectorEnv(
            FARMS, model.scenario.replace(observe="busy", max_price=top), None
        )
        self._twins.reset(seed=seed)

    def sample(self, quotes: Steps) -> _Sample:
        info = self._twins.step(self._layout.look_up(self._prices, state_of(self._twins)))[4]
        income, luck = self._income_and_luck(quotes)
        twin_income, twin_luck = self._income_and_luck(latest_quotes(self._twins, info))
        controls = [*luck, *twin_luck, self._odds.extra_interarrival(quotes)]
        return _Sample(income - twin_income, np.array(controls))

    def _income_and_luck(self, quotes: Steps) -> tuple[Floats, Luck]:
        chance = self._odds.chance_of_sale(quotes)
        luck = self._odds.luck(quotes, chance, self._quotes.cost(quotes.found))
        return self._odds.income(quotes, chance), luck


class _AgainstInformed(_Comparison):
    """Each quote is charged its regret against the optimum that sees the process's state."""

    def __init__(self, model: ExactModel) -> None:
        best = optimum_of(model.fully_shown)
        self.reference = best.revenue_rate
        self._quotes = QuoteCosts(exact_model(model.fully_shown), best)

    def sample(self, quotes: Steps) -> _Sample:
        regret = self._quotes.shortfall(quotes.found, quotes.price, quotes.blocked)
        return _Sample(-regret, controls=np.empty((0, FARMS)))


def paired_score(setup: Setup, act: Callable[[Any], Any], seed: int, precision: float) -> Score:
    """Score `act`, from a batch of observations to actions, until the interval is narrow enough."""
    scenario = setup.scenario
    farms = FarmVectorEnv(FARMS, scenario, None, encoding=setup.encoding, grid=setup.grid)
    observations, _ = farms.reset(seed=seed)
    model = exact_model(scenario)
    # Twins see the busy count alone, which is a poor reference where the state holds more.
    comparison = _AgainstInformed(model) if model.has_process_state else _AgainstTwins(model, seed)
    rate, reference = model.billing_rate, comparison.reference

    def play() -> tuple[Steps, _Sample]:
        nonlocal observations
        observations, _, _, _, info = farms.step(act(observations))
        quotes = latest_quotes(farms, info)
        return quotes, comparison.sample(quotes)

    # The reference starts empty too, so most of what a short warm-up leaves cancels.
    for _ in range(warm_up_arrivals(scenario, missing=3e-3, most=20_000)):
        play()
    total_excess: Any = 0.0
    total_controls: Any = 0.0
    tally = VisitCounts(layout_of(scenario))
    for steps in range(1, _MOST_STEPS + 1):
        quotes, sample = play()
        total_excess += sample.excess
        total_controls += sample.controls
        tally.add(quotes)
        if steps % _STEPS_BETWEEN_CHECKS == 0:
            excess = adjusted_mean(total_excess / steps, total_controls / steps)
            if excess.margin <= max(
                precision * reference / rate, abs(excess.mean) * _SHARE_OF_DISTANCE
            ):
                break
    found = MeanEstimate(reference + rate * excess.mean, rate * excess.margin)
    return tally.score(found, *standing(scenario, found.mean))
