"""The search for the best prices that never change: one price, or one for each class."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import scipy
from numpy.typing import ArrayLike

from farmenv._distributions.base import Unimodal
from farmenv._model.demand import Demand
from farmenv._model.scenario import natural_bounds
from farmenv._model.waiting import FixedPriceWithWaits
from farmenv._plumbing.checks import Flags, Floats
from farmenv._plumbing.errors import ConvergenceError
from farmenv.baselines._solvers.model import TOLERANCE, ExactModel

#: The rough search tries about this many quantiles of each class, and its likeliest atoms.
_QUANTILES, _ATOMS = 14, 16
#: Each round of the fine search goes on from a few answers that are this near to the best, until a
#: sweep gains less than the second figure.
_FINALISTS, _ROUNDS = 4, ((0.02, 1e-5), (5e-4, 1e-10))
#: An approximate revenue may misjudge which of two peaks is higher, by up to this share.
_MISJUDGED = 0.1
#: Its peak tends to lie past the true one, so these shares of the way there are tried in turn.
_STEPS = 0.7, 1, 0.25
#: On a farm with no more states, the whole of each menu is tried exactly.
_FEW_STATES = 500
_ROUNDS_IF_SLOW = ((_MISJUDGED, 1e-4),)
#: Past this many, an exact revenue is slow, and the search ends at the precision of its check.
_MANY_STATES = 10_000
_MOST_SWEEPS, _LEAST_GAIN, _MOST_RIVALS = 500, 5e-10, 100
#: Of rows of prices.
_Revenue = Callable[[Floats], Floats]
#: The same of one class's prices, with the others held. A search finds a peak of it from a start.
_Line = Callable[[ArrayLike], Floats]
_LineSearch = Callable[[_Line, float], float]


def best_fixed_price(model: ExactModel, demand: Demand) -> float:
    demand = _with_every_corner(model, demand, 0)
    if not model.is_slow:
        return demand.maximise(lambda prices: model.fixed(prices[:, None]).revenue_rate)
    known: dict[float, float] = {}
    scenario = model.scenario
    room = scenario.servers * scenario.service_rate / scenario.arrival_rate

    def revenue(prices: Floats) -> Floats:
        """A price that could not win even with no job lost to chance counts as earning nothing."""
        ceilings = (
            model.farm.billing_rate
            * prices
            * np.minimum(demand.distribution.survival(prices), room)
        )
        for ceiling, price in sorted(zip(ceilings, prices, strict=True), reverse=True):
            if price not in known and ceiling >= max(known.values(), default=0.0):
                known[price] = float(model.fixed(np.array([[price]])).revenue_rate[0])
        return np.array([known.get(price, 0.0) for price in prices])

    return demand.maximise(revenue, sparing=True)


def best_by_class(model: ExactModel, demands: list[Demand]) -> Floats:
    """Shutting a class out is often best, so revenue has many peaks. Each subset gets a climb."""
    shut = np.array(natural_bounds(model.scenario))
    loads = model.scenario.arrival_rate * model.farm.shares * model.farm.durations
    greedy = [demand.greedy_price() for demand in demands]
    demands = [_with_every_corner(model, demand, number) for number, demand in enumerate(demands)]
    menus = [_rough_menu(*of_class) for of_class in zip(demands, shut, loads, strict=True)]
    is_open = (np.arange(1, 2 ** len(shut))[:, None] >> np.arange(len(shut))) % 2 == 1
    prices = np.where(is_open, greedy, shut)
    for _ in range(2):
        _rough_sweep(model.rough_revenue, menus, prices, may_move=is_open)
    within_subsets = prices
    for _ in range(_MOST_SWEEPS):
        before = prices = np.unique(prices, axis=0)
        prices = prices.copy()
        _rough_sweep(model.rough_revenue, menus, prices, np.ones(prices.shape, dtype=bool))
        if np.array_equal(prices, before):
            break
    climbed = np.vstack([prices, within_subsets])
    lines = [_nearest(d) if model.is_slow and _is_plain(d) else _highest(d) for d in demands]
    for near, least_gain in _ROUNDS_IF_SLOW if model.is_slow else _ROUNDS:
        starts = _finalists(model.rough_revenue, climbed, shut, near)
        climbed = np.array([_climb(model.rough_revenue, lines, row, least_gain) for row in starts])
    if model.is_slow:
        starts = _finalists(
            lambda rows: model.fixed(rows).revenue_rate, climbed, shut, _MISJUDGED / 2
        )
        climbed = np.array([_exact_climb(model, demands, menus, start) for start in starts])
    # Far out in a tail all prices are alike, and the one at the bound can be played.
    options = np.array([*np.minimum(climbed, shut), *climbed])
    revenue = model.fixed(options).revenue_rate
    return np.asarray(options[np.argmax(revenue >= revenue.max() * (1 - 1e-9))])


def _with_every_corner(model: ExactModel, demand: Demand, job_class: int) -> Demand:
    """The demand whose candidates hold every corner of one fixed price's revenue."""
    if not model.farm.has_delay:
        return demand
    return FixedPriceWithWaits(demand, model.layout.delays_with_room(job_class))


