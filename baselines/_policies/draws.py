"""The random numbers behind generated farms.

What a seed gives is frozen, so nothing here may change. Only `random.Random.random` is used, which
Python promises to keep the same in all its releases.
"""

import math
import random
from collections.abc import Sequence
from typing import Any, TypeVar

T = TypeVar("T")
#: Keys of a scenario's file.
Table = dict[str, Any]


def short(value: float) -> float:
    """Four digits, so that the last digit of a logarithm cannot change a farm."""
    return float(f"{value:.4g}")


class Draws:
    def __init__(self, seed: int | str) -> None:
        self._random = random.Random(seed).random

    def between(self, low: float, high: float) -> float:
        return short(low + (high - low) * self._random())

    def scale(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return short(low * math.pow(high / low, self._random()))

    def near_one(self, factor: float) -> float:
        """From 1/`factor` to `factor`."""
        return self.scale(1 / factor, factor)

    def one_of(self, options: Sequence[T]) -> T:
        return options[int(len(options) * self._random())]

    def shuffled(self, items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: self._random())
