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
_LAST_DIGITS = 8 * float(np.finfo(float).eps)
#: Against this cost the best price is the lowest. Beyond its size, costs have overflowed.
_VAST = 1e100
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
        self,
        best: Response,
        costs: Floats,
        worth: Floats,
        weights: Floats | float = 1.0,
        states: int | None = None,
    ) -> None:
        """If no prices can take the farm beyond so many `states`, the others bound nothing."""
        self.costs = costs
        self.prices, self.accept = best(costs)
        gains = worth.copy()
        gains[..., :-1] += weights * (self.prices - costs) * self.accept
        # Where costs are huge, a gain is the small difference of two terms. Its rounding is like a
        # change in the last digits of a departure rate, and that moves θ* by as little.
        rounding = _LAST_DIGITS * np.abs(worth)
        self.low = float((gains + rounding)[..., :states].min())
        self.high = float((gains - rounding)[..., :states].max())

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
    states = _states_in_reach(stages[0], chain.shape)
    prices, accept = stages[0](costs)
    for best in stages:
        previous = np.inf
        for _ in range(_MOST_SWEEPS):
            greedy = Greedy(best, *chain.costs(accept, prices * accept), chain.weights, states)
            prices, accept = greedy.prices, greedy.accept
            progress(greedy.width)
            if has_settled(greedy.width, previous):
                break
            previous = greedy.width
    if greedy.width > TOLERANCE and np.abs(greedy.costs).max() > _VAST:
        raise ConvergenceError(
            "even under the best prices this farm has two stable modes, and changes between them "
            "so seldom that its opportunity costs overflow; raise max_price or allow fewer jobs. "
            "evaluate still gives the revenue of any prices"
        )
    require_converged(greedy.width, _MOST_SWEEPS)
    return greedy


def _states_in_reach(best: Response, shape: tuple[int, ...]) -> int:
    """Up to the first in which the delay puts every job off, even at the lowest price."""
    sells = best(np.full(shape, -_VAST))[1].reshape(-1, shape[-1]).any(axis=0)
    return int(np.append(sells, False).argmin()) + 1
