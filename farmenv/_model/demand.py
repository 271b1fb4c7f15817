"""The best price against a valuation distribution: the paper's u*(B) and m(B)."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from farmenv._distributions import Distribution, Exponential
from farmenv._distributions.base import Continuous, Unimodal
from farmenv._distributions.mixture import MANY
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import NoOptimumError

# Quantiles at which each continuous piece is scanned: closely in its body, sparsely in its tails.
_SCAN: Floats = np.concatenate(
    [np.arange(-36, -8, 1), np.arange(-8, 12, 0.1), np.arange(12, 40, 0.5), np.arange(40, 240, 8)]
)
#: Any other shape is scanned until its density explains each cell's mass, to within this share of
#: the chance of a sale, or until it has so many prices.
_UNEXPLAINED, _MOST_SCANNED = 1e-6, 50_000
_CHUNK = 1 << 14
#: A price this many times the highest valuation turns every job away.
PAST_THE_TOP = 1.1
#: From costs to the best prices and their chances of acceptance.
Response = Callable[[Floats], tuple[Floats, Floats]]


class Responder(Protocol):
    """What a solver needs of a demand."""

    searches: bool

    def best(self, costs: Floats, rough: bool = False) -> tuple[Floats, Floats]: ...

    def most_missed(self, costs: Floats, enough: float) -> float: ...


class Demand:
    """The prices that may be quoted to a valuation distribution, and searches for the best of them.

    Margin (price − cost)·P[V ≥ price] can have several peaks, on an atom or at an edge. So every
    atom, edge and scanned quantile is a candidate, and so is each peak between two of them.
    """

    def __init__(
        self,
        dist: Distribution,
        max_price: float | None = None,
        menu: Floats | None = None,
        *,
        may_refuse: bool = False,
        min_price: float = 0.0,
    ) -> None:
        """`menu`, if given, holds the only prices allowed.

        With `may_refuse`, a price above every valuation is a candidate too. It is needed where a
        sale can cost more than any job would pay.
        """
        if menu is None and max_price is None and math.isinf(dist.expectation):
            raise NoOptimumError(
                "there is no optimum: the valuations' tail is so heavy that revenue keeps "
                "rising with the price; set max_price"
            )
        self.distribution = dist
        self.max_price, self.menu = max_price, menu
        self._cap = math.inf if max_price is None else max_price
        self._may_refuse, self._floor = may_refuse, min_price
        self._smooth = menu is None and bool(dist.pieces())
        #: Whether `best` must search between the candidates, so that a rough answer is quicker.
        self.searches = self._smooth and not isinstance(dist, Exponential)

    @cached_property
    def candidates(self) -> Floats:
        """Increasing prices, between which the demand curve is smooth."""
        if self.menu is not None:
            return np.unique(self.menu)
        parts = [np.array([self._cap]), self.distribution.atoms()[0]]
        pieces = [piece for _, piece in self.distribution.pieces()]
        for piece in pieces:
            scan = piece.at_log_odds(_SCAN) if isinstance(piece, Unimodal) else _fine_scan(piece)
            parts += [_shared(scan) if len(pieces) > MANY else scan, np.array(piece.support())]
        prices = np.unique(np.concatenate(parts))
        top = min(self._cap, self.distribution.support()[1], 1e200)
        prices = np.append(self._floor, prices[(prices > self._floor) & (prices <= top)])
        if self._may_refuse:
            prices = np.union1d(prices, [min(PAST_THE_TOP * prices[-1], self._cap)])
        return prices

    def best(self, costs: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        """For each cost, the price with the largest margin and the chance that it is accepted.

        A `rough` answer may be only the best of the candidates.
        """
        if not self._smooth or (rough and self.searches):
            return self._best_candidate(costs)
        if isinstance(self.distribution, Exponential):
            prices = np.clip(costs + self.distribution.mean, self._floor, self._cap)
            return prices, self.distribution.survival(prices)
        flat = costs.ravel()
        chunks = [self._search(flat[i : i + _CHUNK]) for i in range(0, flat.size, _CHUNK)]
        prices, accept = np.concatenate(chunks, axis=1).reshape(2, *costs.shape)
        return prices, accept

    def most_missed(self, costs: Floats, enough: float) -> float:
        """A proven bound on how far `best` falls short of the best margin, at any of these costs.

        The proof stops once it is down to `enough`.
        """
        if not self.searches:
            return 0.0  # Every price that can be best was tried.
        costs = np.unique(costs)
        found = BestMargins(costs, *self.best(costs))
        return most_missed(self.distribution, self.candidates, found, enough)

    def _best_candidate(self, costs: Floats) -> tuple[Floats, Floats]:
        prices, accept, switches = self.envelope
        corner = np.searchsorted(switches, costs)
        return prices[corner], accept[corner]

    def net_of_delays(self, totals: Floats, quantiles: list[float]) -> Floats:
        """Prices that come to these totals, with these quantiles of a job's delay cost."""
        return totals

    def greedy_price(self) -> float:
        """The best price when a sale costs nothing, as with no shortage of servers."""
        return float(self.best(np.zeros(1))[0][0])

    def margin(self, costs: Floats) -> Floats:
        """m(cost), the largest expected margin from one arrival."""
        prices, accept = self.best(costs)
        return (prices - costs) * accept

    def maximise(
        self, revenue: Callable[[Floats], Floats], highest: float = math.inf, sparing: bool = False
    ) -> float:
        """The price up to `highest` at which `revenue`, a function of many prices, is largest.

        `sparing` asks about fewer prices, in more calls.
        """
        prices = self.candidates[: np.searchsorted(self.candidates, highest) + 1]
        values = np.concatenate([revenue(prices[i : i + 256]) for i in range(0, len(prices), 256)])
        if not self._smooth:
            return float(prices[values.argmax()])
        padded = np.pad(values, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        peaks = peaks[np.argsort(-values[peaks])[:8]]
        peaks = peaks[values[peaks] >= 0.9 * values.max()]
        # Close in on each peak from both sides apart, since the curve may jump at the peak.
        low = prices[np.concatenate([np.maximum(peaks - 1, 0), peaks])]
        high = prices[np.concatenate([peaks, np.minimum(peaks + 1, len(prices) - 1)])]
        rows = np.arange(len(low))
        rounds, parts = (14, 4) if sparing else (9, 20)
        for _ in range(rounds):
            tried = np.linspace(low, high, parts + 1, axis=1)
            found = revenue(tried.ravel()).reshape(tried.shape)
            top = found.argmax(axis=1)
            low, high = tried[rows, np.maximum(top - 1, 0)], tried[rows, np.minimum(top + 1, parts)]
        if found.max() > values.max() * (1 + 1e-14):
            return float(tried.flat[found.argmax()])
        return float(prices[values.argmax()])

    @cached_property
    def envelope(self) -> tuple[Floats, Floats, Floats]:
        """The candidates that are best at some cost, their acceptance, and the costs between."""
        prices: list[float] = []
        accept: list[float] = []
        switches: list[float] = []
        chances = self.distribution.survival(self.candidates)
        for price, chance in zip(self.candidates.tolist(), chances.tolist(), strict=True):
            switch = -math.inf
            while prices:
                if chance < accept[-1]:
                    switch = prices[-1] - (price - prices[-1]) * chance / (accept[-1] - chance)
                    if switch > switches[-1]:
                        break
                switch = -math.inf
                del prices[-1], accept[-1], switches[-1]
            prices.append(price)
            accept.append(chance)
            switches.append(switch)
        return np.array(prices), np.array(accept), np.array(switches[1:])

    @cached_property
    def _cells(self) -> Floats:
        """The gaps between candidates that can hold a peak.

        Rows are the price, its acceptance, its density and the cost whose margin is flat there,
        each just inside the lower and the upper end.
        """
        ends = np.stack([self.candidates[:-1] * (1 + 1e-14), self.candidates[1:] * (1 - 1e-14)])
        accept, density = self.distribution.survival(ends), self.distribution.density(ends)
        with np.errstate(all="ignore"):
            flat_at = ends - accept / density
        usable = (flat_at[0] < flat_at[1]) & (ends[0] < ends[1])
        return np.stack([ends, accept, density, flat_at])[..., usable]

    def _search(self, costs: Floats) -> tuple[Floats, Floats]:
        prices, accept = self._best_candidate(costs)
        margins = (prices - costs) * accept
        # A cell holds a peak for the costs that lie between its two flat costs.
        ends, chances, densities, flat_at = self._cells
        order = np.argsort(costs, kind="stable")
        first, last = np.searchsorted(costs[order], flat_at)
        counts = last - first
        cell = np.repeat(np.arange(len(counts)), counts)
        owner = order[np.arange(len(cell)) - (np.cumsum(counts) - last)[cell]]
        could_win = (ends[1, cell] - costs[owner]) * chances[0, cell] >= margins[owner]
        cell, owner = cell[could_win], owner[could_win]
        ends, costs = ends[:, cell], costs[owner]
        peaks, sold = self._peaks(
            costs, ends, _slope(ends - costs, chances[:, cell], densities[:, cell])
        )
        found = (peaks - costs) * sold
        np.maximum.at(margins, owner, found)
        won = found == margins[owner]
        prices[owner[won]], accept[owner[won]] = peaks[won], sold[won]
        return prices, accept

    def _peaks(self, costs: Floats, ends: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Where the margin's slope changes sign in each cell, by Anderson-Björck false position."""
        (old, last), (at_old, at_last) = ends, slopes
        peaks, accept = np.empty((2, len(costs)))
        live = np.arange(len(costs))
        for _ in range(60):
            with np.errstate(all="ignore"):
                share = np.fmax(np.fmin(at_last / (at_last - at_old), 1), 0)
                peaks[live] = new = last - share * (last - old)
                accept[live] = sold = self.distribution.survival(new)
                at_new = _slope(new - costs[live], sold, self.distribution.density(new))
                damping = 1 - at_new / at_last
            crossed = at_new * at_last < 0
            at_old = np.where(crossed, at_last, at_old * np.where(damping > 0, damping, 0.5))
            old = np.where(crossed, last, old)
            going = (np.abs(at_new) > 1e-11) & (np.abs(new - old) > 1e-14 * new)
            if not going.any():
                break
            live, old, last, at_old, at_last = (x[going] for x in (live, old, new, at_old, at_new))
        return peaks, accept


@lru_cache(maxsize=32)
def _fine_scan(piece: Continuous) -> Floats:
    """Quantiles alone would step over the gaps and the spikes of a histogram, say."""
    scan = np.append(piece.at_log_odds(_SCAN), piece.support())
    scan = np.unique(scan[(scan >= 0) & (scan < 1e200)])
    low, high = scan[:-1], scan[1:]
    while 0 < len(low) < _MOST_SCANNED - len(scan):
        middle = (low + high) / 2
        first, last = piece.survival(low), piece.survival(high)
        with np.errstate(over="ignore", invalid="ignore"):
            by_simpson = [1, 4, 1] @ piece.density(np.array([low, middle, high])) * (high - low) / 6
        least = _UNEXPLAINED * first + 1e-15  # Many of scipy's tails are 1 less a sum.
        is_rough = (np.abs(first - last - by_simpson) > least) & (first - last > least)
        is_rough &= high - low > 1e-9 * high
        low, middle, high = low[is_rough], middle[is_rough], high[is_rough]
        scan, low, high = np.append(scan, middle), np.append(low, middle), np.append(middle, high)
    return scan


def _shared(scan: Floats) -> Floats:
    """About as fine a scan, on multiples of powers of two, so that pieces that overlap share it."""
    scan = np.unique(scan[(scan > 1e-200) & (scan < 1e200)])
    if len(scan) < 2:
        return scan
    gaps = np.diff(scan)
    spacing = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    # Quantiles crowd towards a bounded piece's edges, where one peak at most can lie.
    body = np.subtract(*np.quantile(scan, [0.6, 0.3]))
    spacing = np.maximum(spacing, np.minimum(body, scan) / 256)
    step = 2.0 ** np.floor(np.log2(spacing))
    return np.asarray(np.rint(scan / step) * step)


def _slope(markup: Floats, accept: Floats, density: Floats) -> Floats:
    """The slope of the margin in the price, squeezed into [−1, 1] so that it has no unit."""
    with np.errstate(over="ignore"):
        loss = np.minimum(np.maximum(markup * density, -1e300), 1e300)
    return (accept - loss) / (accept + np.abs(loss) + 1e-300)


# A proof that the search for the best price missed nothing, by branch and bound.
#
# Between two tried prices a and b, the chance of a sale cannot rise. It falls at least as fast as
# any known lower bound φ on the density, so S(p) ≤ S(a) − φ·(p − a). That bounds the margin at
# every cost at once. The cells whose bound beats the search are split, until none does or the work
# is spent.


_PARTS, _MOST_PRICES, _MOST_ROUNDS = 8, 300_000, 100


class BestMargins:
    """The margins m(c) that a search found, for increasing `costs`."""

    def __init__(self, costs: Floats, prices: Floats, accept: Floats) -> None:
        self._costs, self._falling = costs, -accept
        self._margins = (prices - costs) * accept

    def excess(self, income: Floats, chance: Floats) -> Floats:
        """The most by which an offer with this mean income and chance of a sale beats them.

        m is convex with the slope −P[sale], so that is at a cost where the two chances cross.
        """
        crossing = np.searchsorted(self._falling, -chance)
        near = np.clip([crossing - 1, crossing], 0, len(self._costs) - 1)
        return np.asarray((income - self._costs[near] * chance - self._margins[near]).max(axis=0))


def most_missed(dist: Distribution, tried: Floats, found: BestMargins, enough: float) -> float:
    """The most by which a price between the `tried` ones can beat `found`, or else `enough`."""
    cells = _bounded(dist, found, tried[:-1], tried[1:])
    spent = 0
    for _ in range(_MOST_ROUNDS):
        cells = cells[:, cells[2] > enough]
        low, high, excess = cells
        is_split = excess > excess.max(initial=0) / _PARTS**2
        spent += _PARTS * int(is_split.sum())
        if not is_split.any() or spent > _MOST_PRICES:
            break
        edges = np.linspace(low[is_split], high[is_split], _PARTS + 1)
        parts = _bounded(dist, found, edges[:-1].ravel(), edges[1:].ravel())
        cells = np.hstack([cells[:, ~is_split], parts])
    return float(cells[2].max(initial=enough))


def _bounded(dist: Distribution, found: BestMargins, low: Floats, high: Floats) -> Floats:
    """Rows of each cell's two ends, and of the most by which a price in it can beat `found`."""
    above_low = np.nextafter(low, np.inf)  # An atom at the lower end was tried.
    first = dist.survival(above_low)
    last = np.maximum(first - dist.least_density(above_low, high) * (high - low), 0)
    # Income against chance is then a parabola, which lies under the tangents at its ends.
    at_apex = found.excess((low * last + high * first) / 2, (first + last) / 2)
    return np.array([low, high, np.maximum(at_apex, found.excess(high * last, last))])
