"""Generated farms, for agents that should work on a farm that their author never saw.

What a seed gives is frozen, so nothing here may change: not a number, nor the order of the draws.
Only `random.Random.random` is used, which Python promises to keep the same in all its releases.
"""

import math
import random
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import whole
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.solve import solve

T = TypeVar("T")
Table = dict[str, Any]
#: The least that the optimum earns over the best fixed price, as a share of θ*.
_LEAST_GAP = 0.005


def _short(value: float) -> float:
    """Four digits, so that the last digit of a logarithm cannot change a farm."""
    return float(f"{value:.4g}")


class _Draws:
    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed).random

    def between(self, low: float, high: float) -> float:
        return _short(low + (high - low) * self._random())

    def scale(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return _short(low * math.pow(high / low, self._random()))

    def one_of(self, options: Sequence[T]) -> T:
        return options[int(len(options) * self._random())]


def _exponential(draw: _Draws, unit: float) -> Table:
    return {"law": "exponential", "mean": unit}


def _constant(draw: _Draws, unit: float) -> Table:
    return {"law": "constant", "value": unit}


def _even(draw: _Draws, unit: float) -> Table:
    return {"law": "uniform", "low": 0.0, "high": _short(2 * unit)}


def _skewed(draw: _Draws, unit: float) -> Table:
    return {"law": draw.one_of(["gamma", "lognormal"]), "mean": unit, "cv": draw.scale(0.3, 2)}


def _bursts(draw: _Draws, unit: float) -> Table:
    return {"law": "gamma", "mean": unit, "cv": draw.scale(1.5, 4)}


def _batches(draw: _Draws, unit: float) -> Table:
    size = draw.one_of([2, 3, 5])
    return {"law": "discrete", "values": [0.0, _short(size * unit)], "weights": [size - 1, 1]}


def _weibull(draw: _Draws, unit: float) -> Table:
    return {"law": "weibull", "mean": unit, "shape": draw.scale(0.7, 3)}


def _pareto(draw: _Draws, unit: float) -> Table:
    return {"law": "pareto", "scale": unit, "shape": draw.scale(2, 5)}


def _bounded(draw: _Draws, unit: float) -> Table:
    low = draw.one_of([0.0, _short(unit * draw.between(0.1, 0.6))])
    return {"law": "uniform", "low": low, "high": unit}


def _beta(draw: _Draws, unit: float) -> Table:
    shapes = [draw.scale(0.8, 4), draw.scale(0.8, 4)]
    return {"law": "scipy", "family": "beta", "shapes": shapes, "scale": unit}


def _ladder(draw: _Draws, unit: float, count: int) -> tuple[list[float], list[float]]:
    """Rising values, and falling weights."""
    values, weights = [unit], [1.0]
    for _ in range(count - 1):
        values.append(_short(values[-1] * draw.scale(1.3, 3.5)))
        weights.append(_short(weights[-1] * draw.scale(0.1, 0.8)))
    return values, weights


def _tiers(draw: _Draws, unit: float) -> Table:
    values, weights = _ladder(draw, unit, draw.one_of([2, 3, 4, 5]))
    return {"law": "discrete", "values": values, "weights": weights}


def _peaks(draw: _Draws, unit: float) -> Table:
    means, weights = _ladder(draw, unit, draw.one_of([2, 3, 4]))
    parts = [{"law": "lognormal", "mean": mean, "cv": draw.scale(0.07, 0.3)} for mean in means]
    return {"law": "mixture", "weights": weights, "components": parts}


_Family = Callable[[_Draws, float], Table]
#: A family that is listed twice is twice as likely.
_INTERARRIVALS: list[_Family] = [
    _exponential,
    _exponential,
    _constant,
    _even,
    _skewed,
    _bursts,
    _batches,
]
_VALUATIONS: list[_Family] = [
    *(_exponential, _skewed, _weibull, _pareto),
    *(_bounded, _beta, _tiers, _tiers, _peaks, _peaks),
]


def random_scenario(seed: int) -> Scenario:
    """A farm with 2 to 50 servers, with its own load, units, arrivals and valuations.

    Its optimum earns at least 0.5% more than the best fixed price. Its `max_price` is 1.25 to 10
    times the highest optimal price, so that the action space says little of where to price. A seed
    gives the same farm in every release. Results are reported on seeds below 1,000, so tune on
    others.

    Args:
        seed: A whole number, 0 or more.

    Example:
        >>> 2 <= random_scenario(1000).servers <= 50
        True
    """
    draw = _Draws(whole("seed", seed))
    # These are drawn once, or the families whose revenue gaps are often small would be rare.
    interarrivals, valuations = draw.one_of(_INTERARRIVALS), draw.one_of(_VALUATIONS)
    while True:
        servers, load = round(draw.scale(2, 50)), draw.scale(1, 20)
        duration, money = draw.scale(0.01, 1000), draw.scale(0.01, 1000)
        arrivals = interarrivals(draw, _short(duration / (load * servers)))
        farm = Scenario(servers, arrivals, _exponential(draw, duration), valuations(draw, money))
        best = solve(farm)
        if best_uniform(farm).revenue_rate <= (1 - _LEAST_GAP) * best.revenue_rate:
            return farm.replace(max_price=_short(best.prices.max() * draw.scale(1.25, 10)))
