"""A farm at one arrival, as text, as an image and in a window."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

_INK, _FAINT, _BUSY = "#1c2330", "#dde2ea", "#3b6fb6"
_FATE_COLOURS = {"accepted": "#14865a", "declined": "#b8740a", "blocked": "#c23434"}
_WIDTH, _HEIGHT, _MARGIN = 640, 400, 24


@dataclass(frozen=True)
class Snapshot:
    """The latest arrival, and the episode's totals up to the next."""

    servers: int
    arrivals: int
    revenue: float
    optimum: float | None
    info: Mapping[str, Any]

    @property
    def busy(self) -> int:
        return int(self.info["busy"] + self.info["accepted"])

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
        return f"{self.busy:,} of {self.servers:,} servers busy"

    @property
    def arrival_line(self) -> str:
        if not self.arrivals:
            return "no arrival yet"
        return f"arrival {self.arrivals:,}: price {self.info['price']:.4g}, {self.fate}"

    @property
    def revenue_line(self) -> str:
        line = f"revenue rate {self.revenue_rate:.4g}"
        if self.optimum is None:
            return line
        return f"{line}, {self.revenue_rate / self.optimum:.0%} of the optimum {self.optimum:.4g}"


def text(snapshot: Snapshot) -> str:
    width = min(snapshot.servers, 50)
    filled = snapshot.busy * width // snapshot.servers
    bar = "#" * filled + "." * (width - filled)
    return f"[{bar}] {snapshot.servers_line}\n{snapshot.arrival_line}\n{snapshot.revenue_line}\n"


@cache
def _font() -> Any:
    from PIL import ImageFont

    return ImageFont.load_default(22)


def image(snapshot: Snapshot) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw

    canvas = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(canvas)
    colour = _FATE_COLOURS[snapshot.fate] if snapshot.arrivals else _INK
    pen.text((_MARGIN, 16), snapshot.servers_line, _INK, _font())
    _draw_servers(pen, snapshot, top=52, height=200)
    pen.text((_MARGIN, 268), snapshot.arrival_line, colour, _font())
    pen.text((_MARGIN, 308), snapshot.revenue_line, _INK, _font())
    if snapshot.optimum is not None:
        span = _WIDTH - 2 * _MARGIN
        mark = _MARGIN + 0.8 * span
        filled = span * min(0.8 * snapshot.revenue_rate / snapshot.optimum, 1)
        pen.rectangle((_MARGIN, 350, _MARGIN + span, 374), _FAINT)
        pen.rectangle((_MARGIN, 350, _MARGIN + filled, 374), _BUSY)
        pen.line((mark, 342, mark, 382), _INK, 3)
    return np.array(canvas)


def _draw_servers(pen: Any, snapshot: Snapshot, top: int, height: int) -> None:
    """One square for each server, or for each equal share of a very large farm."""
    cells = min(snapshot.servers, 2000)
    filled = snapshot.busy * cells // snapshot.servers
    width = _WIDTH - 2 * _MARGIN
    side = min(int(math.sqrt(width * height / cells)), width // min(cells, 5))
    while (width // side) * (height // side) < cells:
        side -= 1
    for cell in range(cells):
        row, column = divmod(cell, width // side)
        x, y, size = _MARGIN + column * side, top + row * side, side - max(2, side // 10)
        colour = _BUSY if cell < filled else _FAINT
        if cell == filled - 1 and snapshot.info["accepted"]:
            colour = _FATE_COLOURS["accepted"]
        pen.rectangle((x, y, x + size, y + size), colour)


class Viewer:
    """Renders snapshots in one mode, and owns the window of the "human" mode."""

    def __init__(self, mode: str | None, fps: int) -> None:
        self._mode, self._fps = mode, fps
        self._picture: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Viewer, (self._mode, self._fps)

    def render(self, snapshot: Snapshot) -> Any:
        draw = {"ansi": text, "rgb_array": image, "human": self._show}.get(self._mode or "")
        return draw(snapshot) if draw else None

    def _show(self, snapshot: Snapshot) -> None:
        from matplotlib import pyplot

        if self._picture is None:
            figure = pyplot.figure("farmenv", figsize=(_WIDTH / 100, _HEIGHT / 100), dpi=100)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(image(snapshot))
        if self._picture.figure.canvas.required_interactive_framework is None:
            print(text(snapshot))  # There is no screen to open a window on.
            return
        self._picture.set_data(image(snapshot))
        pyplot.pause(1 / self._fps)

    def close(self) -> None:
        if self._picture is not None:
            from matplotlib import pyplot

            pyplot.close(self._picture.figure)
            self._picture = None
