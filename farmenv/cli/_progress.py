"""Progress, on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from typing import Any

from rich.console import Console
from rich.text import Text

#: In a log file, status lines start this far apart, and grow rarer up to the second figure.
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0


class Bar:
    """A bar with a line of status beneath. It starts late, so that refused input shows none."""

    def __init__(self, title: str) -> None:
        from rich.progress import MofNCompleteColumn, Progress, TextColumn

        self._title, self._status = title, ""
        self._pause, self._next_line = _FIRST_PAUSE, time.monotonic() + _FIRST_PAUSE
        name = TextColumn("{task.description}", markup=False)
        columns = name, *Progress.get_default_columns()[1:], MofNCompleteColumn()
        bar = self

        class WithStatus(Progress):
            def get_renderables(self) -> Iterator[Any]:
                yield from super().get_renderables()
                if bar._status:
                    yield Text(bar._status)

        self._progress = WithStatus(*columns, console=Console(stderr=True))

    def update(self, done: int, total: int | None) -> None:
        if not self._progress.task_ids:
            self._progress.start()
            self._progress.add_task(self._title, total=total)
        self._progress.update(self._progress.task_ids[0], completed=done, total=total)

    def say(self, status: str) -> None:
        if self._progress.console.is_terminal:
            self._status = status
            if not self._progress.task_ids:
                self.update(0, None)
        elif time.monotonic() >= self._next_line:
            print(status, file=sys.stderr, flush=True)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._next_line = time.monotonic() + self._pause

    def close(self) -> None:
        self._status = ""
        if self._progress.task_ids:
            self._progress.stop()


class BracketProgress:
    """Tells how far a solver's bracket has narrowed, once it has run for long enough to wonder."""

    def __init__(self, bar: Bar) -> None:
        self._bar, self._started, self._sweeps = bar, time.monotonic(), 0

    def __call__(self, width: float) -> None:
        self._sweeps += 1
        if time.monotonic() > self._started + _FIRST_PAUSE:
            self._bar.say(f"sweep {self._sweeps}: the bracket on θ* is {width:.1e} wide, relative")


@contextmanager
def progress_bar(title: str) -> Iterator[Bar]:
    """Stray prints go to standard error too, so that they cannot spoil JSON."""
    with redirect_stdout(sys.stderr), closing(Bar(title)) as bar:
        yield bar
