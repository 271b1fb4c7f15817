"""How actions stand for prices, in each encoding."""

import reprlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from farmenv._compile import compiled_in_place
from farmenv._model.prices import price_grids
from farmenv._model.scenario import Scenario, job_classes
from farmenv._plumbing.checks import Flags, Floats, Ints
from farmenv._plumbing.errors import InputError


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
            f"actions must hold one number for each environment ({count}), "
            f"not {array.dtype} of shape {array.shape}"
        )
    return array.reshape(count)


def only_action(actions: Any) -> Any:
    """Of a vector environment with one farm, as a Python number."""
    is_one = type(actions) is np.ndarray and actions.shape in ((1,), (1, 1))
    if is_one and type(action := actions.item()) in (float, int):
        return action
    return _numbers(actions, 1).item()


class Actions(ABC):
    """Maps actions to prices, one at a time or in batches, and back.

    The price depends on the arriving job's class, which is 0 or None where there is only one.
    """

    space: spaces.Space[Any]

    @abstractmethod
    def price(self, action: Any, job_class: int) -> float: ...

    @abstractmethod
    def prices(self, actions: ArrayLike, count: int, classes: Ints | None) -> Floats: ...

    @abstractmethod
    def actions(self, prices: Floats, job_class: int, delay_costs: Floats | float) -> NDArray[Any]:
        """The actions that come closest to `prices` without losing the jobs on an atom.

        Those jobs add `delay_costs` to the prices, for their wait.
        """


@compiled_in_place
def _scale(
    actions: NDArray[Any], low: float, ranges: Floats, classes: Ints | None, prices: Floats
) -> bool:
    """Fill in `prices`, and return whether any action is NaN. `ranges` holds slopes and tops."""
    has_nan = False
    for i in range(len(prices)):
        job_class = 0 if classes is None else classes[i]
        price = (np.float64(actions[i]) - low) * ranges[0, job_class]
        has_nan |= price != price
        prices[i] = min(max(price, 0.0), ranges[1, job_class])
    return has_nan


class Interval(Actions):
    """Actions from `low` to `high` stand for prices from 0 to the top of the job's class."""

    def __init__(self, tops: list[float], low: float, high: float, dtype: type[Any]) -> None:
        self._low, self._tops = low, tops
        self._slopes = [top / (high - low) for top in tops]
        self._ranges = np.array([self._slopes, tops], dtype=np.float64)
        self.space = spaces.Box(low, high, (1,), dtype)

    @classmethod
    def of_prices(cls, scenario: Scenario) -> "Interval":
        top = scenario.price_bound
        return cls([top] * len(job_classes(scenario)), 0.0, top, np.float64)

    @classmethod
    def scaled(cls, scenario: Scenario) -> "Interval":
        return cls(list(scenario.price_bounds), -1.0, 1.0, np.float32)

    def price(self, action: Any, job_class: int) -> float:
        price: float
        slope, top = self._slopes[job_class], self._tops[job_class]
        try:
            price = ((action if type(action) is float else action.item()) - self._low) * slope
        except (AttributeError, TypeError, ValueError):
            price = (one_number(action) - self._low) * slope
        if 0.0 <= price <= top:
            return price
        if price != price:
            raise _not_a_number(action)
        return 0.0 if price < 0 else top

    def prices(self, actions: ArrayLike, count: int, classes: Ints | None) -> Floats:
        array, prices = _numbers(actions, count), np.empty(count)
        # Each further kind of array would be compiled anew.
        if array.dtype != np.float32 or not array.flags.carray:
            array = np.array(array, dtype=np.float64)
        if _scale(array, self._low, self._ranges, classes, prices):
            raise _not_a_number(np.nan)
        return prices

    def actions(self, prices: Floats, job_class: int, delay_costs: Floats | float) -> NDArray[Any]:
        slope, top = self._slopes[job_class], self._tops[job_class]
        actions = (np.minimum(prices, top) / slope + self._low).astype(self.space.dtype)
        too_high = np.minimum((actions.astype(np.float64) - self._low) * slope, top) > prices
        step = np.maximum(np.abs(np.spacing(actions)), 1e-15)
        return np.where(too_high, actions - step, actions)[..., None]


class Grid(Actions):
    def __init__(self, scenario: Scenario, grid: int | ArrayLike = 41) -> None:
        #: A row of prices for each class.
        self.grids = price_grids(scenario, grid)
        self._count = self.grids.shape[1]
        self._by_action: list[dict[int, float]] = [dict(enumerate(g)) for g in self.grids.tolist()]
        self._atoms = [np.unique(each.valuation.atoms()[0]) for each in job_classes(scenario)]
        self.space = spaces.Discrete(self._count)

    def _refusal(self, action: object) -> InputError:
        last = self._count - 1
        return InputError(f"an action must be a whole number from 0 to {last}, not {action}")

    def price(self, action: Any, job_class: int) -> float:
        by_action = self._by_action[job_class]
        try:
            return by_action[action]
        except (KeyError, TypeError):
            number: Any = one_number(action)
        if number not in by_action:
            raise self._refusal(action)
        return by_action[number]

    def prices(self, actions: ArrayLike, count: int, classes: Ints | None) -> Floats:
        array = _numbers(actions, count)
        if (
            array.dtype.kind == "f"
            or array[array.argmin()] < 0
            or array[array.argmax()] >= self._count
        ):
            pairs = zip(array, [0] * count if classes is None else classes, strict=True)
            return np.array([self.price(*pair) for pair in pairs])
        row = 0 if classes is None else classes * self._count
        entries: Ints = array.astype(np.int64, copy=False) + row
        return self.grids.take(entries)

    def actions(self, prices: Floats, job_class: int, delay_costs: Floats | float) -> NDArray[Any]:
        grid, atoms = self.grids[job_class], self._atoms[job_class]
        above = np.minimum(np.searchsorted(grid, prices), self._count - 1)
        below = np.maximum(above - 1, 0)
        nearer_below: Flags = prices - grid[below] < grid[above] - prices
        atoms_lost = np.searchsorted(atoms, grid[above] + delay_costs)
        passes_atom: Flags = atoms_lost > np.searchsorted(atoms, prices + delay_costs)
        return np.asarray(np.where(nearer_below | passes_atom, below, above))
