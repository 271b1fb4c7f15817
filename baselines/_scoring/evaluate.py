"""The exact score of a policy of the busy count."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from farmenv._model.prices import Prices, allowed_prices, price_vector, table_shape
from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import Floats, frozen
from farmenv._plumbing.errors import InputError, NoOptimumError
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._solvers.choose import exact_model
from farmenv.baselines._solvers.solve import solve


@dataclass(frozen=True, eq=False)
class Score:
    """What a policy earns, beside the optimum θ* and the best uniform price."""

    #: R.
    revenue_rate: float
    #: R / θ*; None where there is no optimum.
    ratio: float | None
    #: 0 for the best uniform price and 1 for the optimum; None where they are all but equal.
    gap_closed: float | None
    #: The chance that an arrival finds no free server.
    blocking: float
    #: The chance that an arrival finds each busy count; None on an infinite farm.
    occupancy: Floats | None
    #: The price in each state; its mean, if that does not fix the price.
    prices: Floats
    #: None for an exact score. For a simulated one, a 95% interval for `revenue_rate`.
    interval: tuple[float, float] | None = None


def evaluate(
    scenario: ScenarioLike, prices: Prices, probabilities: ArrayLike | None = None
) -> Score:
    """Score a policy exactly, as R = λ·Σ_k π_k·p_k·P[V ≥ p_k] over its Markov chain.

    `prices` is a price for each busy count below K, one price, or a function of the busy count.
    Where the regime is observed, it may be a row of prices for each regime.
    For a random policy, `prices` lists the n prices in use, and row k of the K × n table
    `probabilities` gives the chance of each when k servers are busy. Where the regime is
    observed, there may be such a table for each regime.
    """
    scenario = Scenario.load(scenario)
    model = exact_model(scenario)
    if probabilities is None:
        quoted = paid = price_vector(scenario, prices)
        accept = scenario.valuation.survival(quoted)
    else:
        menu = allowed_prices(scenario, prices).ravel()
        table = _checked_table(probabilities, table_shape(scenario), len(menu))
        sales = table * scenario.valuation.survival(menu)
        quoted, accept = table @ menu, np.minimum(sales.sum(axis=-1), 1)
        paid = sales @ menu / np.maximum(accept, 1e-300)
    revenue_rate, occupancy, blocking = model.evaluate(paid, accept)
    ratio, gap_closed = standing(scenario, revenue_rate)
    return Score(revenue_rate, ratio, gap_closed, blocking, occupancy, frozen(quoted))


def mean_score(scenario: Scenario, tables: Floats) -> Score:
    """The exact mean over farms that are alike, each of which quotes its own table of prices."""
    if (tables == tables[0]).all():
        return evaluate(scenario, tables[0])
    scores = [evaluate(scenario, table) for table in tables]
    revenue_rate = float(np.mean([score.revenue_rate for score in scores]))
    return Score(
        revenue_rate,
        *standing(scenario, revenue_rate),
        blocking=float(np.mean([score.blocking for score in scores])),
        occupancy=frozen(frozen([score.occupancy for score in scores]).mean(axis=0)),
        prices=frozen(tables.mean(axis=0)),
    )


def standing(scenario: Scenario, revenue_rate: float) -> tuple[float | None, float | None]:
    """The `ratio` and `gap_closed` of a revenue rate."""
    try:
        optimum, uniform = yardsticks(scenario)
    except NoOptimumError:
        return None, None
    gap = optimum - uniform
    return (
        revenue_rate / optimum if optimum > 0 else None,
        (revenue_rate - uniform) / gap if gap > 1e-6 * optimum else None,
    )


@lru_cache(maxsize=64)
def yardsticks(scenario: Scenario) -> tuple[float, float]:
    """θ*, and the best uniform price's revenue rate."""
    return solve(scenario).revenue_rate, best_uniform(scenario).revenue_rate


def _checked_table(probabilities: ArrayLike, shape: tuple[int, ...], prices: int) -> Floats:
    try:
        table = np.asarray(probabilities, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("probabilities must be a table of numbers") from None
    states = shape[-1]
    if table.shape not in ((states, prices), (*shape, prices)):
        by_regime = f", or be {shape[0]} such tables (one for each regime)" * (len(shape) > 1)
        raise InputError(
            f"probabilities must have {states} rows (one for each busy count below K) and "
            f"{prices} columns (one for each price){by_regime}, not shape {table.shape}"
        )
    sums = table.sum(axis=-1, keepdims=True)
    if not (np.all(table >= 0) and np.all(np.abs(sums - 1) < 1e-5)):
        raise InputError("each row of probabilities must be non-negative and sum to 1")
    return np.asarray(table / sums)
