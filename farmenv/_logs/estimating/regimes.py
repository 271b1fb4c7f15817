"""Regimes of demand fitted to a log's interarrival times, by maximum likelihood."""

import numpy as np
import scipy

from farmenv._arrivals.regimes import Regimes, stationary
from farmenv._compile import compiled
from farmenv._logs.estimating.traffic import short
from farmenv._plumbing.checks import Floats

_MOST_INTERARRIVALS = 100_000
_STRETCHES = 20


@compiled
def log_likelihood(interarrivals: Floats, start: Floats, modes: Floats, arrival: Floats) -> float:
    """log(start · Π_n [diag(exp(modes·gap_n))·arrival] · 1).

    This is the forward recursion in the eigenbasis of the chain between arrivals. The basis is
    scaled so that a vector's entries sum to its probability.
    """
    vector, slowest, total = start.copy(), modes.real.max(), 0.0
    aged = np.empty_like(vector)
    for interarrival in interarrivals:
        for mode in range(len(modes)):
            aged[mode] = vector[mode] * np.exp((modes[mode] - slowest) * interarrival)
        for target in range(len(modes)):
            vector[target] = 0
            for mode in range(len(modes)):
                vector[target] += aged[mode] * arrival[mode, target]
        size = max(vector.sum().real, 1e-300)
        vector /= size
        total += np.log(size) + slowest * interarrival
    return total


def likelihood_of(interarrivals: Floats, rates: Floats, flows: Floats) -> float:
    modes, basis = np.linalg.eig(flows - np.diag(flows.sum(axis=1) + rates))
    basis = basis * np.linalg.solve(basis, np.ones(len(rates)))
    start = stationary(flows) * rates
    arrival = np.linalg.solve(basis, rates[:, None] * basis)
    return log_likelihood(interarrivals, start / start.sum() @ basis, modes, arrival)


def fit_regimes(arrivals: Floats, count: int) -> Regimes:
    """`count` regimes, quietest first, with the log's own mean rate."""
    interarrivals = np.diff(arrivals)
    mean = interarrivals.mean()
    # A tie is an interarrival time below the clock's resolution; at 0 it would let a rate grow
    # without bound.
    interarrivals = np.maximum(interarrivals, interarrivals[interarrivals > 0].min() / 2) / mean
    if len(interarrivals) > _MOST_INTERARRIVALS:
        parts = np.array_split(interarrivals, _STRETCHES)
        interarrivals = np.concatenate(
            [part[: _MOST_INTERARRIVALS // _STRETCHES] for part in parts]
        )
    between = ~np.eye(count, dtype=bool)

    def unpacked(logs: Floats) -> tuple[Floats, Floats]:
        flows = np.zeros((count, count))
        flows[between] = np.exp(logs[count:])
        return np.exp(logs[:count]), flows

    def loss(logs: Floats) -> float:
        try:
            value = -likelihood_of(interarrivals, *unpacked(logs)) / len(interarrivals)
        except np.linalg.LinAlgError:
            value = np.inf
        return value if np.isfinite(value) else 1e6

    # The likelihood has several peaks: fast bursts, and slow tides.
    bounds = [(-12, 12)] * count + [(-16, 2)] * int(between.sum())
    starts = [
        np.append(np.linspace(-spread, spread, count), np.full(between.sum(), pace))
        for spread, pace in ((2, -3), (0.7, -7))
    ]
    found = [
        scipy.optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds) for start in starts
    ]
    rates, flows = unpacked(min(found, key=lambda result: result.fun).x)
    order, unit = np.argsort(rates), mean * (stationary(flows) @ rates)
    return Regimes(short(rates[order] / unit), tuple(map(short, flows[order][:, order] / unit)))
