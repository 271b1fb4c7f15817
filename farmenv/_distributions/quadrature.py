"""Expectations over a distribution of interarrival times, as sums of positive terms."""

import numpy as np
from scipy.special import expit

from farmenv._distributions.base import Distribution
from farmenv._plumbing.checks import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LOG_ODDS = np.concatenate([np.arange(-80, -10, 2), np.arange(-10, 10, 0.5), np.arange(10, 47, 2)])


def interarrival_rule(
    interarrivals: Distribution, duration: float, servers: int
) -> tuple[Floats, Floats]:
    """Interarrival times, in units of `duration`, and weights that integrate survival chances.

    Gauss-Legendre panels run over the log-odds of each continuous piece, which removes singular
    densities and heavy tails. Panels are also cut wherever Binomial(servers, exp(−t))
    moves by about a standard deviation, and at each doubling of the time t.
    """
    angles = np.linspace(0, np.pi / 2, int(3 * np.sqrt(servers)) + 8)[1:-1]
    cuts = np.concatenate([-2 * np.log(np.cos(angles)), 2.0 ** np.arange(-60, 6), np.arange(2, 50)])
    values, chances = interarrivals.atoms()
    nodes, weights = [values], [chances]
    for share, piece in interarrivals.pieces():
        above = piece.survival(cuts * duration)
        above = above[(above > 1e-20) & (above < 1)]
        edges = np.union1d(_LOG_ODDS, np.log1p(-above) - np.log(above))
        half = np.diff(edges)[:, None] / 2
        log_odds = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        nodes.append(piece.at_log_odds(log_odds))
        weights.append(share * (half * _WEIGHTS).ravel() * expit(log_odds) * expit(-log_odds))
    weight = np.concatenate(weights)
    # Beyond 1e4 durations no job survives, and an infinite quantile would poison the sums.
    return np.clip(np.concatenate(nodes) / duration, 0, 1e4), weight / weight.sum()


def arrivals_during_job(interarrivals: Distribution, duration: float) -> float:
    """The mean number of arrivals that an exponential job outlasts: φ(μ) / (1 − φ(μ))."""
    interarrival, weight = interarrival_rule(interarrivals, duration, 1)
    return float((weight @ np.exp(-interarrival)) / (weight @ -np.expm1(-interarrival)))
