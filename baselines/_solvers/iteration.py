"""Policy iteration, and the check that every method's answer must pass."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from farmenv._model.demand import Responder, Response
from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import ConvergenceError

#: The widest Bellman bracket, relative to θ*, that counts as a solution.
TOLERANCE = 1e-7
_MOST_SWEEPS = 500
#: Brackets on the revenue per arrival, θ/λ, one for each iteration.
Brackets = list[tuple[float, float]]
#: Is told the relative width of the bracket on θ*, as a long search narrows it.
Progress = Callable[[float], None]


def ignore_progress(width: float) -> None:
    pass


class Chain(Protocol):
    """What the iteration needs of a `ChainModel`."""

    shape: tuple[int, ...]
    weights: Floats | float

    def costs(self, accept: Floats, income: Floats) -> tuple[Floats, Floats]: ...

    def start(self, stages: list[Response]) -> tuple[Floats, list[Response]]: ...


class Greedy:
    """The best prices against some opportunity costs, and the bracket on θ*/λ that they prove."""

    def __init__(
        self, best: Response, costs: Floats, worth: Floats, weights: Floats | float = 1.0
    ) -> None:
        self.costs = costs
        self.prices, self.accept = best(costs)
        gains = worth.copy()
        gains[..., :-1] += weights * (self.prices - costs) * self.accept
        self.low, self.high = float(gains.min()), float(gains.max())

    @property
    def width(self) -> float:
        return relative_width(self.low, self.high)


def relative_width(low: float, high: float) -> float:
    """Infinite if the bracket is not made of numbers."""
    width = (high - low) / max(abs(high), 1e-300)
    return width if np.isfinite(width) else np.inf


def has_settled(width: float, previous: float) -> bool:
    """Convergence is quadratic, so a narrow bracket that stops shrinking is rounding noise."""
    return width <= 1e-12 or previous / 2 <= width <= TOLERANCE


def require_converged(width: float, sweeps: int) -> None:
    if width > TOLERANCE:
        raise ConvergenceError(
            f"policy iteration did not converge in {sweeps} sweeps: its bracket on the "
            f"revenue rate is still {width:.1e} wide, relative"
        )


def policy_iteration(
    chain: Chain, demand: Responder, progress: Progress = ignore_progress
) -> Greedy:
    costs, stages = chain.start(demand.stages())
    prices, accept = stages[0](costs)
    for best in stages:
        previous = np.inf
        for _ in range(_MOST_SWEEPS):
            greedy = Greedy(best, *chain.costs(accept, prices * accept), chain.weights)
            prices, accept = greedy.prices, greedy.accept
            progress(greedy.width)
            if has_settled(greedy.width, previous):
                break
            previous = greedy.width
    require_converged(greedy.width, _MOST_SWEEPS)
    return greedy
