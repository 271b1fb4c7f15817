"""A birth-death chain whose rates repeat, constant on each piece of the period.

Two linear equations describe it, each in a number for every busy count k below the largest. With
a_k the rate of joining, d_k that of leaving and r_k that of income:

    forwards,  G_k = P[more than k]:   G′ = a_k·(G_{k−1} − G_k) − d_{k+1}·(G_k − G_{k+1})
    backwards, the opportunity costs:  b′ = r_k − r_{k+1} + d_k·b_{k−1} + a_{k+1}·b_{k+1}
                                            − (a_k + d_{k+1})·b_k

Both forget their start, so each has one solution that repeats.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from farmenv._compile import compiled, inlined
from farmenv._plumbing.checks import Floats, Ints
from farmenv._plumbing.errors import ConvergenceError

#: The expected events in one stride. Beyond about 700, the chance of none would round to 0.
_STRIDE = 200.0
#: Pieces times busy counts in one compiled call, during which Ctrl-C has to wait.
_ENTRIES_AT_ONCE = 8192


@inlined
def _stride(
    terms: Floats, rate: float, time: float, x: Floats, total: Floats, work: Floats
) -> None:
    """Move x on by `time`, and add its integral to `total`, by uniformisation at `rate`.

    The rows of `terms` are the weights of the entry below, of the entry itself and of the one above
    in one step, and the step's constant. `x` and `work`'s two rows have a 0 at each end.
    """
    size, events = len(total), rate * time
    chance = np.exp(-events)
    beyond = -np.expm1(-events)
    work[0, :] = x
    x[:] = 0.0
    step = 0
    while True:
        now, after = work[step % 2], work[1 - step % 2]
        for k in range(size):
            x[k + 1] += chance * now[k + 1]
            total[k] += beyond / rate * now[k + 1]
            after[k + 1] = (
                terms[0, k] * now[k] + terms[1, k] * now[k + 1] + terms[2, k] * now[k + 2]
            ) + terms[3, k]
        step += 1
        chance *= events / step
        beyond = max(beyond - chance, 0.0)
        if step > events and chance < 1e-17 * min(events, 1.0):
            return


@compiled
def _through_pieces(
    lengths: Floats,
    joining: Floats,
    leaving: Floats,
    source: Floats,
    backwards: bool,
    pieces: Ints,
    edges: Floats,
    means: Floats,
) -> None:
    """Carry the solution through these pieces in turn, from the edge at which the first begins.

    It writes each one's other edge, and its mean over the zeros in `means`.
    """
    size = joining.shape[1]
    terms, work, x = np.zeros((4, size)), np.zeros((2, size + 2)), np.zeros(size + 2)
    x[1:-1] = edges[pieces[0] + 1 if backwards else pieces[0]]
    for piece in pieces:
        rate = 0.0
        for k in range(size):
            rate = max(rate, 1.02 * (joining[piece, k] + leaving[k + 1]))
        for k in range(size):
            above = joining[piece, min(k + 1, size - 1)] if backwards else leaving[k + 1]
            terms[0, k] = (leaving[k] if backwards else joining[piece, k]) / rate
            terms[1, k] = 1 - (joining[piece, k] + leaving[k + 1]) / rate
            terms[2, k], terms[3, k] = above / rate, source[piece, k] / rate
        left, latest = lengths[piece], edges[piece if backwards else piece + 1]
        latest[:] = np.inf
        while left > 0:
            time = min(left, _STRIDE / rate)
            _stride(terms, rate, time, x, means[piece], work)
            left -= time
            if left > 0 and np.abs(x[1:-1] - latest).max() <= 1e-14 * np.abs(x).max() + 1e-200:
                means[piece] += left * x[1:-1]  # It has come to rest.
                left = 0.0
            latest[:] = x[1:-1]
        means[piece] /= lengths[piece]


class Path(NamedTuple):
    #: At each edge of a piece, and the mean over each piece.
    edges: Floats
    means: Floats


class PeriodicChain:
    def __init__(self, lengths: Floats, joining: Floats, leaving: Floats) -> None:
        """`joining` has a row for each piece, and `leaving` an entry for each busy count."""
        self._arguments = lengths, np.ascontiguousarray(joining), leaving
        #: About how much of its start the solution forgets in one period.
        self._forgetting = min(float(lengths.sum() * leaving[1]), 1.0)

    def occupancy(self) -> Floats:
        """For each piece, the share of its time that is spent at each busy count."""
        joining = self._arguments[1]
        source = np.zeros_like(joining)
        source[:, 0] = joining[:, 0]
        above = self._repeating(source, backwards=False).means
        return np.maximum(-np.diff(above, prepend=1.0, append=0.0), 0.0)

    def costs(self, income: Floats) -> Path:
        return self._repeating(-np.diff(income, append=0.0), backwards=True)

    def _through_period(self, start: Floats, source: Floats, backwards: bool) -> Path:
        count, size = source.shape
        path = Path(edges=np.empty((count + 1, size)), means=np.zeros((count, size)))
        path.edges[-1 if backwards else 0] = start
        order = np.arange(count - 1, -1, -1) if backwards else np.arange(count)
        at_once = max(_ENTRIES_AT_ONCE // size, 1)
        for done in range(0, count, at_once):
            pieces = order[done : done + at_once]
            _through_pieces(*self._arguments, source, backwards, pieces, *path)
        return path

    def _repeating(self, source: Floats, backwards: bool) -> Path:
        size, last = source.shape[1], 0 if backwards else -1

        def follow(start: Floats, source: Floats = source) -> Path:
            return self._through_period(start, source, backwards)

        def forgotten(x: Floats) -> Floats:
            return np.asarray(x - follow(x.ravel(), np.zeros_like(source)).edges[last])

        start = follow(np.zeros(size)).edges[last].copy()
        for _ in range(8):
            path = follow(start)
            mismatch = path.edges[last] - start
            allowed = max(1e-11 * self._forgetting, 1e-15 * np.sqrt(len(source)))
            if np.abs(mismatch).max() <= allowed * np.abs(path.edges).max() + 1e-200:
                return path
            system = LinearOperator((size, size), forgotten, dtype=np.float64)
            scale = np.abs(mismatch).max()
            change = gmres(system, mismatch / scale, rtol=1e-7, restart=min(size, 300), maxiter=3)
            start = start + scale * change[0]
        raise ConvergenceError("the periodic steady state did not converge")
