"""How actions stand for prices, in each encoding."""

import math
import reprlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from farmenv._model.prices import allowed_prices
from farmenv._model.scenario import Scenario
from farmenv._plumbing.checks import Floats, counting
from farmenv._plumbing.errors import InputError

_MOST_PRICES = 100_000


def _not_a_number(action: object) -> InputError:
    return InputError(f"an action must be one number, and not NaN; got {reprlib.repr(action)}")


def as_array(actions: Any) -> NDArray[Any]:
    """Also of a torch tensor of any type and device, even if it tracks gradients."""
    if hasattr(actions, "detach"):
        actions = actions.detach().cpu()
        if str(actions.dtype) == "torch.bfloat16":  # NumPy has no such type.
            actions = actions.float()
    return np.asarray(actions)


def one_number(action: Any) -> float:
    try:
        value = as_array(action).item()
    except ValueError:
        raise _not_a_number(action) from None
    if not isinstance(value, int | float) or value != value:
        raise _not_a_number(action)
    return float(value)


def _numbers(actions: ArrayLike, count: int) -> NDArray[Any]:
    array = as_array(actions)
    if array.dtype.kind not in "fiu" or array.shape not in ((count,), (count, 1)):
        raise InputError(
            f"actions must be {count} numbers, one for each environment, "
            f"not {array.dtype} of shape {array.shape}"
        )
    if array.dtype.kind == "f" and math.isnan(array[array.argmax()].item()):
        raise _not_a_number(math.nan)
    return array.reshape(count)


class Actions(ABC):
    """Maps actions to prices, one at a time or in batches, and back."""

    space: spaces.Space[Any]

    @abstractmethod
    def price(self, action: Any) -> float: ...

    @abstractmethod
    def prices(self, actions: ArrayLike, count: int) -> Floats: ...

    @abstractmethod
    def actions(self, prices: Floats) -> NDArray[Any]:
        """The actions that come closest to `prices` without losing the jobs on an atom."""


class Interval(Actions):
    """Actions from `low` to `high` stand for prices from 0 to the bound."""

    def __init__(self, scenario: Scenario, low: float, high: float, dtype: type[Any]) -> None:
        self._low, self._top = low, scenario.price_bound
        self._slope = self._top / (high - low)
        self.space = spaces.Box(low, high, (1,), dtype)

    def price(self, action: Any) -> float:
        price: float
        try:
            price = ((action if type(action) is float else action.item()) - self._low) * self._slope
        except (AttributeError, TypeError, ValueError):
            price = (one_number(action) - self._low) * self._slope
        if 0.0 <= price <= self._top:
            return price
        if price != price:
            raise _not_a_number(action)
        return 0.0 if price < 0 else self._top

    def prices(self, actions: ArrayLike, count: int) -> Floats:
        prices = _numbers(actions, count).astype(np.float64)
        prices -= self._low
        prices *= self._slope
        if prices[prices.argmin()] < 0 or prices[prices.argmax()] > self._top:
            np.minimum(np.maximum(prices, 0.0, out=prices), self._top, out=prices)
        return prices

    def actions(self, prices: Floats) -> NDArray[Any]:
        exact = np.minimum(prices, self._top) / self._slope + self._low
        actions = exact.astype(self.space.dtype)
        too_high = self.prices(actions, len(prices)) > prices
        step = np.maximum(np.abs(np.spacing(actions)), 1e-15)
        return np.where(too_high, actions - step, actions)[:, None]


class Grid(Actions):
    def __init__(self, scenario: Scenario, grid: int | ArrayLike = 41) -> None:
        self.grid = price_grid(scenario, grid)
        self._by_action: dict[int, float] = dict(enumerate(self.grid.tolist()))
        self._atoms = np.unique(scenario.valuation.atoms()[0])
        self.space = spaces.Discrete(len(self.grid))

    def _refusal(self, action: object) -> InputError:
        last = len(self.grid) - 1
        return InputError(f"an action must be a whole number from 0 to {last}, not {action}")

    def price(self, action: Any) -> float:
        try:
            return self._by_action[action]
        except (KeyError, TypeError):
            number: Any = one_number(action)
        if number not in self._by_action:
            raise self._refusal(action)
        return self._by_action[number]

    def prices(self, actions: ArrayLike, count: int) -> Floats:
        array = _numbers(actions, count)
        if (
            array.dtype.kind == "f"
            or array[array.argmin()] < 0
            or array[array.argmax()] >= len(self.grid)
        ):
            return np.array([self.price(action) for action in array])
        return self.grid.take(array)

    def actions(self, prices: Floats) -> NDArray[Any]:
        above = np.minimum(np.searchsorted(self.grid, prices), len(self.grid) - 1)
        below = np.maximum(above - 1, 0)
        nearer_below = prices - self.grid[below] < self.grid[above] - prices
        passes_atom = np.searchsorted(self._atoms, self.grid[above]) > np.searchsorted(
            self._atoms, prices
        )
        return np.where(nearer_below | passes_atom, below, above)


def price_grid(scenario: Scenario, grid: int | ArrayLike) -> Floats:
    """The given prices in order, or `grid` of them spread evenly from 0 to the price bound."""
    if np.ndim(grid) > 0:
        prices = np.unique(allowed_prices(scenario, grid))
        if not 1 <= len(prices) <= _MOST_PRICES:
            raise InputError(f"grid must hold 1 to {_MOST_PRICES:,} prices, not {len(prices):,}")
        return prices
    count = counting("grid", grid)
    if not 2 <= count <= _MOST_PRICES:
        raise InputError(f"grid must hold 2 to {_MOST_PRICES:,} prices, not {count:,}")
    prices = np.linspace(0, scenario.price_bound, count)
    # A price just above an atom sells nothing to it, so the nearest grid point moves onto it.
    values, chances = scenario.valuation.atoms()
    heavy = (chances >= 1 / min(count, 200)) & (values <= prices[-1])
    distance = np.abs(values[heavy, None] / prices[1] + 1e-9 - np.arange(count))
    for value, row in zip(values[heavy], distance, strict=True):
        nearest = row.argmin()
        prices[nearest], distance[:, nearest] = value, np.inf
    return np.sort(prices)
