"""When an agent that estimates demand thinks anew, and how far it strays from its best prices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from farmenv._plumbing.checks import Floats, between, non_negative, proportion

#: In arrivals.
_LONGEST_BATCH = 20_000
_WIDE_SPREAD = 1.5


def experience(arrivals: int) -> float:
    """In the unit in which settings are stated."""
    return max(arrivals, 100) / 10_000


@dataclass(frozen=True)
class Exploration:
    """A quote is the opportunity cost plus a markup, and it is the markup that is varied.

    That suits any distribution: where demand falls steeply the markup is small, and so are the
    changes. The last three settings are as they stand after 10,000 arrivals, and shrink with time.
    """

    #: The estimates are renewed each time the arrivals have grown by this factor.
    growth: float
    #: The spread of the log of each markup, which reveals the curve's slope.
    jitter: float
    #: The share of quotes that stray far, to find other peaks.
    wide: float
    #: The share that differ by amounts of every order of magnitude, to locate a step in demand.
    probes: float = 0.25

    def __post_init__(self) -> None:
        between(1, 100)("growth", self.growth)
        non_negative("jitter", self.jitter)
        proportion("wide", self.wide)
        proportion("probes", self.probes)

    def phases(self, steps: int, farms: int, shortest: int) -> Iterator[list[int]]:
        """For each phase of at least `shortest` arrivals, the lengths of its batches of steps."""
        done, total, most = 0, steps // farms, _LONGEST_BATCH // farms + 1
        while done < total:
            until = min(max(int(done * self.growth), done + 1 + shortest // farms), total)
            yield [min(most, until - n) for n in range(done, until, most)]
            done = until

    def factors(self, rng: np.random.Generator, shape: tuple[int, int], arrivals: int) -> Floats:
        """What to multiply markups by, after so many arrivals."""
        seen = experience(arrivals)
        spread = np.full(shape, min(self.jitter * seen ** (-1 / 8), 1.0))
        is_probe = rng.random(shape) < min(self.probes * seen ** (-1 / 3), 0.5)
        spread[is_probe] = 10 ** rng.uniform(-4, -0.5, is_probe.sum())
        spread[rng.random(shape) < min(self.wide * seen ** (-1 / 3), 0.5)] = _WIDE_SPREAD
        return np.asarray(np.exp(spread * rng.standard_normal(shape)))
