"""Arrivals whose gaps are independent. Exponential gaps make them Poisson."""

from dataclasses import dataclass

import numpy as np

from farmenv._arrivals.base import ArrivalProcess, Gaps
from farmenv._laws import Exponential, Law
from farmenv._laws.quadrature import arrivals_during_job


@dataclass(frozen=True)
class Renewal(ArrivalProcess):
    law: Law

    has_state = False

    @property
    def mean_rate(self) -> float:
        return 1 / self.law.expectation

    def peak_load(self, duration: float) -> float:
        # Where gaps come in bursts, a job is likely to arrive in one.
        return max(arrivals_during_job(self.law, duration), super().peak_load(duration))

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.law, Exponential)

    def start(self, rng: np.random.Generator) -> None:
        return None

    def draw_quickly(self, rng: np.random.Generator, state: None, count: int) -> Gaps:
        self.law.fill(rng, lengths := np.empty(count))
        return Gaps(lengths, None)

    def draw(self, rng: np.random.Generator, state: None, count: int) -> Gaps:
        return Gaps(self.law.sample(rng, count), None)
