"""For compiled loops: each farm's row of `ends` holds the times at which its `size` jobs end.

A short row is in falling order, so that taking the soonest costs nothing. A long one is a heap.
"""

import numpy as np
from numpy.typing import NDArray

from farmenv._compile import inlined
from farmenv._plumbing.checks import Floats, Ints

_SHORT = 48
#: Children of a heap's node. A wide heap is shallow, and so misses the cache less.
_FAN = 8
#: A small number for each job, which moves with it, or None.
Tags = NDArray[np.int8] | None


def arranged(ends: Floats, row_length: int) -> Ints:
    """The order in which these ends make a valid row."""
    rising = np.argsort(ends)
    return rising[::-1] if row_length <= _SHORT else rising


@inlined
def soonest(ends: Floats, size: int) -> np.uint64:
    """The slot of the job that ends first, or slot 0 if there is none."""
    return np.uint64(max(size - 1, 0) if ends.shape[1] <= _SHORT else 0)


@inlined
def _move(ends: Floats, tags: Tags, row: int, source: int, target: int) -> None:
    ends[row, np.uint64(target)] = ends[row, np.uint64(source)]
    if tags is not None:
        tags[row, np.uint64(target)] = tags[row, np.uint64(source)]


@inlined
def push(ends: Floats, tags: Tags, row: int, size: int, end: float, tag: int) -> None:
    slot = size
    if ends.shape[1] <= _SHORT:
        while slot > 0 and ends[row, np.uint64(slot - 1)] < end:
            _move(ends, tags, row, slot - 1, slot)
            slot -= 1
    else:
        while slot > 0 and ends[row, (slot - 1) // _FAN] > end:
            _move(ends, tags, row, (slot - 1) // _FAN, slot)
            slot = (slot - 1) // _FAN
    ends[row, np.uint64(slot)] = end
    if tags is not None:
        tags[row, np.uint64(slot)] = tag


@inlined
def pop(ends: Floats, tags: Tags, row: int, size: int) -> None:
    """Remove the job that ends first."""
    if ends.shape[1] > _SHORT:
        left = size - 1
        slot, child = 0, 1
        while child < left:
            least = ends[row, child]
            for sibling in range(child + 1, min(child + _FAN, left)):
                child = sibling if ends[row, sibling] < least else child
                least = min(least, ends[row, sibling])
            if least >= ends[row, left]:
                break
            _move(ends, tags, row, child, slot)
            slot, child = child, _FAN * child + 1
        _move(ends, tags, row, left, slot)
