"""A log's jobs in a few classes, by the number of servers that they hold."""

import itertools
from collections.abc import Sequence

import numpy as np

from farmenv._plumbing.checks import Floats, Ints

MOST_CLASSES = 4
_MOST_TRIED = 16


def class_sizes(sizes: Ints, durations: Floats | None) -> list[int]:
    """The sizes that best stand for all: near each job's own, in ratio, and with the same load."""
    distinct, which = np.unique(sizes, return_inverse=True)
    if len(distinct) <= MOST_CLASSES:
        return list(distinct.tolist())
    time = np.bincount(which, None if durations is None else np.nan_to_num(durations)) + 1e-9
    # Both count: many small jobs are most customers, and a few large ones most of the load.
    weights = np.bincount(which) / len(sizes) + time * distinct / (time @ distinct)
    tried = np.sort(distinct[np.argsort(-weights)[:_MOST_TRIED]])

    def distortion(centres: Sequence[int]) -> float:
        nearest = np.array(centres)[nearest_class(distinct, centres)]
        return float(weights @ np.log(distinct / nearest) ** 2)

    groups = nearest_class(
        distinct, min(itertools.combinations(tried, MOST_CLASSES), key=distortion)
    )
    means = np.bincount(groups, time * distinct) / np.bincount(groups, time)
    rounded = np.unique(np.rint(means).astype(np.int64))
    return list(rounded[np.unique(nearest_class(distinct, rounded.tolist()))].tolist())


def nearest_class(sizes: Ints, centres: Sequence[int]) -> Ints:
    """For each size, the place of the centre that is nearest in ratio."""
    order = np.argsort(centres)
    logs = np.log(np.asarray(centres, dtype=np.float64)[order])
    return order[np.searchsorted(np.exp((logs[1:] + logs[:-1]) / 2), sizes)]
