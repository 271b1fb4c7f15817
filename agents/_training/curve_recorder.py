"""Scoring an agent at each checkpoint of its run, and telling others of the scores."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack

from farmenv._plumbing.checks import Floats
from farmenv.agents._training.curve import Checkpoint
from farmenv.agents._training.tensorboard import tensorboard_log
from farmenv.baselines._scoring.evaluate import Score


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
