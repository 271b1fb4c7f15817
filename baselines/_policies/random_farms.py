"""Generated farms, for agents that should work on a farm that their author never saw.

What a seed gives is frozen, so nothing here may change: not a number, nor the order of the draws.
"""

from collections.abc import Callable
from functools import lru_cache

from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import one_of, whole
from farmenv.baselines._policies.families import FAMILIES, Draws, Table, farm_of_family, short
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.solve import optimum_of

#: The least that the optimum earns over the best fixed price, as a share of θ*.
_LEAST_GAP = 0.005


def _exponential(draw: Draws, unit: float) -> Table:
    return {"law": "exponential", "mean": unit}


def _constant(draw: Draws, unit: float) -> Table:
    return {"law": "constant", "value": unit}


def _even(draw: Draws, unit: float) -> Table:
    return {"law": "uniform", "low": 0.0, "high": short(2 * unit)}


def _skewed(draw: Draws, unit: float) -> Table:
    return {"law": draw.one_of(["gamma", "lognormal"]), "mean": unit, "cv": draw.scale(0.3, 2)}


def _bursts(draw: Draws, unit: float) -> Table:
    return {"law": "gamma", "mean": unit, "cv": draw.scale(1.5, 4)}


def _batches(draw: Draws, unit: float) -> Table:
    size = draw.one_of([2, 3, 5])
    return {"law": "discrete", "values": [0.0, short(size * unit)], "weights": [size - 1, 1]}


def _weibull(draw: Draws, unit: float) -> Table:
    return {"law": "weibull", "mean": unit, "shape": draw.scale(0.7, 3)}


def _pareto(draw: Draws, unit: float) -> Table:
    return {"law": "pareto", "scale": unit, "shape": draw.scale(2, 5)}


def _bounded(draw: Draws, unit: float) -> Table:
    low = draw.one_of([0.0, short(unit * draw.between(0.1, 0.6))])
    return {"law": "uniform", "low": low, "high": unit}


def _beta(draw: Draws, unit: float) -> Table:
    shapes = [draw.scale(0.8, 4), draw.scale(0.8, 4)]
    return {"law": "scipy", "family": "beta", "shapes": shapes, "scale": unit}


def _ladder(draw: Draws, unit: float, count: int) -> tuple[list[float], list[float]]:
    """Rising values, and falling weights."""
    values, weights = [unit], [1.0]
    for _ in range(count - 1):
        values.append(short(values[-1] * draw.scale(1.3, 3.5)))
        weights.append(short(weights[-1] * draw.scale(0.1, 0.8)))
    return values, weights


def _tiers(draw: Draws, unit: float) -> Table:
    values, weights = _ladder(draw, unit, draw.one_of([2, 3, 4, 5]))
    return {"law": "discrete", "values": values, "weights": weights}


def _peaks(draw: Draws, unit: float) -> Table:
    means, weights = _ladder(draw, unit, draw.one_of([2, 3, 4]))
    parts = [{"law": "lognormal", "mean": mean, "cv": draw.scale(0.07, 0.3)} for mean in means]
    return {"law": "mixture", "weights": weights, "components": parts}


_Maker = Callable[[Draws, float], Table]
#: A kind that is listed twice is twice as likely.
_INTERARRIVALS: list[_Maker] = [
    _exponential,
    _exponential,
    _constant,
    _even,
    _skewed,
    _bursts,
    _batches,
]
_VALUATIONS: list[_Maker] = [
    *(_exponential, _skewed, _weibull, _pareto),
    *(_bounded, _beta, _tiers, _tiers, _peaks, _peaks),
]


def random_scenario(seed: int, like: str | None = None) -> Scenario:
    """A generated farm, which is the same in every release.

    By default it has 2 to 50 servers and one class of jobs, with its own load, units, arrivals and
    valuations. Its optimum earns at least 0.5% more than the best fixed price, or in a family 1%.
    The top of its action space is drawn too, so that it says little of where to price.

    Args:
        seed: A whole number, 0 or more. Results are reported on seeds below 1,000, so tune on
            others.
        like: A farm of `hard-v1` or one with a slowdown, for a variation of it. Wherever a scenario
            is named, "random-3" and "random-spot-3" stand for the results of this function.

    Example:
        >>> 2 <= random_scenario(1000).servers <= 50
        True
        >>> random_scenario(1000, like="spot") == Scenario.load("random-spot-1000")
        True
    """
    seed = whole("seed", seed)
    return _single_class(seed) if like is None else _like(one_of("family", like, FAMILIES), seed)


@lru_cache(maxsize=256)  # A farm takes up to some seconds, and a tuner asks for it in each trial.
def _like(family: str, seed: int) -> Scenario:
    draw = Draws(f"{family} {seed}")
    while True:
        if _has_gap(farm := farm_of_family(family, draw), FAMILIES[family].least_gap):
            return farm


@lru_cache(maxsize=256)
def _single_class(seed: int) -> Scenario:
    draw = Draws(seed)
    # These are drawn once, or the kinds whose revenue gaps are often small would be rare.
    interarrivals, valuations = draw.one_of(_INTERARRIVALS), draw.one_of(_VALUATIONS)
    while True:
        servers, load = round(draw.scale(2, 50)), draw.scale(1, 20)
        duration, money = draw.scale(0.01, 1000), draw.scale(0.01, 1000)
        arrivals = interarrivals(draw, short(duration / (load * servers)))
        farm = Scenario(servers, arrivals, _exponential(draw, duration), valuations(draw, money))
        if _has_gap(farm, _LEAST_GAP):
            highest = optimum_of(farm).prices.max()
            return farm.replace(max_price=short(highest * draw.scale(1.25, 10)))


def _has_gap(farm: Scenario, least: float) -> bool:
    return best_uniform(farm).revenue_rate <= (1 - least) * optimum_of(farm).revenue_rate
