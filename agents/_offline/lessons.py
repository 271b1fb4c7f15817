"""What each learned policy was learned from, since its table of chances does not say.

A policy is known by what it prefers, so a copy or its greedy form is known too, in this process.
"""

import hashlib
import weakref
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv.agents._offline.dataset import Dataset


class _Lesson(NamedTuple):
    policy: "weakref.ref[Floats]"
    preferences: NDArray[np.int8]
    prices: bytes
    stream: int
    arrivals: range


_LESSONS: list[_Lesson] = []


def remember(policy: Floats, data: Dataset) -> None:
    prices = _digest(data.prices)
    _LESSONS.append(_Lesson(weakref.ref(policy), _preferences(policy), prices, *_place(data)))


def require_learned_prices(policy: object, table: Floats, prices: Floats) -> None:
    """`table` is the `policy` that a user gave, once checked."""
    learned_on = {lesson.prices for lesson in _lessons(policy, table)}
    if learned_on and _digest(prices) not in learned_on:
        raise InputError(
            "this policy was learned on another grid, so here its actions would stand for other "
            "prices; pass the grid that its data set was collected with"
        )


def require_other_arrivals(policy: object, table: Floats, data: Dataset) -> None:
    stream, asked = _place(data)
    for *_, taught_in, taught in _lessons(policy, table):
        shared = range(max(asked.start, taught.start), min(asked.stop, taught.stop))
        if taught_in == stream and shared:
            raise InputError(
                f"this policy was learned from this data set's jobs ({len(shared):,} of them), "
                "whose luck would count as its value; learn from dataset[:n] and estimate on "
                "dataset[n:], or collect a log with another seed"
            )


def _lessons(policy: object, table: Floats) -> list[_Lesson]:
    """Two logs may teach the same table, so what `learn` itself returned has only its own."""
    given = _preferences(table)
    # A table that is alike in all states may well have been written by hand.
    is_distinctive = (table != table[0]).any()
    alike = [each for each in _LESSONS if _agree(each.preferences, given)]
    return [each for each in alike if each.policy() is policy] or alike * bool(is_distinctive)


def _agree(learned: NDArray[np.int8], given: NDArray[np.int8]) -> bool:
    """In the states where the learned policy picks one action, if it does so in most of them."""
    is_decided = np.count_nonzero(learned, axis=1) == 1
    rows = is_decided if is_decided.mean() > 0.5 else slice(None)
    return learned.shape == given.shape and np.array_equal(learned[rows], given[rows])


def _place(data: Dataset) -> tuple[int, range]:
    stream, first = data._origin
    return stream, range(first, first + len(data))


def _preferences(table: Floats) -> NDArray[np.int8]:
    """The same after rounding to float32, or after mixing in uniform exploration."""
    excess = table - table.min(axis=1, keepdims=True)
    scaled = excess / np.maximum(excess.max(axis=1, keepdims=True), 1e-9)
    # An irrational step, so that no simple fraction lies on the edge between two.
    return np.asarray(np.rint(scaled * 10 * np.pi), dtype=np.int8)


def _digest(array: Floats) -> bytes:
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).digest()
