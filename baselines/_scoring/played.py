"""Scoring any agent by playing it, with an interval from the means of consecutive batches.

Nothing is assumed of the agent, so the farms of a vector environment do not count as independent
samples: one coin toss may move all of their prices.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress

import numpy as np

from farmenv._envs.warm_up import WarmUp, coupling_time, tally
from farmenv._model.scenario import (
    Scenario,
    arrival_process,
    discipline_of,
    longest_mean_duration,
    units_billed,
)
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import ConvergenceError, InputError
from farmenv.baselines._scoring.control_variates import Expectations, MeanEstimate, adjusted_mean
from farmenv.baselines._scoring.evaluate import Score, reference_rates
from farmenv.baselines._scoring.player import Player
from farmenv.baselines._scoring.quote_costs import QuoteCosts
from farmenv.baselines._scoring.recording import Steps
from farmenv.baselines._scoring.visit_counts import VisitCounts
from farmenv.baselines._solvers.base import ExactModel, PolicyClass
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.iteration import relative_width
from farmenv.baselines._solvers.solve import optimum_of

_BATCHES = 32
#: Enough that a loss which comes once in a thousand arrivals is met many times.
_FEWEST_ARRIVALS = 20_000
#: Where to give up on precision: for each farm, and for all of them together.
_MOST_STEPS, _MOST_ARRIVALS = 5_000_000, 30_000_000
#: Batches that are correlated by more than the first must grow. Past the second at the end,
#: beyond what the farm's modes explain, the agent has no steady revenue rate that they can show.
_SETTLED, _UNSETTLED = 0.3, 0.6
_LONGEST_RELAXATION = 5000
#: Farm i plays with the seed plus i.
_SEEDS_APART = 2**32


class _Income(ABC):
    """A number for each arrival whose mean is the agent's mean income, with less noise."""

    #: The least margin, relative to the revenue rate, since the optimum itself is known no better.
    least_margin = 1e-9

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._expected = scenario, Expectations(scenario)

    @abstractmethod
    def _income_and_cost(self, played: Steps, chance: Floats) -> tuple[Floats, Floats]: ...

    def sums(self, played: Steps) -> Floats:
        """The total income from these arrivals, and then the total of each control variate."""
        chance = self._expected.chance_of_sale(played)
        income, cost = self._income_and_cost(played, chance)
        variates = self._expected.control_variates(played, chance, cost)
        terms = [
            income,
            variates.sale,
            variates.costly_sale,
            variates.long_job,
            self._expected.extra_interarrival(played),
        ]
        if self._scenario.arrivals.independent:
            terms.append(variates.long_interarrival)
        return np.array([term.sum() for term in terms])


class _ByChance(_Income):
    """The price times its chance of a sale. It needs no model."""

    def _income_and_cost(self, played: Steps, chance: Floats) -> tuple[Floats, Floats]:
        # As a weight in the control variates, the busy count will do for the cost, which rises with
        # it.
        return self._expected.income(played, chance), played.busy / self._scenario.servers


class _ByRegret(_Income):
    """θ*/λ less the quote's regret. This holds for any agent if the model's state is the whole."""

    def __init__(self, model: ExactModel) -> None:
        super().__init__(model.scenario)
        best = optimum_of(model.scenario)
        self._best_income = best.revenue_rate / model.billing_rate
        self._costs = QuoteCosts(model, best)
        self.least_margin = max(self.least_margin, 10 * relative_width(*best.bounds))

    def _income_and_cost(self, played: Steps, chance: Floats) -> tuple[Floats, Floats]:
        regret = self._costs.shortfall(played.found, played.price, played.blocked)
        return self._best_income - regret, self._costs.cost(played.found)


def _income_for(scenario: Scenario) -> _Income:
    with suppress(InputError, ConvergenceError):  # The farm has no exact model, or no optimum.
        informed = exact_model(exact_model(scenario).fully_shown)
        if informed.policy_class is PolicyClass.ALL:
            return _ByRegret(informed)
    return _ByChance(scenario)


def coupling_in_play(scenario: Scenario, player: Player, seed: int) -> float:
    """The `coupling_time` of the farm under an agent's prices."""

    def tallies(pair: int, running: list[int], stretches: list[int]) -> Ints:
        player.start(seed + (pair + 1) * _SEEDS_APART, running=running)
        last_pieces = (deque(player.in_pieces(steps), 1)[0] for steps in stretches)
        return np.array([tally(piece.found.of(-1)) for piece in last_pieces])

    farms = player.num_envs
    return coupling_time(scenario, tallies, farms, min(_MOST_STEPS * farms, _MOST_ARRIVALS))


