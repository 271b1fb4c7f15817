"""Random choices among a few options, and draws from the laws so chosen."""

from collections.abc import Sequence

import numpy as np

from farmenv._laws.base import Law, Sampler
from farmenv._plumbing.checks import Floats, Ints

#: Up to here, comparing with every edge is faster than a binary search's wrong guesses.
_FEW = 12


def choose(rng: np.random.Generator, edges: Floats, size: int) -> Ints:
    """For each of `size` uniform draws, how many of the rising `edges` it reaches."""
    uniforms = rng.random(size)
    if len(edges) > _FEW:
        return np.searchsorted(edges, uniforms, side="right")
    reached = (uniforms >= edges[:, None]).view(np.uint8)
    return np.asarray(np.add.reduce(reached, axis=0, dtype=np.uint8), dtype=np.int64)


def sampler_of(laws: Sequence[Law]) -> Sampler:
    kind = type(laws[0]) if len(set(map(type, laws))) == 1 else Law
    return kind.sampler(laws)
