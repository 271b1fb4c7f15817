"""Summaries of matrices of runs × scenarios, as Agarwal et al. (2021) recommend."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import trim_mean

from farmenv._plumbing.checks import Floats
from farmenv._plumbing.randomness import generator
from farmenv.agents._training.suite import Suite

_RESAMPLES = 2000
#: From one or more matrices, whose last two axes are the runs and the scenarios.
Average = Callable[..., Floats]


def iqm(scores: Floats) -> Floats:
    """The mean of the middle half of all runs on all scenarios (the last two axes)."""
    return np.asarray(trim_mean(scores.reshape(*scores.shape[:-2], -1), 0.25, axis=-1))


def mean(scores: Floats, weights: Floats | None = None) -> Floats:
    """Of all runs on all scenarios."""
    return np.asarray(np.average(scores, axis=(-2, -1), weights=weights))


def resampled(scores: Floats, redraw_farms: bool = False) -> Floats:
    """Stratified bootstrap samples: runs are redrawn within each scenario.

    Farms that are themselves a random sample are redrawn instead, each with all of its runs.
    """
    (runs, scenarios), rng = scores.shape, generator(0)
    if redraw_farms:
        return scores.T[rng.integers(scenarios, size=(_RESAMPLES, scenarios))]
    return scores[rng.integers(runs, size=(_RESAMPLES, runs, scenarios)), np.arange(scenarios)]


def interval(average: Average, *matrices: Floats, redraw_farms: bool) -> tuple[float, float] | None:
    """A 95% percentile interval; None if there is only one of what is redrawn."""
    if matrices[0].shape[redraw_farms] < 2:
        return None
    samples = average(*(resampled(each, redraw_farms) for each in matrices))  # The same draws.
    low, high = np.percentile(samples, [2.5, 97.5])
    return float(low), float(high)


def chance_of_beating(first: Floats, second: Floats) -> float:
    """P[a run of `first` beats one of `second` on a random scenario], with ties as half."""
    return float((np.sign(first[:, None] - second[None, :]).mean() + 1) / 2)


def profile(scores: Floats, thresholds: Floats) -> Floats:
    """The share of runs that score above each threshold."""
    return np.asarray((scores.reshape(-1, 1) > thresholds).mean(axis=0))


@dataclass(frozen=True)
class Ranking:
    """What a suite's leaderboard goes by."""

    #: One of those of `Results.scores`.
    metric: str
    #: The one for the final prices, which is the same unless the suite is a stream.
    final_metric: str
    average: Average
    average_in_words: str
    #: For the runs on one family, or on one scenario that is of none.
    family_average: Average
    #: Whether intervals redraw the farms, or only the seeds.
    redraws_farms: bool

    @classmethod
    def of(cls, suite: Suite) -> "Ranking":
        final = "ratio" if suite.is_strict else "gap_closed"
        metric = "revenue_lost" if suite.is_stream else final
        if suite.is_strict:
            return cls(metric, final, mean, "mean", mean, suite.is_generated)
        return cls(metric, final, iqm, "interquartile mean", np.median, suite.is_generated)

    @property
    def sign(self) -> int:
        """1 if more is better, and else −1."""
        return -1 if self.metric == "revenue_lost" else 1

    def interval(self, scores: Floats) -> tuple[float, float] | None:
        return interval(self.average, scores, redraw_farms=self.redraws_farms)
