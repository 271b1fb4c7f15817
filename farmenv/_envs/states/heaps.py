"""For compiled loops: each lane's row of `ends` is a heap of the times at which its jobs end."""

import numpy as np
from numpy.typing import NDArray

from farmenv._plumbing.checks import Floats

#: Children of a node. A wide heap is shallow, and so misses the cache less.
_FAN = 8
#: A small number for each job, which moves with it, or None.
Tags = NDArray[np.int8] | None


def push(ends: Floats, tags: Tags, lane: int, size: int, end: float, tag: int) -> None:
    """Add a job to a heap of `size` jobs."""
    slot = size
    while slot > 0 and ends[lane, (slot - 1) // _FAN] > end:
        parent = (slot - 1) // _FAN
        ends[lane, slot] = ends[lane, parent]
        if tags is not None:
            tags[lane, slot] = tags[lane, parent]
        slot = parent
    ends[lane, slot] = end
    if tags is not None:
        tags[lane, slot] = tag


def pop(ends: Floats, tags: Tags, lane: int, size: int) -> None:
    """Remove the job that ends first from a heap of `size` jobs."""
    left = size - 1
    last = ends[lane, left]
    slot, child = 0, 1
    while child < left:
        least = ends[lane, child]
        for sibling in range(child + 1, min(child + _FAN, left)):
            child = sibling if ends[lane, sibling] < least else child
            least = min(least, ends[lane, sibling])
        if least >= last:
            break
        ends[lane, slot] = least
        if tags is not None:
            tags[lane, slot] = tags[lane, child]
        slot, child = child, _FAN * child + 1
    ends[lane, slot] = last
    if tags is not None:
        tags[lane, slot] = tags[lane, left]