def played_score(
    scenario: Scenario, player: Player, episode: int, seed: int, precision: float
) -> Score:
    """Play until the interval's half-width is `precision` times θ*, or times the rate if no θ*."""
    length, income = _batch_length(scenario, player.num_envs, episode), _income_for(scenario)
    most = max(min(_MOST_STEPS, _MOST_ARRIVALS // player.num_envs) // length, _BATCHES)
    visits, optimum = VisitCounts(scenario), _optimum(scenario)
    billing_rate = scenario.arrival_rate * units_billed(scenario)

    def play(steps: int, visits: VisitCounts) -> Floats:
        """The mean of each of the income's terms, as a rate."""
        sums = []
        for played in player.in_pieces(steps):
            visits.add(played)
            sums.append(income.sums(played))
        return np.asarray(billing_rate * np.sum(sums, axis=0) / (steps * player.num_envs))

    warm_up = WarmUp(scenario, coupling_in_play(scenario, player, seed), most=200_000)
    player.start(seed)
    play(warm_up.arrivals, VisitCounts(scenario))
    means: list[Floats] = []
    wanted = _BATCHES
    while True:
        means += [play(length, visits) for _ in range(wanted - len(means))]
        rate = _estimate(np.array(means), optimum, income.least_margin)
        unit = optimum or rate.mean
        unseen = unit * warm_up.unseen(wanted * length * player.num_envs)
        rate = rate._replace(margin=rate.margin + unseen)
        aim = unit * (precision + warm_up.lacking)  # No length of play makes up for that.
        if (rate.margin <= aim and rate.correlation <= _SETTLED) or wanted + _BATCHES > most:
            break
        # One long stride, and not many looks, of which some would stop by chance.
        growth = float(np.clip(1.2 * (rate.margin / max(aim, 1e-300)) ** 2, 1.5, 10))
        wanted = _BATCHES * min(math.ceil(wanted * growth / _BATCHES), most // _BATCHES)
    farms_own = warm_up.correlation(wanted * length // _BATCHES)
    if rate.correlation > farms_own + (1 - farms_own) * _UNSETTLED:
        raise InputError(
            f"the agent's revenue still drifts after {wanted * length:,} arrivals, so it has no "
            "score; if it is still learning or changing, freeze it first"
        )
    return visits.score(rate, has_optimum=bool(optimum))


def _optimum(scenario: Scenario) -> float | None:
    with suppress(InputError, ConvergenceError):
        return reference_rates(scenario)[0]
    return None


def _batch_length(scenario: Scenario, num_envs: int, episode: int) -> int:
    """Steps in which the farm and its arrivals forget their state several times over."""
    process, discipline = arrival_process(scenario), discipline_of(scenario)
    time = 5 * longest_mean_duration(scenario) * discipline.largest_slowdown + 10 * process.memory
    relaxation = discipline.relaxation_arrivals(scenario.arrival_rate)
    to_forget = time * scenario.arrival_rate + 100 + min(relaxation, _LONGEST_RELAXATION)
    steps = max(to_forget, _FEWEST_ARRIVALS / _BATCHES / num_envs)
    # An agent may change its ways late in an episode, so the first batches span a whole one.
    steps = max(steps, episode / _BATCHES if episode <= _MOST_STEPS else 0)
    if per_period := process.repeats_after * scenario.arrival_rate:
        steps = math.ceil(steps / per_period) * per_period  # So that no batch is all night or day.
    length = math.ceil(steps)
    if length * _BATCHES > _MOST_STEPS:
        raise InputError(
            f"this farm changes so slowly that a simulated score needs {length * _BATCHES:.1e} "
            f"steps, past the limit of {_MOST_STEPS:.0e}; score a table of prices with evaluate "
            "or farmenv.simulate"
        )
    return length


def _estimate(means: Floats, optimum: float | None, least_margin: float) -> MeanEstimate:
    """From the terms of consecutive stretches, joined into `_BATCHES` batches."""
    batches = means.reshape(_BATCHES, -1, means.shape[1]).mean(axis=1)
    found = adjusted_mean(batches[:, 0], batches[:, 1:].T)
    least = least_margin * (optimum or found.mean)
    if found.margin <= least:
        return MeanEstimate(found.mean, least)
    # If each error kept this share of the one before, the mean's would be larger by this factor.
    kept = min(max(found.correlation, 0.0), 0.99)
    return found._replace(margin=found.margin * math.sqrt((1 + kept) / (1 - kept)))
