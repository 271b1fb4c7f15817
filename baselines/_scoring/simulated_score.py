"""The score of an agent by simulation, in three ways that assume less and less of it.

- `paired_score` is for a function of the observation, which it plays beside a known policy.
- `played_score` is for any agent. One coin toss may move the prices of all its farms, so they do
  not count as independent samples, and the interval is from the means of consecutive batches.
- `replayed_score` is for a log's own jobs.

The first two count a sale by its chance and not by its outcome, and remove more noise with control
variates.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from farmenv._arrivals.recorded import Recorded
from farmenv._envs.backends import BatchedBackend
from farmenv._envs.setup import NEVER, Setup, checked_setup
from farmenv._envs.simulate import mean_interval
from farmenv._envs.warm_up import WarmUp, coupling_time, relaxation_arrivals, tally
from farmenv._model.layout import finest_layout
from farmenv._model.prices import warn_if_just_above_valuations
from farmenv._model.recorded_jobs import RecordedJobs
from farmenv._model.scenario import Scenario, farm_of
from farmenv._plumbing.checks import Floats, Ints, frozen
from farmenv._plumbing.errors import ConvergenceError, InputError
from farmenv.baselines._scoring.evaluate import Score, attainable, reference_rates, standing
from farmenv.baselines._scoring.player import Player
from farmenv.baselines._scoring.policy import Policy, batched_actions
from farmenv.baselines._scoring.recording import Steps, recorded_step
from farmenv.baselines._scoring.regret_account import QuoteCosts, mean_income
from farmenv.baselines._solvers.model import ExactModel, PolicyClass, relative_width
from farmenv.baselines._solvers.solve import exact_model, optimum_of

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
#: A paired score plays so many farms, looks at its interval so often, and gives up after so long.
_FARMS, _STEPS_BETWEEN_CHECKS, _MOST_PAIRED_STEPS = 500, 500, 60_000
#: A policy far from the reference is noisy, and this share of the distance is precise enough.
_SHARE_OF_DISTANCE = 0.02
_FEWEST_PASSES, _MOST_PASSES = 5, 100
#: Within those limits, the passes have this many steps in all, over the precision.
_EFFORT = 150


class MeanEstimate(NamedTuple):
    mean: float
    #: Half the width of its 95% interval.
    margin: float
    #: The correlation of each sample's error with the next one's. The interval assumes it is 0.
    correlation: float = 0.0


def adjusted_mean(samples: Floats, controls: Floats) -> MeanEstimate:
    """The intercept a of the regression  sample_i = a + Σ_j c_j·controls[j, i] + error_i.

    The samples are independent. Each control has the mean 0, so a is the samples' mean with the
    noise that the controls explain taken out. The interval is Student's.
    """
    varying = controls[controls.std(axis=1) > 1e-12 * np.abs(controls).max(initial=0)]
    standardised = varying / varying.std(axis=1, keepdims=True)
    design = np.vstack([np.ones(len(samples)), standardised]).T
    to_coefficients = np.linalg.pinv(design, rcond=1e-8)
    residuals = samples - design @ (to_coefficients @ samples)
    freedom = len(samples) - design.shape[1]
    to_intercept = to_coefficients[0]
    error = np.sqrt(residuals @ residuals / freedom * (to_intercept @ to_intercept))
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)
    margin = stdtrit(freedom, 0.975) * error
    return MeanEstimate(float(to_intercept @ samples), float(margin), float(correlation))


class _Terms:
    """For each arrival, a number with the agent's mean income, and the control variates."""

    def __init__(self, scenario: Scenario, model: ExactModel | None) -> None:
        """The `model`'s optimum gives the opportunity costs."""
        self._scenario, self._farm = scenario, farm_of(scenario)
        self._costs, self._best_income = None, None
        #: The least margin, relative to the revenue rate, since the optimum is known no better.
        self.least_margin = 1e-9
        if model:
            best = optimum_of(model.scenario)
            self._costs = QuoteCosts(model, best)
            self.least_margin = max(self.least_margin, 10 * relative_width(*best.bounds))
            if model.policy_class is PolicyClass.ALL:
                self._best_income = best.revenue_rate / self._farm.billing_rate

    def __call__(self, steps: Steps) -> Floats:
        """A row for the income, and then one for each variate.

        Each variate has the mean 0 under any policy, since none sees the job before it quotes.
        """
        farm, found = self._farm, steps.found
        income, chance = mean_income(farm, found, steps.price, steps.blocked)
        # As a weight, the busy count will do for the cost, which rises with it.
        cost = self._costs.cost(found) if self._costs else steps.busy / farm.servers
        if self._costs and self._best_income is not None:
            # θ*/λ less the quote's regret has the same mean, if the model's state is the whole.
            income = self._best_income - self._costs.shortfall(found, steps.price, steps.blocked)
        sale, extra_time = (
            steps.accepted - chance,
            steps.interarrival / self._scenario.arrivals.expectation - 1,
        )
        overrun = (steps.duration - farm.durations[found.class_index]) / farm.mean_duration
        rows = [income, sale, sale * cost, steps.accepted * overrun, extra_time]
        if self._scenario.arrivals.independent:  # That time, by the jobs that may end in it.
            rows.append(extra_time * (steps.busy + steps.accepted))
        return np.array(rows)