def _rough_menu(demand: Demand, shut: float, load: float) -> Floats:
    prices = demand.candidates
    falling = demand.distribution.survival(prices)
    # An overloaded farm sells to a small share of a class, so the tail gets its own quantiles.
    tail = 0.1 * 0.7 ** np.arange(1, math.log(max(load, 1) * 10, 1 / 0.7))
    chances = np.append(np.linspace(0.99, 0.1, _QUANTILES), tail)
    near = np.maximum(np.searchsorted(-falling, -chances, side="right") - 1, 0)
    values, mass = demand.distribution.atoms()
    quantiles = demand.net_of_delays(prices[near], [0, 0.3, 0.6])
    atoms = demand.net_of_delays(values[np.argsort(-mass)[:_ATOMS]], [0, 0.1, 0.3, 0.6, 1])
    return np.unique(np.minimum([*quantiles, *atoms, shut], shut))


def _rough_sweep(
    revenue_of: _Revenue, menus: list[Floats], prices: Floats, may_move: Flags
) -> None:
    """Class after class, move each row's price to the best on the menu, in place."""
    for number, menu in enumerate(menus):
        rows = np.flatnonzero(may_move[:, number])
        tried = np.repeat(prices[rows, None], len(menu), axis=1)
        tried[..., number] = menu
        revenue = revenue_of(tried.reshape(-1, len(menus)))
        prices[rows, number] = menu[revenue.reshape(len(rows), -1).argmax(axis=1)]


def _finalists(revenue_of: _Revenue, prices: Floats, shut: Floats, near: float) -> Floats:
    """The best rows, no two of which serve the same classes."""
    revenue = revenue_of(prices)
    order = np.argsort(-revenue)[: np.count_nonzero(revenue >= (1 - near) * revenue.max())]
    firsts = np.unique(prices[order] < shut, axis=0, return_index=True)[1]
    return prices[order[np.sort(firsts)[:_FINALISTS]]]


def _is_plain(demand: Demand) -> bool:
    return isinstance(demand.distribution, Unimodal)


def _highest(demand: Demand) -> _LineSearch:
    return lambda line, start: demand.maximise(line)


def _nearest(demand: Demand) -> _LineSearch:
    return partial(_nearest_peak, demand)


def _climb(
    revenue_of: _Revenue, searches: list[_LineSearch], start: Floats, least_gain: float
) -> Floats:
    """Class after class, move its price to a peak."""
    prices = start.copy()

    def revenue_with(number: int, options: ArrayLike) -> Floats:
        return revenue_of(_varied(prices, number, options))

    best = float(revenue_of(prices[None])[0])
    for _ in range(_MOST_SWEEPS):
        for number, search in enumerate(searches):
            prices[number] = search(partial(revenue_with, number), prices[number])
        before, best = best, float(revenue_of(prices[None])[0])
        if best <= before * (1 + least_gain):
            return prices
    raise _unsettled()


