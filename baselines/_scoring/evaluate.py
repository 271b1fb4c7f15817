"""The exact score of a table of prices."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from farmenv._model.layout import Layout, layout_of
from farmenv._model.prices import Prices, allowed_prices, price_table, warn_if_just_above_valuations
from farmenv._model.scenario import Scenario, ScenarioLike
from farmenv._plumbing.checks import Floats, chances_in_rows, frozen, table_of_numbers
from farmenv._plumbing.errors import ConvergenceError, InputError, NoOptimumError
from farmenv.baselines._policies.uniform import best_uniform
from farmenv.baselines._scoring.tabulation import EvaluatedTable
from farmenv.baselines._solvers.model import TOLERANCE, PolicyClass
from farmenv.baselines._solvers.solve import exact_model, optimum_of


@dataclass(frozen=True, eq=False)
class Score:
    """What a policy earns, beside the optimum θ* and the best fixed price."""

    #: R, the mean revenue per unit of time.
    revenue_rate: float
    #: R / θ*; None where there is no optimum, or it cannot be computed.
    ratio: float | None
    #: 0 for the best fixed price and 1 for the optimum; None where they are all but equal.
    gap_closed: float | None
    #: The chance that an arrival finds no room.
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
    """Score a table or a rule of prices exactly.

    Its revenue rate is R = λ·Σ_k π_k·p_k·P[V ≥ p_k], where π_k is the chance that an arrival finds
    k servers busy.

    Args:
        scenario: A built-in name, a path, a dict or a `Scenario`.
        prices: One price, an array of shape (K,) by busy count, or a function of the busy count.
            Where the regime is observed it may have a row for each regime, and on a cycle a row for
            each of any number of equal parts of the period. With classes it is one price, a price
            for each class, a function that gives either, or a table like that of `solve`.
        probabilities: For a random policy, of shape (K, n). `prices` then lists the n prices in
            use, and row k gives the chance of each when k servers are busy. Where prices have rows,
            there may be such a table for each.

    Example:
        >>> round(evaluate("paper", [1, 1, 1, 2, 2]).ratio, 3)
        0.949
    """
    scenario = Scenario.load(scenario)
    model = exact_model(scenario)
    if probabilities is None:
        table = price_table(scenario, prices)
        return mean_score(scenario, [EvaluatedTable(table, model.earnings(table))])
    menu = allowed_prices(scenario, prices).ravel()
    chances = _checked_table(probabilities, model.layout, len(menu))
    earnings = model.earnings_of_random(menu, chances)
    return mean_score(scenario, [EvaluatedTable(chances @ menu, earnings)])


def mean_score(scenario: Scenario, policies: list[EvaluatedTable]) -> Score:
    """The exact mean over farms that are alike, each of which follows one of the policies."""
    tables, earnings = zip(*policies, strict=True)
    warn_if_just_above_valuations(scenario, layout_of(scenario), tables[0])
    revenue_rate = float(np.mean([each.revenue_rate for each in earnings]))
    _require_within_bounds(scenario, revenue_rate)
    occupancies = [each.occupancy for each in earnings if each.occupancy is not None]
    return Score(
        revenue_rate,
        *standing(scenario, revenue_rate),
        blocking=float(np.mean([each.blocking for each in earnings])),
        occupancy=frozen(np.mean(occupancies, axis=0)) if occupancies else None,
        prices=frozen(np.mean(tables, axis=0)),
    )


def standing(scenario: Scenario, revenue_rate: float) -> tuple[float | None, float | None]:
    """The `ratio` and `gap_closed` of a revenue rate."""
    if (found := _references(scenario)) is None:
        return None, None
    revenue_rate, gap = attainable(scenario, revenue_rate), found.optimum - found.fixed
    return (
        revenue_rate / found.optimum if found.optimum > 0 else None,
        (revenue_rate - found.fixed) / gap if gap > 1e-6 * found.optimum else None,
    )


def attainable(scenario: Scenario, revenue_rate: float) -> float:
    """Where θ* bounds all policies, only noise or rounding takes an estimate past it."""
    found = _references(scenario)
    return min(revenue_rate, found.optimum) if found and found.bounds_all else revenue_rate


def _require_within_bounds(scenario: Scenario, exact_rate: float) -> None:
    if (found := _references(scenario)) and exact_rate > found.ceiling * (1 + TOLERANCE):
        raise ConvergenceError(
            f"these prices earn {exact_rate:.9g}, above the bound of {found.ceiling:.9g} on the "
            "optimum; check that the survival function of the valuations never rises"
        )


class _References(NamedTuple):
    #: θ*, and the best fixed price's revenue rate, or NaN if that cannot be confirmed.
    optimum: float
    fixed: float
    #: Whether θ* is the best of all policies.
    bounds_all: bool
    #: What no table of prices can exceed, by proof.
    ceiling: float


@lru_cache(maxsize=64)
def _references(scenario: Scenario) -> _References | None:
    """None where θ* does not exist, or is beyond the solver."""
    try:
        best = optimum_of(scenario)
    except (NoOptimumError, ConvergenceError):
        return None
    model, fixed = exact_model(scenario), math.nan
    with suppress(ConvergenceError):
        fixed = best_uniform(scenario).revenue_rate
    bounds_all = model.policy_class is PolicyClass.ALL
    ceiling = math.inf if model.layout.follows_clock else best.bounds[1]  # A cycle's is no proof.
    return _References(best.revenue_rate, fixed, bounds_all, ceiling)


def reference_rates(scenario: Scenario) -> tuple[float, float]:
    """θ*, and the best fixed price's revenue rate. If there are none, this raises the cause."""
    if found := _references(scenario):
        return found.optimum, found.fixed
    return optimum_of(scenario).revenue_rate, best_uniform(scenario).revenue_rate


def _checked_table(probabilities: ArrayLike, layout: Layout, prices: int) -> Floats:
    table = table_of_numbers("probabilities", probabilities)
    states = layout.shape[-1]
    if table.shape == (states, prices) and (layout.has_classes or layout.follows_clock):
        table = np.broadcast_to(table, (*layout.shape, prices))
    if table.shape[-1:] != (prices,) or not (
        table.shape[:-1] == (states,) or layout.holds(table.shape[:-1])
    ):
        by_row = "".join(
            f", or be {n} such tables (one for each {a})" for a, n in layout.axes.items()
        )
        raise InputError(
            f"probabilities must have {states} rows (one for each state in which a job is quoted) "
            f"and {prices} columns (one for each price){by_row}, not shape {table.shape}"
        )
    return chances_in_rows("probabilities", table)