class _VisitCounts:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._layout = scenario, (layout := finest_layout(scenario))
        self._visits, self._price_sums = np.zeros((2, layout.levels * layout.fits.size))
        self._found = np.zeros(layout.space.capacity + 1)
        self._blocked = 0

    def add(self, steps: Steps) -> None:
        entries = self._layout.entry(steps.found).ravel()
        np.add.at(self._visits, entries, 1.0)
        np.add.at(self._price_sums, entries, steps.price.ravel())
        np.add.at(self._found, steps.busy.ravel(), 1.0)
        self._blocked += int(np.count_nonzero(steps.blocked))

    def score(self, rate: MeanEstimate, has_optimum: bool) -> Score:
        ratio = gap_closed = None
        if has_optimum:
            rate = rate._replace(mean=attainable(self._scenario, rate.mean))
            ratio, gap_closed = standing(self._scenario, rate.mean)
        arrivals = self._found.sum()
        prices = self._layout.unpadded(self._price_sums / np.maximum(self._visits, 1))
        # The mean of many equal prices may itself be rounded up.
        warn_if_just_above_valuations(self._scenario, self._layout, prices * (1 - 1e-9))
        return Score(
            revenue_rate=rate.mean,
            ratio=ratio,
            gap_closed=gap_closed,
            blocking=float(self._blocked / arrivals),
            occupancy=frozen(self._found / arrivals),
            prices=frozen(prices),
            interval=(rate.mean - rate.margin, rate.mean + rate.margin),
        )


class _EndlessFarms:
    def __init__(self, setup: Setup, seed: int) -> None:
        self.farms = BatchedBackend.started(replace(setup, horizon=NEVER), _FARMS, seed)
        self.observations, self._steps_prepared = self.farms.observations(), 0

    def step(self, actions: Any) -> Steps:
        if self._steps_prepared == 0:
            self._steps_prepared = self.farms.prepare()
        self._steps_prepared -= 1
        (self.observations, *_), played = recorded_step(self.farms, actions)
        return played


def paired_score(setup: Setup, policy: Policy, seed: int, precision: float) -> Score:
    """R = R_reference + λ·(mean excess per arrival),  where each farm gives one sample of that.

    The reference is the optimum that sees all of the model's state. If that is the best of all
    policies, the excess is the quotes' regret. If not, it plays the same jobs on twin farms.
    """
    scenario = setup.scenario
    farms, act = _EndlessFarms(setup, seed), batched_actions(policy)
    model = exact_model(exact_model(scenario).fully_shown)
    best, terms, rate = optimum_of(model.scenario), _Terms(scenario, model), model.farm.billing_rate
    twins, prices = None, model.layout.padded(best.prices)
    if model.policy_class is not PolicyClass.ALL:
        # The optimum may ask more than the default bound, to shut a class out.
        twin = scenario.replace(observe="busy", max_price=max(scenario.price_bound, prices.max()))
        twins = _EndlessFarms(checked_setup(twin, None, "price", None, None), seed)

    def play(visits: _VisitCounts) -> Floats:
        """The excess at each farm, and the control variates."""
        visits.add(played := farms.step(act(farms.observations)))
        own = terms(played)
        if twins is None:
            return np.vstack([own[0] - best.revenue_rate / rate, own[1:]])
        theirs = terms(twins.step(model.layout.look_up(prices, twins.farms.found)))
        return np.vstack([own[0] - theirs[0], own[1:], theirs[1:]])

    # The reference starts empty too, so most of what a short warm-up leaves cancels.
    warm_up, visits = WarmUp(scenario, missing=3e-3, most=20_000), _VisitCounts(scenario)
    for _ in range(warm_up.arrivals):
        play(visits)
    visits, totals = _VisitCounts(scenario), np.zeros(1)
    for steps in range(_STEPS_BETWEEN_CHECKS, _MOST_PAIRED_STEPS + 1, _STEPS_BETWEEN_CHECKS):
        totals = totals + sum(play(visits) for _ in range(_STEPS_BETWEEN_CHECKS))
        excess = adjusted_mean(rate * totals[0] / steps, totals[1:] / steps)
        if excess.margin <= max(
            precision * best.revenue_rate, abs(excess.mean) * _SHARE_OF_DISTANCE
        ):
            break
    margin = excess.margin + best.revenue_rate * warm_up.lacking
    return visits.score(MeanEstimate(best.revenue_rate + excess.mean, margin), has_optimum=True)


