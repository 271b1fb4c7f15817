"""Independent interarrival times. Exponential ones make the arrivals Poisson."""

from dataclasses import dataclass

import numpy as np

from farmenv._arrivals.base import ArrivalProcess, Interarrivals
from farmenv._distributions import Distribution, Exponential
from farmenv._distributions.quadrature import arrivals_during_job


@dataclass(frozen=True)
class Renewal(ArrivalProcess):
    distribution: Distribution

    has_state = False

    @property
    def mean_rate(self) -> float:
        return 1 / self.distribution.expectation

    def peak_load(self, duration: float) -> float:
        # Where interarrival times come in bursts, a job is likely to arrive in one.
        return max(arrivals_during_job(self.distribution, duration), super().peak_load(duration))

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.distribution, Exponential)

    def start(self, rng: np.random.Generator) -> None:
        return None

    def draw_quickly(self, rng: np.random.Generator, state: None, count: int) -> Interarrivals:
        self.distribution.fill(rng, lengths := np.empty(count))
        return Interarrivals(lengths, None)

    def draw(self, rng: np.random.Generator, state: None, count: int) -> Interarrivals:
        return Interarrivals(self.distribution.sample(rng, count), None)
