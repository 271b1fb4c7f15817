"""The random generator to use in place of NumPy's default."""

from collections.abc import Sequence

import numpy as np


def generator(
    seed: int | np.integer | Sequence[int] | np.random.SeedSequence,
) -> np.random.Generator:
    """PCG64 by name, since NumPy may change its default, and a seed must keep its meaning."""
    return np.random.Generator(np.random.PCG64(seed))