def played_score(
    scenario: Scenario, player: Player, episode: int, seed: int, precision: float
) -> Score:
    """Play until the interval's half-width is `precision` times θ*, or times the rate if no θ*."""
    length, income = _batch_length(scenario, player.num_envs, episode), _Terms(scenario, None)
    with suppress(InputError, ConvergenceError):  # The farm has no exact model, or no optimum.
        income = _Terms(scenario, exact_model(exact_model(scenario).fully_shown))
    most = max(min(_MOST_STEPS, _MOST_ARRIVALS // player.num_envs) // length, _BATCHES)
    visits, optimum = _VisitCounts(scenario), optimal_rate(scenario)
    billing_rate = farm_of(scenario).billing_rate

    def play(steps: int, visits: _VisitCounts) -> Floats:
        """The mean of each of the income's terms, as a rate."""
        sums = []
        for played in player.in_pieces(steps):
            visits.add(played)
            sums.append(income(played).sum(axis=(1, 2)))
        return np.asarray(billing_rate * np.sum(sums, axis=0) / (steps * player.num_envs))

    warm_up = WarmUp(scenario, coupling_in_play(scenario, player, seed), most=200_000)
    player.start(seed)
    play(warm_up.arrivals, _VisitCounts(scenario))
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


def coupling_in_play(scenario: Scenario, player: Player, seed: int) -> float:
    """The `coupling_time` of the farm under an agent's prices."""

    def tallies(pair: int, running: list[int], stretches: list[int]) -> Ints:
        player.start(seed + (pair + 1) * _SEEDS_APART, running=running)
        last_pieces = (deque(player.in_pieces(steps), 1)[0] for steps in stretches)
        return np.array([tally(piece.found.of(-1)) for piece in last_pieces])

    farms = player.num_envs
    return coupling_time(scenario, tallies, farms, min(_MOST_STEPS * farms, _MOST_ARRIVALS))


def optimal_rate(scenario: Scenario) -> float | None:
    with suppress(InputError, ConvergenceError):
        return reference_rates(scenario)[0]
    return None


def _batch_length(scenario: Scenario, num_envs: int, episode: int) -> int:
    """Steps in which the farm and its arrivals forget their state several times over."""
    farm = farm_of(scenario)
    time = 5 * farm.longest_stay + 10 * farm.arrivals.memory
    relaxation = min(relaxation_arrivals(farm), _LONGEST_RELAXATION)
    to_forget = time * scenario.arrival_rate + 100 + relaxation
    steps = max(to_forget, _FEWEST_ARRIVALS / _BATCHES / num_envs)
    # An agent may change its ways late in an episode, so the first batches span a whole one.
    steps = max(steps, episode / _BATCHES if episode <= _MOST_STEPS else 0)
    if per_period := farm.arrivals.period * scenario.arrival_rate:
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


def replayed_score(
    scenario: Scenario, log: RecordedJobs, player: Player, seed: int, precision: float
) -> Score:
    """Play the whole log several times, each from an empty farm.

    The interval covers the agent's randomness, and the draws of what the log does not hold. The
    scenario's optimum is for other traffic, so there is no ratio.
    """
    if log.arrivals[-1] <= 0:
        raise InputError("all of the log's jobs arrive at one time, so it has no revenue rate")
    arrival_rate = Recorded(log.arrivals, len(log)).mean_rate
    visits = _VisitCounts(scenario)
    passes = round(_EFFORT / precision / len(log))
    rates = np.zeros(min(max(passes, _FEWEST_PASSES), _MOST_PASSES))
    for number in range(len(rates)):
        player.start(seed + number * player.num_envs)
        for steps in player.in_pieces(len(log)):
            visits.add(steps)
            units = steps.duration if farm_of(scenario).per_time else 1.0
            revenue = (steps.price * steps.accepted * units).sum() / player.num_envs
            rates[number] += arrival_rate * revenue / len(log)
    low, high = mean_interval(rates)
    return visits.score(MeanEstimate(float(rates.mean()), (high - low) / 2), has_optimum=False)
