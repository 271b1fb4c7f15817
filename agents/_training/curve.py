"""A run's checkpoints: scoring the agent at each, and telling others of the scores."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

from farmenv._plumbing.checks import Floats
from farmenv._plumbing.errors import InputError
from farmenv.baselines._scoring.evaluate import Score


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


# Scoring an agent at each checkpoint of its run, and telling others of the scores.


class CurveRecorder:
    #: The prices at the last point of `curve`.
    prices: Floats

    def __init__(self) -> None:
        self.curve: list[Checkpoint] = []
        #: Each is told of every new point, until `close`.
        self.listeners: list[Callable[[Checkpoint], None]] = []
        #: The step counts of the points that are still to be taken, apart from the last.
        self.due: list[int] = []
        self._logs = ExitStack()
        self._log_folders: set[str] = set()
        self._started = 0.0

    def start(self, due: list[int]) -> None:
        self.due, self._started = due, time.perf_counter()

    def log_to_tensorboard(self, folder: str | os.PathLike[str]) -> None:
        """An agent may ask again in each of many calls to its library."""
        if (path := os.path.abspath(folder)) not in self._log_folders:
            self._log_folders.add(path)
            self.listeners.append(self._logs.enter_context(tensorboard_log(path)))

    def close(self) -> None:
        self.listeners.clear()
        self._logs.close()

    def add(self, marks: list[int], regret: float, scoring: Callable[[], Score]) -> None:
        """One score for all of these step counts. The run's clock stops meanwhile."""
        paused = time.perf_counter()
        score, seconds = scoring(), paused - self._started
        margin = score.interval and score.interval[1] - score.revenue_rate
        scores = score.revenue_rate, score.ratio, score.gap_closed
        points = [Checkpoint(mark, *scores, regret, seconds, margin) for mark in marks]
        # A checkpoint is taken just ahead of its step, which may then have failed.
        earlier = [point for point in self.curve if point.steps < marks[0]]
        self.curve, self.prices = earlier + points, score.prices
        self.due = [mark for mark in self.due if mark > marks[-1]]
        for listener in self.listeners:
            for point in points:
                listener(point)
        self._started += time.perf_counter() - paused


# Writing a run's checkpoints for TensorBoard.


_KEYS = ("revenue_rate", "ratio", "gap_closed", "regret", "margin")


@contextmanager
def tensorboard_log(folder: str) -> Iterator[Callable[[Checkpoint], None]]:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise InputError(
            "logging to TensorBoard needs torch and tensorboard; pip install them"
        ) from None
    untyped: Any = SummaryWriter

    with closing(untyped(folder)) as writer:

        def write(point: Checkpoint) -> None:
            for key in _KEYS:
                if (value := getattr(point, key)) is not None:
                    writer.add_scalar(f"farmenv/{key}", value, point.steps)
            writer.flush()

        yield write
