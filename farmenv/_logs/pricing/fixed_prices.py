"""The prices that earn most on a backtest, among those that ignore how busy the farm is."""

from collections.abc import Callable, Sequence

import numpy as np

from farmenv._logs.pricing.backtest import Backtest
from farmenv._logs.pricing.schedule import Schedule
from farmenv._model.demand import PAST_THE_TOP
from farmenv._plumbing.checks import Floats, Ints

_MENU = 2000
#: Jobs played in one scan of a class's menu, within which it tries from 8 to 300 prices.
_SCAN_EFFORT = 10_000_000
Score = Callable[[Floats], float]


def menus(backtest: Backtest) -> list[Floats]:
    """For each class, the prices worth trying. The best price is always some job's valuation."""
    found = []
    for valuations in backtest.valuations:
        valuations = valuations if len(valuations) else np.zeros(1)
        # A crowded farm sells to few, so the highest valuations are tried most closely.
        ranks = np.geomspace(max(len(valuations) / 2e4, 1), len(valuations), _MENU)
        prices = valuations[-np.rint(ranks).astype(np.int64)]
        prices = np.minimum(prices, top := backtest.scenario.max_price or np.inf)
        shut_out = backtest.terms.posted(np.array([PAST_THE_TOP * valuations[-1]]))
        shut_out = np.minimum(shut_out, backtest.terms.among(np.array([top])))
        has_classes = len(backtest.valuations) > 1
        found.append(np.union1d(backtest.terms.among(prices), shut_out[: int(has_classes)]))
    return found


def fixed_price(backtest: Backtest, prices: Floats) -> Schedule:
    """With a price for each class."""
    return Schedule.by_busy_count(backtest.scenario, np.reshape(prices, (1, -1, 1)), None)


def best_fixed_price(backtest: Backtest, starts: Sequence[Floats]) -> Schedule:
    """For each class. It earns at least as much as each of the `starts`."""

    def score(prices: Floats) -> float:
        return backtest.revenue(fixed_price(backtest, prices))

    prices, offered = max(starts, key=score), menus(backtest)
    tries = int(np.clip(_SCAN_EFFORT // (backtest.steps * len(offered)), 8, 300))
    for _ in range(min(len(offered), 2)):
        for number, menu in reversed(list(enumerate(offered))):
            prices = _scanned(score, prices, number, menu, tries)
    return fixed_price(backtest, prices)


def _scanned(score: Score, prices: Floats, number: int, menu: Floats, tries: int) -> Floats:
    """With one price set to the best of its menu: first over all of it, then ever more closely."""

    def with_price(price: float) -> Floats:
        return np.where(np.arange(len(prices)) == number, price, prices)

    seen: dict[int, float] = {}
    low, high = 0, len(menu) - 1
    for _ in range(3):
        indices = np.unique(np.linspace(low, high, tries).round().astype(int)).tolist()
        seen |= {index: score(with_price(menu[index])) for index in indices if index not in seen}
        best, reach = (
            max(seen, key=seen.__getitem__),
            (high - low) * (1 / (tries - 1) + tries / 3000),
        )
        low, high = max(round(best - reach), 0), min(round(best + reach), len(menu) - 1)
    return with_price(menu[best]) if seen[best] > score(prices) else prices


class CoordinateSearch:
    """Improves whole numbers one at a time, in ever smaller steps, until its tries are spent."""

    def __init__(self, score: Callable[[Ints], float], start: Ints, tries: int) -> None:
        self._score, self._tries = score, tries
        self.best, self.height = start, score(start)

    def climb(self, coordinate: int, step: int) -> None:
        for signed in (step, -step):
            has_moved = False
            while self._tries > 0:
                self._tries -= 1
                moved = self.best + signed * (np.arange(len(self.best)) == coordinate)
                if (height := self._score(moved)) <= self.height:
                    break
                self.best, self.height, has_moved = moved, height, True
            if has_moved:
                return
