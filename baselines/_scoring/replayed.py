"""Scoring an agent on a log's own jobs."""

import numpy as np

from farmenv._arrivals import Recorded
from farmenv._envs.simulate import mean_interval
from farmenv._model.recorded_jobs import RecordedJobs
from farmenv._model.scenario import Scenario, is_billed_by_time
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.control_variates import MeanEstimate
from farmenv.baselines._scoring.evaluate import Score
from farmenv.baselines._scoring.player import Player
from farmenv.baselines._scoring.visit_counts import VisitCounts

_FEWEST_PASSES, _MOST_PASSES = 5, 100
#: Within those limits, the passes have this many steps in all, over the precision.
_EFFORT = 150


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
    visits = VisitCounts(scenario)
    passes = round(_EFFORT / precision / len(log))
    rates = np.zeros(min(max(passes, _FEWEST_PASSES), _MOST_PASSES))
    for number in range(len(rates)):
        player.start(seed + number * player.num_envs)
        for steps in player.in_pieces(len(log)):
            visits.add(steps)
            units = steps.duration if is_billed_by_time(scenario) else 1.0
            revenue = (steps.price * steps.accepted * units).sum() / player.num_envs
            rates[number] += arrival_rate * revenue / len(log)
    low, high = mean_interval(rates)
    return visits.score(MeanEstimate(float(rates.mean()), (high - low) / 2), has_optimum=False)
