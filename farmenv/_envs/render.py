"""A farm at one arrival, as text, as an image and in a window."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._farm.farm import Farm
from farmenv._model.classes import JobClass
from farmenv._model.scenario import Scenario, farm_of, job_classes

_INK, _FAINT, _BUSY = "#1c2330", "#dde2ea", "#3b6fb6"
_FATE_COLOURS = {"accepted": "#14865a", "declined": "#b8740a", "blocked": "#c23434"}
_CLASS_COLOURS = (
    _BUSY,
    "#d9771c",
    "#7d5bb0",
    "#2aa5b8",
    "#b0508a",
    "#8a7a2a",
    "#55627a",
    "#e0b020",
)
_WAITING, _FREE_PLACE = "#e0b020", "#f6eed6"
_WIDTH, _HEIGHT, _MARGIN = 640, 400, 24


@dataclass(frozen=True)
class Frame:
    """The latest arrival, and the episode's totals up to the next."""

    scenario: Scenario
    arrivals: int
    revenue: float
    optimum: float | None
    info: Mapping[str, Any]

    @property
    def farm(self) -> Farm:
        return farm_of(self.scenario)

    @property
    def servers(self) -> int:
        return int(self.scenario.servers)

    @property
    def job_class(self) -> int:
        return int(self.info.get("job_class", 0))

    @property
    def just_taken(self) -> int:
        """The servers, or the place in the queue, that the latest job took."""
        return job_classes(self.scenario)[self.job_class].size * int(self.info["accepted"])

    @property
    def busy(self) -> int:
        return min(int(self.info["busy"]) + self.just_taken, self.servers)

    @property
    def waiting(self) -> int:
        return int(self.info["busy"]) + self.just_taken - self.busy

    @property
    def running(self) -> list[tuple[JobClass, int]]:
        """Each class with its running jobs, if they are counted apart."""
        counts = np.array(self.info.get("counts", ()), dtype=np.int64)
        counts += (np.arange(len(counts)) == self.job_class) & self.info["accepted"]
        return list(zip(job_classes(self.scenario), counts.tolist(), strict=False))

    @property
    def slowdown(self) -> float:
        jobs = sum(count for _, count in self.running) or self.busy
        return float(self.farm.slowdown(jobs)) if jobs else 1.0

    @property
    def fate(self) -> str:
        if self.info["blocked"]:
            return "blocked"
        return "accepted" if self.info["accepted"] else "declined"

    @property
    def revenue_rate(self) -> float:
        return self.revenue / self.info["time"] if self.info["time"] else 0.0

    @property
    def servers_line(self) -> str:
        line = f"{self.busy:,} of {self.servers:,} servers busy"
        if self.farm.waiting_places:
            line += f", {self.waiting:,} of {self.farm.waiting_places:,} waiting"
        if self.slowdown > 1:
            line += f", slowed {self.slowdown:.3g} times"
        if period := self.farm.arrivals.period:
            line += f", clock {self.info['clock']:.3g} of {period:g}"
        return line

    @property
    def arrival_line(self) -> str:
        if not self.arrivals:
            return "no arrival yet"
        name = f" ({self.scenario.classes[self.job_class].name})" if self.scenario.classes else ""
        return f"arrival {self.arrivals:,}{name}: price {self.info['price']:.4g}, {self.fate}"

    @property
    def revenue_line(self) -> str:
        line = f"revenue rate {self.revenue_rate:.4g}"
        if self.optimum is None:
            return line
        return f"{line}, {self.revenue_rate / self.optimum:.0%} of the optimum {self.optimum:.4g}"


def text(frame: Frame) -> str:
    width = min(frame.servers, 50)
    filled = frame.busy * width // frame.servers
    bar = "#" * filled + "." * (width - filled)
    lines = [f"[{bar}] {frame.servers_line}", frame.arrival_line, frame.revenue_line]
    if running := frame.running:
        lines.insert(1, "running: " + ", ".join(f"{n:,} {each.name}" for each, n in running))
    return "\n".join(lines) + "\n"


@cache
def _font(size: int = 22) -> Any:
    from PIL import ImageFont

    return ImageFont.load_default(size)


