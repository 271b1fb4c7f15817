"""Policies of the busy count, in the forms that users give them."""

import math
import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from farmenv._model.scenario import Scenario, arrival_process, signal_kind
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError

Prices: TypeAlias = ArrayLike | Callable[[int], Any]


def allowed_prices(scenario: Scenario, prices: object) -> Floats:
    """`prices` as an array, each one a price that the scenario allows."""
    try:
        array = np.asarray(prices, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"prices must be numbers, not {reprlib.repr(prices)}") from None
    cap = math.inf if scenario.max_price is None else scenario.max_price
    wrong = array[~((array >= 0) & (array <= cap))]
    if wrong.size:
        allowed = "0 or more" if math.isinf(cap) else f"from 0 to max_price ({cap:g})"
        raise InputError(f"prices must be {allowed}, not {wrong[0]:g}")
    # An infinite price refuses every job; a huge one does too, and keeps 0·price at 0.
    return np.minimum(array, 1e200)


def table_shape(scenario: Scenario) -> tuple[int, ...]:
    """The shape of a policy's prices: one for each busy count below K, or one on an infinite farm.

    Where the regime is observed there is a row of them for each regime.
    """
    if math.isinf(scenario.servers):
        return (1,)
    if signal_kind(scenario).shows_process_state:
        return arrival_process(scenario).regime_count, int(scenario.servers)
    return (int(scenario.servers),)


def price_vector(scenario: Scenario, prices: Prices) -> Floats:
    """One price, a price for each busy count, or a function of it, in the `table_shape`."""
    if math.isinf(scenario.servers):
        if callable(prices) or allowed_prices(scenario, prices).size != 1:
            raise InputError("prices must be a single price when servers is inf")
        return allowed_prices(scenario, prices).reshape(1)
    shape, servers = table_shape(scenario), int(scenario.servers)
    if callable(prices):
        # Transposed, for a function that gives a price for each regime.
        quoted = allowed_prices(scenario, [prices(busy) for busy in range(servers)])
        prices = quoted.reshape(servers, -1).T if quoted.size > servers else quoted.ravel()
    array = allowed_prices(scenario, prices)
    if array.shape not in ((), (servers,), shape):
        given = len(array) if array.ndim == 1 else f"shape {array.shape}"
        by_regime = ", or a row of them for each regime" if len(shape) > 1 else ""
        raise InputError(
            f"prices must be one number, or {servers} of them (for 0 to {servers - 1} busy "
            f"servers){by_regime}, not {given}"
        )
    return np.broadcast_to(array, shape).copy()
