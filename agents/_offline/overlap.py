"""Whether a log covers a policy: how much of what the policy would do is in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farmenv._envs.simulate import mean_interval
from farmenv._plumbing.checks import Floats
from farmenv.agents._offline.chain import EmpiricalChain, TabularModel
from farmenv.agents._offline.dataset import Dataset, payments
from farmenv.agents._offline.fitted_farm import columns_of

#: A log covers a policy within these limits on the fields of its `Overlap`.
_MOST_UNTRIED, _FEWEST_EFFECTIVE = 0.02, 100
#: The times that the log must enter each regime, meet each class, and see a jam clear.
_FEWEST_ENTRIES = 10
#: In fewer lives of a job, the batches of a log are not independent, and its intervals too narrow.
_FEWEST_LIVES = 20
#: A jam has cleared once the busy count is down to this share of the most.
_CLEAR = 0.25
#: The log's fullest busy counts are those that only about so many of its arrivals found. A policy
#: may spend so many times the log's share there, or else so small a share.
_AT_FULLEST, _MOST_CROWDING, _NEGLIGIBLE = 30, 2, 0.005


class Overlap(NamedTuple):
    #: The share of the policy's quotes that the log has not tried.
    untried: float
    #: The effective sample size: a log of the policy itself with so many arrivals tells as much.
    effective: float
    #: A part of the farm that the log has too little of, in words.
    unexplored: str | None
    #: How far the untried quotes could move the value.
    slack: float
    #: How far it would move if one rare event had happened to meet this policy's action.
    sensitivity: float
    #: What the policy would earn per arrival if every job with room bought.
    asked: float
    #: The larger of its value, roughly, and the logging policy's.
    scale: float

    @classmethod
    def in_table(cls, data: Dataset, model: TabularModel) -> "Overlap":
        log, chain = model.log, model.chain
        never_taken = (model.policy * (log.pair_visits == 0)).sum(axis=1)
        # What the policy shares with the logging policy was sampled fairly, though not exhausted.
        shared = log.sum_by_observation(log.ratios(model.policy).clip(max=1)) / log.visits.clip(1)
        untried = float(chain.stationary @ np.minimum(never_taken, 1 - shared))
        asked = (model.policy * payments(data)).sum(axis=1) * ~log.is_blocked
        occupancy = np.bincount(data.states[:, 0], chain.stationary).astype(np.float64)
        return cls(
            untried=untried,
            effective=float(1 / (chain.shares**2).sum()),
            unexplored=unexplored(data, occupancy),
            slack=untried * float(np.quantile(np.abs(chain.td_errors), 0.99)),
            sensitivity=_sensitivity(chain),
            asked=float(chain.stationary @ asked),
            scale=max(chain.gain, float(data.rewards.mean())),
        )

    def lack(self, margin: float) -> str | None:
        """Why the log does not cover the policy, if it does not."""
        if self.untried > _MOST_UNTRIED:
            return f"about {self.untried:.0%} of its quotes were never tried in such a state"
        if self.effective < _FEWEST_EFFECTIVE:
            return f"the effective sample size is only {self.effective:.0f}"
        if not margin <= self.scale:
            return "the margin of error is larger than the value"
        return self.unexplored


def _sensitivity(chain: EmpiricalChain) -> float:
    """A slow job's end, say, may have come only after other actions, and so count for nothing."""
    log = chain.log
    typical_share = log.sum_by_observation(chain.shares * chain.chances)
    jumps = np.abs(chain.values[log.next_observations] - chain.values[log.observations])
    return float((typical_share[log.observations] * jumps).max())


def unexplored(data: Dataset, occupancy: Floats) -> str | None:
    """For a policy whose arrivals find each busy count with these chances."""
    for column, name in enumerate(data.state_columns):
        if name in ("job_class", "regime") and (highest := data.states[:, column].max()):
            seen = data.states[data.observations, column]
            entries = np.bincount(seen[1:][seen[1:] != seen[:-1]], minlength=highest + 1)
            if entries.min() < _FEWEST_ENTRIES:
                return f"{name} {entries.argmin()} came up only {entries.min()} times"
    if (lives := _lives_spanned(data)) < _FEWEST_LIVES:
        return f"it lasts only {lives:.1f} times as long as its longest kind of job"
    # However seldom a policy meets a jam, it may never get out of it.
    if data._may_jam and (cleared := _jams_cleared(data)) < _FEWEST_ENTRIES:
        return f"throughput may fall as the farm fills, and only {cleared} jams cleared in the log"
    return _beyond_the_fullest(data, occupancy)


def _beyond_the_fullest(data: Dataset, occupancy: Floats) -> str | None:
    """At busy counts that the log lacks, jobs might be delayed or slowed."""
    found = np.bincount(data.states[data.observations, 0], minlength=len(occupancy))
    at_least = found[::-1].cumsum()[::-1]
    fullest = np.flatnonzero(at_least >= _AT_FULLEST)[-1]
    if fullest == len(occupancy) - 1:
        return None
    allowed = max(_MOST_CROWDING * at_least[fullest] / len(data), _NEGLIGIBLE)
    is_crowded = occupancy[fullest:].sum() > allowed
    return "it would fill the farm further than the log did" if is_crowded else None


def _lives_spanned(data: Dataset) -> float:
    """The log's length over the mean duration of its slowest class, by Little's law."""
    columns, states = columns_of(data), data.states.astype(np.float64)
    visits = np.bincount(data.observations, minlength=len(states))
    sales = np.bincount(data.observations, data.accepted, len(states))
    joining = columns.running_after_answer(states, np.ones(len(states), bool))
    running = columns.running(states)
    lives = visits @ running / np.maximum(sales @ (joining - running), 1)
    return len(data) / max(float(lives.max()), 1)


def _jams_cleared(data: Dataset) -> int:
    """The times that a full farm went on to be nearly empty."""
    busy, most = data.states[data.observations, 0], data.states[:, 0].max()
    is_full = data.blocked[data.blocked | (busy <= _CLEAR * most)]
    return int(np.count_nonzero(is_full[:-1] & ~is_full[1:]))


# An estimate, and its interval, which allows both for noise and for what the log lacks.


_BATCHES = 30
#: Events that have a chance of 3/n are missed in n trials one time in twenty.
_EVENTS_MISSED = 3


@dataclass(frozen=True)
class Estimate:
    """A policy's mean reward per arrival, as judged from a log."""

    value: float
    #: A 95% confidence interval.
    interval: tuple[float, float] | None = None
    #: False if the log does not cover the policy. `value` is then a guess, and the interval of a
    #: built-in estimator runs from 0 to infinity.
    covered: bool = True
    #: If not covered, why not.
    reason: str | None = None


def batch_means_margin(errors: Floats) -> float:
    """The 95% margin for the sum of a stream's terms, whose neighbours may depend on each other."""
    batches = np.array([batch.sum() for batch in np.array_split(errors, _BATCHES)])
    low, high = mean_interval(_BATCHES * batches)
    return (high - low) / 2


def with_interval(value: float, margin: float, overlap: Overlap) -> Estimate:
    value = max(float(value), 0.0)
    margin = max(margin, _EVENTS_MISSED * overlap.sensitivity) + overlap.slack
    if lack := overlap.lack(margin):
        reason = f"the log does not cover this policy: {lack}"
        return Estimate(min(value, overlap.asked), (0.0, np.inf), False, reason)
    # A policy that seldom sells may show no sale, and so no noise.
    above = max(margin, _EVENTS_MISSED * overlap.asked / overlap.effective)
    return Estimate(value, (max(value - margin, 0.0), value + above))