def image(frame: Frame) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw

    canvas = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(canvas)
    colour = _FATE_COLOURS[frame.fate] if frame.arrivals else _INK
    pen.text((_MARGIN, 16), frame.servers_line, _INK, _font())
    _draw_servers(pen, frame, top=52, height=165 if frame.running else 200)
    _draw_legend(pen, frame, top=224)
    pen.text((_MARGIN, 268), frame.arrival_line, colour, _font())
    pen.text((_MARGIN, 308), frame.revenue_line, _INK, _font())
    if frame.optimum is not None:
        span = _WIDTH - 2 * _MARGIN
        mark = _MARGIN + 0.8 * span
        filled = span * min(0.8 * frame.revenue_rate / frame.optimum, 1)
        pen.rectangle((_MARGIN, 350, _MARGIN + span, 374), _FAINT)
        pen.rectangle((_MARGIN, 350, _MARGIN + filled, 374), _BUSY)
        pen.line((mark, 342, mark, 382), _INK, 3)
    return np.array(canvas)


def _colour_of(job_class: int) -> str:
    return _CLASS_COLOURS[job_class % len(_CLASS_COLOURS)]


def _stretches(frame: Frame) -> list[tuple[str, int]]:
    """The servers and then the places in the queue, as runs of one colour."""
    held = [(_colour_of(n), each.size * count) for n, (each, count) in enumerate(frame.running)]
    servers = [*(held or [(_BUSY, frame.busy)]), (_FAINT, frame.servers - frame.busy)]
    queue = [
        (_WAITING, frame.waiting),
        (_FREE_PLACE, frame.farm.waiting_places - frame.waiting),
    ]
    return servers + queue


def _draw_servers(pen: Any, frame: Frame, top: int, height: int) -> None:
    """One square for each server or place, or for each equal share of a very large farm."""
    colours, lengths = zip(*_stretches(frame), strict=True)
    cells = min(sum(lengths), 2000)
    ends = np.cumsum(lengths) * cells // sum(lengths)
    squares = [colours[run] for run in np.searchsorted(ends, np.arange(cells), side="right")]
    if frame.just_taken:
        run = len(ends) - 2 if frame.waiting else frame.job_class * bool(frame.running)
        first = max(ends[run] - max(frame.just_taken * cells // sum(lengths), 1), 0)
        squares[first : ends[run]] = [_FATE_COLOURS["accepted"]] * (ends[run] - first)
    width = _WIDTH - 2 * _MARGIN
    side = min(int(math.sqrt(width * height / cells)), width // min(cells, 5))
    while (width // side) * (height // side) < cells:
        side -= 1
    for cell, colour in enumerate(squares):
        row, column = divmod(cell, width // side)
        x, y, size = _MARGIN + column * side, top + row * side, side - max(2, side // 10)
        pen.rectangle((x, y, x + size, y + size), colour)


def _draw_legend(pen: Any, frame: Frame, top: int) -> None:
    """The colours of the first eight classes, four to a line."""
    for number, (each, count) in enumerate(frame.running[: len(_CLASS_COLOURS)]):
        row, column = divmod(number, 4)
        x, y = _MARGIN + column * (_WIDTH - 2 * _MARGIN) // 4, top + row * 20
        pen.rectangle((x, y + 3, x + 11, y + 14), _colour_of(number))
        pen.text((x + 17, y), f"{count:,} {each.name}"[:17], _INK, _font(14))


class Viewer:
    """Renders frames in one mode, and owns the window of the "human" mode."""

    def __init__(self, mode: str | None, fps: int) -> None:
        self._mode, self._fps = mode, fps
        self._picture: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Viewer, (self._mode, self._fps)

    def render(self, frame: Frame) -> Any:
        draw = {"ansi": text, "rgb_array": image, "human": self._show}.get(self._mode or "")
        return draw(frame) if draw else None

    def _show(self, frame: Frame) -> None:
        from matplotlib import pyplot

        if self._picture is None:
            figure = pyplot.figure("farmenv", figsize=(_WIDTH / 100, _HEIGHT / 100), dpi=100)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(image(frame))
        if self._picture.figure.canvas.required_interactive_framework is None:
            print(text(frame))  # There is no screen to open a window on.
            return
        self._picture.set_data(image(frame))
        pyplot.pause(1 / self._fps)

    def close(self) -> None:
        if self._picture is not None:
            from matplotlib import pyplot

            pyplot.close(self._picture.figure)
            self._picture = None
