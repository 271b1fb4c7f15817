"""A run's checkpoints."""

from collections.abc import Sequence
from dataclasses import dataclass

from farmenv._plumbing.errors import InputError


@dataclass(frozen=True)
class Checkpoint:
    """The score of the policy after `steps` arrivals, and what learning had cost by then."""

    steps: int
    revenue_rate: float
    ratio: float | None
    gap_closed: float | None
    #: The money lost so far, against what the optimum earns from as many arrivals.
    regret: float
    #: Wall time, without the time spent on scoring.
    seconds: float
    #: None for an exact score. For a simulated one, the half-width of its 95% interval.
    margin: float | None = None


def checkpoints(steps: int, exact: bool) -> list[int]:
    """0, then from 1,000 on five to a decade (one, if each needs a simulation), and `steps`."""
    firsts = (10, 16, 25, 40, 64) if exact else (10,)
    marks = [first * 10**power for power in range(2, 12) for first in firsts]
    return [0, *(mark for mark in marks if mark < steps), steps]


def check_curve(curve: Sequence[Checkpoint]) -> None:
    """Refuse a stored curve that lacks a checkpoint, or has one that no run takes."""
    steps = [point.steps for point in curve]
    if not steps:
        raise InputError("the curve is empty")
    if steps not in (sorted(set(checkpoints(steps[-1], exact))) for exact in (True, False)):
        raise InputError(f"the curve up to {steps[-1]:,} steps has missing or repeated points")


def share_lost(point: Checkpoint, arrivals: int, best_per_arrival: float) -> float:
    """The revenue lost over `arrivals`, of which those after `point` are quoted its prices.

    Regret also counts what a run's last sales would cost after its end. In a very short run that
    can exceed all that there was to lose, and so do worse than a failure.
    """
    unplayed = (arrivals - point.steps) * (1 - (point.ratio or 0))
    return min((point.regret / best_per_arrival + unplayed) / arrivals, 1.0)