def _exact_climb(
    model: ExactModel, demands: list[Demand], menus: list[Floats], prices: Floats
) -> Floats:
    """From the approximate revenue's peak to the true one, with few calls of `fixed`."""
    states = model.layout.space.count
    is_small, least_gain = (
        states <= _FEW_STATES,
        TOLERANCE if states > _MANY_STATES else _LEAST_GAIN,
    )
    nearest, are_plain = list(map(_nearest, demands)), list(map(_is_plain, demands))

    @cache
    def revenue(*prices: float) -> float:
        return float(model.fixed(np.array([prices])).revenue_rate[0])

    def moves() -> Iterator[Floats]:
        """The cheapest to find come first."""
        nearby = model.revenue_near(prices)
        peak = _climb(nearby, nearest, prices, least_gain)
        if is_promising := nearby(peak[None])[0] > enough:
            yield from (np.where(are_plain, prices + s * (peak - prices), peak) for s in _STEPS)
        rivals = [
            row
            for each in (nearby, model.rough_revenue)
            for row in _rivals(each, demands, menus, prices, is_small)
        ]
        yield max(rivals, key=lambda row: revenue(*row), default=prices)
        if is_promising:  # The approximation is no guide here.
            yield _climb(lambda rows: np.array([revenue(*rows[0])]), nearest, prices, least_gain)

    for _ in range(_MOST_SWEEPS):
        enough = revenue(*prices) * (1 + least_gain)
        if (better := next((row for row in moves() if revenue(*row) > enough), None)) is None:
            return prices
        prices = better
    raise _unsettled()


def _rivals(
    revenue_of: _Revenue,
    demands: list[Demand],
    menus: list[Floats],
    prices: Floats,
    not_only_peaks: bool,
) -> Iterator[Floats]:
    """Rows that differ from `prices` in one class, earn about as much, and are peaks there."""
    least = (1 - _MISJUDGED) * revenue_of(prices[None])
    for number, (demand, menu) in enumerate(zip(demands, menus, strict=True)):
        if not _is_plain(demand):
            menu = np.append(menu, demand.candidates[:: len(demand.candidates) // _MOST_RIVALS + 1])
            menu = np.append(menu, menu * (1 + 1e-6))  # Revenue falls just above each atom.
        rows = _varied(prices, number, np.union1d(menu, prices[number]))
        revenue = np.pad(revenue_of(rows), 1)
        is_peak = (revenue[1:-1] > revenue[:-2] * (1 + 1e-9)) & (revenue[1:-1] >= revenue[2:])
        is_near = revenue[1:-1] >= least
        yield from rows[is_near & (is_peak | not_only_peaks)]


def _varied(prices: Floats, number: int, options: ArrayLike) -> Floats:
    """A row of `prices` for each of one class's options."""
    rows = np.tile(prices, (np.size(options), 1))
    rows[:, number] = options
    return rows


def _unsettled() -> ConvergenceError:
    return ConvergenceError(f"the search for fixed prices did not settle in {_MOST_SWEEPS} sweeps")


def _nearest_peak(demand: Demand, line: _Line, start: float) -> float:
    """Step along the candidates while that pays, and then search between two neighbours."""
    revenue = cache(lambda price: float(line(price)[0]))
    prices: list[float] = np.union1d(demand.candidates, [start]).tolist()
    place, last = prices.index(start), len(prices) - 1
    while True:
        near = [min(max(place + step, 0), last) for step in (0, -4, -1, 1, 4)]
        best = max(near, key=lambda each: revenue(prices[each]))
        if revenue(prices[best]) <= revenue(prices[place]) * (1 + 1e-10):
            break
        place = best
    if not demand.distribution.pieces():
        return prices[place]
    low, high = prices[max(place - 1, 0)], prices[min(place + 1, last)]
    options = {"xatol": 1e-3 * (high - low)}
    between = scipy.optimize.minimize_scalar(
        lambda price: -revenue(price), bounds=(low, high), options=options
    ).x
    return float(max(prices[place], between, key=revenue))
